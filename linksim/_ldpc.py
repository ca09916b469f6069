"""Sionna's LDPC decoder again, compiled, for counting errors in millions of codewords.

It runs the same sum-product algorithm on the same graph, with the same flooding schedule and
limits, and the tests hold it to the same decisions. It is faster because its messages are
likelihood ratios, which need no logarithm, and because it stops at a valid codeword.
"""

from typing import Any

import numba
import numpy as np
from scipy import sparse

from precoders._shared import to_numpy

# Added to a factor that may be exactly zero, so that it can be divided out of a product.
_TINY = 1e-30
# Sionna limits the message of a check node to this LLR, in single precision.
_SUREST = np.tanh(16.635532 / 2)


class CompiledDecoder:
    """Gives the decisions of ``decoder``, an ``LDPC5GDecoder`` with its default settings."""

    def __init__(self, decoder: Any) -> None:
        encoder, checks = decoder.encoder, sparse.csr_array(decoder.pcm)
        # Unsigned, or Numba would test each index for a minus sign.
        self._graph = checks.indptr.astype(np.uint32), checks.indices.astype(np.uint32)
        self._bits, self._iterations = int(encoder.k), int(decoder.num_iter)
        self._limit = float(decoder.llr_max)
        # Rate matching: the first 2 z bits are not sent, nor are the fillers, which are zeros.
        fillers = np.arange(encoder.k, encoder.k_ldpc)
        sent = np.setdiff1d(np.arange(2 * encoder.z, checks.shape[1]), fillers)
        self._positions = sent[to_numpy(encoder.out_int).astype(np.int64)]
        self._known = np.ones(checks.shape[1])
        self._known[fillers] = np.exp(self._limit)

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """Information bits ``[..., k]`` from Sionna's LLRs, log(P(1) / P(0)), ``[..., n]``."""
        ratios = np.exp(-np.clip(llrs, -self._limit, self._limit)).reshape(-1, llrs.shape[-1])
        bits = np.empty((len(ratios), self._bits), np.bool_)
        _decode(ratios, self._positions, self._known, *self._graph, self._iterations, bits)
        return bits.reshape(*llrs.shape[:-1], self._bits)


@numba.njit(nogil=True, error_model="numpy")
def _decode(
    ratios: Any, positions: Any, known: Any, starts: Any, nodes: Any, iterations: int, bits: Any
) -> None:
    """Check c has the edges from ``starts[c]`` to ``starts[c + 1]``, and these join ``nodes``."""
    channel, belief = known.copy(), known.copy()
    messages, own, product = np.empty(len(nodes)), np.empty(len(nodes)), np.empty(len(nodes))
    # Many short loops in place of one, so that the divisions are vectorised.
    for word in range(len(ratios)):
        for index in range(len(positions)):
            channel[positions[index]] = ratios[word, index]
        for node in range(len(channel)):
            belief[node] = channel[node]
        messages.fill(1.0)
        for _ in range(iterations):
            for edge in range(len(nodes)):
                own[edge] = belief[nodes[edge]]
            for edge in range(len(nodes)):
                # tanh(LLR / 2) of the bit, without what this check told it.
                own[edge] = (own[edge] - messages[edge]) / (own[edge] + messages[edge]) + _TINY
            for check in range(len(starts) - 1):
                total = _SUREST
                for edge in range(starts[check], starts[check + 1]):
                    total *= own[edge]
                for edge in range(starts[check], starts[check + 1]):
                    product[edge] = total
            for edge in range(len(nodes)):
                messages[edge] = (own[edge] + product[edge]) / (own[edge] - product[edge])
            for node in range(len(channel)):
                belief[node] = channel[node]
            for edge in range(len(nodes)):
                belief[nodes[edge]] *= messages[edge]
            if _is_codeword(belief, starts, nodes):
                break
        for node in range(bits.shape[1]):
            bits[word, node] = belief[node] <= 1


@numba.njit
def _is_codeword(belief: Any, starts: Any, nodes: Any) -> bool:
    for check in range(len(starts) - 1):
        odd = False
        for edge in range(starts[check], starts[check + 1]):
            odd ^= belief[nodes[edge]] <= 1
        if odd:
            return False
    return True
