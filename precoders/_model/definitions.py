"""The four steps from a beamformer to what a user is promised, in plain NumPy.

These functions define what the project computes. They are far too slow for a design, which runs
the kernels of ``precoders/_kernels`` in their place. The tests hold each kernel to them.

All four are for one user, in unit noise, with ``y = h @ x`` and no conjugate.
"""

from collections.abc import Callable

import numpy as np

from precoders._base.inputs import Complexes, Reals


def signals(h: Complexes, errors: Complexes, w: Complexes) -> Complexes:
    """Step 1: ``z_g = sum_k h_k e_k w_kg``, summed over the paths too.

    Args:
        h: ``[draws or 1, elements, receive antennas, paths, antennas]``: the true channel, which
            differs between draws if its estimate has an error.
        errors: ``[draws, paths, antennas]``: the multipliers e. All elements share a draw.
        w: ``[elements, antennas, streams]``.

    Returns:
        ``[draws, elements, receive antennas, streams]``.
    """
    per_antenna = np.sum(h * errors[:, None, None], axis=-2)
    return per_antenna @ w


def sinr(signals: Complexes, wanted_stream: int) -> Reals:
    """Step 2: ``s^H (I + sum of i i^H)^-1 s``, for the wanted s and the interfering i.

    That is the SINR of an LMMSE receiver. With one receive antenna it is the usual ratio, and with
    one stream it is that of maximum-ratio combining.

    Args:
        signals: ``[..., receive antennas, streams]``.
    """
    wanted = signals[..., [wanted_stream]]
    interfering = np.delete(signals, wanted_stream, axis=-1)
    covariance = np.eye(signals.shape[-2]) + interfering @ interfering.conj().mT
    quadratic_form = wanted.conj().mT @ np.linalg.solve(covariance, wanted)
    return quadratic_form.real.squeeze(axis=(-2, -1))


def effective_sinr(
    sinr: Reals,
    information: Callable[[Reals], Reals],
    inverse: Callable[[Reals], Reals],
    code_block: np.ndarray,
) -> Reals:
    """Step 3: ``I^-1(mean of I(SINR))`` over each code block, and then the least of those.

    Args:
        sinr: ``[..., elements]``.
        information, inverse: The mutual information per symbol I, and its inverse. For Gaussian
            symbols they are ``np.log1p`` and ``np.expm1``.
        code_block: ``[elements]``: the one that each element belongs to.
    """
    per_element = information(sinr)
    means = [per_element[..., code_block == each].mean(axis=-1) for each in np.unique(code_block)]
    return inverse(np.min(means, axis=0))


def sinr_at_outage(effective_sinr: Reals, outage: float) -> float:
    """Step 4: the highest SINR that at most a share ``outage`` of the ``[draws]`` falls below.

    A group's is the least of its users'.
    """
    in_outage = int(outage * len(effective_sinr))
    return float(np.sort(effective_sinr)[in_outage])
