"""A compiled LDPC decoder that decides as Sionna's does, to count errors in millions of codewords.

It runs the sum-product algorithm on Sionna's graph, with Sionna's flooding schedule and limits. It
is faster because it stops at a valid codeword, and because its messages are likelihood ratios
P(0) / P(1), which need no logarithm.

Let ``channel[v]`` be the ratio that the demapper gives bit v, and ``message[c, v]`` the ratio that
check c sends to it, which starts at 1. One iteration is

    belief[v]     = channel[v] * product over the checks c of v of message[c, v]
    bias[c, v]    = (belief[v] - message[c, v]) / (belief[v] + message[c, v])
    others[c, v]  = product over the other bits u of check c of bias[c, u]
    message[c, v] = (1 + others[c, v]) / (1 - others[c, v])

The bias is P(0) - P(1), or tanh(LLR / 2), of bit v without what check c has told it.
"""

from typing import Any

import numba
import numpy as np
from scipy import sparse

from precoders._shared import to_numpy

# This is added to a bias, which may be exactly zero, so that it can be divided out of a product.
_TINY = 1e-30
# Sionna limits a check's message to this LLR in single precision.
_LARGEST_LLR = 16.635532
_LARGEST_BIAS = np.tanh(_LARGEST_LLR / 2)


class CompiledDecoder:
    """Gives the decisions of ``decoder``, an ``LDPC5GDecoder`` with its default settings."""

    def __init__(self, decoder: Any) -> None:
        encoder = decoder.encoder
        self._information_bits = int(encoder.k)
        self._iterations = int(decoder.num_iter)
        self._llr_limit = float(decoder.llr_max)

        parity_checks = sparse.csr_array(decoder.pcm)
        _, code_bits = parity_checks.shape
        # The indices are unsigned, or Numba would test each for a minus sign.
        self._first_edge = parity_checks.indptr.astype(np.uint32)
        self._bit_of_edge = parity_checks.indices.astype(np.uint32)

        # 5G's rate matching sends neither the first 2 z bits nor the fillers, and interleaves
        # the rest.
        fillers = np.arange(encoder.k, encoder.k_ldpc)
        sent = np.setdiff1d(np.arange(2 * encoder.z, code_bits), fillers)
        self._sent_bits = sent[to_numpy(encoder.out_int).astype(np.int64)]
        # Nothing is known of a bit that was not sent, except that a filler is 0.
        self._prior = np.ones(code_bits)
        self._prior[fillers] = np.exp(self._llr_limit)

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """Decode Sionna's LLRs, log(P(1) / P(0)), from ``[..., n]`` to the bits ``[..., k]``."""
        *batch, n = llrs.shape
        ratios = np.exp(-np.clip(llrs, -self._llr_limit, self._llr_limit)).reshape(-1, n)
        decided = np.empty((len(ratios), self._information_bits), np.bool_)
        _decode(
            ratios,
            self._sent_bits,
            self._prior,
            self._first_edge,
            self._bit_of_edge,
            self._iterations,
            decided,
        )
        return decided.reshape(*batch, self._information_bits)


@numba.njit(nogil=True, error_model="numpy")
def _decode(
    ratios: Any,
    sent_bits: Any,
    prior: Any,
    first_edge: Any,
    bit_of_edge: Any,
    iterations: int,
    decided: Any,
) -> None:
    """Decode each row of ``ratios`` into that row of ``decided``.

    An edge joins a check to a bit. Check c has the edges from ``first_edge[c]`` up to
    ``first_edge[c + 1]``. Each step has a loop of its own, so that its divisions are vectorised.
    """
    edges = len(bit_of_edge)
    channel = prior.copy()
    belief = prior.copy()
    message = np.empty(edges)
    bias = np.empty(edges)
    check_product = np.empty(edges)

    for word in range(len(ratios)):
        for index in range(len(sent_bits)):
            channel[sent_bits[index]] = ratios[word, index]
        for bit in range(len(channel)):
            belief[bit] = channel[bit]
        message.fill(1.0)

        for _ in range(iterations):
            # From the bits to the checks.
            for edge in range(edges):
                bias[edge] = belief[bit_of_edge[edge]]
            for edge in range(edges):
                bias[edge] = (bias[edge] - message[edge]) / (bias[edge] + message[edge]) + _TINY

            # From the checks to the bits, where others = check_product / bias.
            for check in range(len(first_edge) - 1):
                product = _LARGEST_BIAS
                for edge in range(first_edge[check], first_edge[check + 1]):
                    product *= bias[edge]
                for edge in range(first_edge[check], first_edge[check + 1]):
                    check_product[edge] = product
            for edge in range(edges):
                product = check_product[edge]
                message[edge] = (bias[edge] + product) / (bias[edge] - product)

            for bit in range(len(channel)):
                belief[bit] = channel[bit]
            for edge in range(edges):
                belief[bit_of_edge[edge]] *= message[edge]
            if _is_codeword(belief, first_edge, bit_of_edge):
                break

        # The code is systematic, so the information bits come first.
        for bit in range(decided.shape[1]):
            decided[word, bit] = belief[bit] <= 1


@numba.njit
def _is_codeword(belief: Any, first_edge: Any, bit_of_edge: Any) -> bool:
    """Tell whether the likelier value of each bit satisfies every parity check."""
    for check in range(len(first_edge) - 1):
        is_odd = False
        for edge in range(first_edge[check], first_edge[check + 1]):
            is_odd ^= belief[bit_of_edge[edge]] <= 1
        if is_odd:
            return False
    return True
