"""What users hear under the errors, by plain Monte Carlo in double precision.

The judge of the tests and the benchmarks. It shares no code with ``precoders``.
"""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

# Bits on each real dimension, and dimensions.
CONSTELLATIONS = {
    "bpsk": (1, 1),
    "qpsk": (1, 2),
    "16qam": (2, 2),
    "64qam": (3, 2),
    "256qam": (4, 2),
}


def gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def lost_share(bits: int, distance: float) -> float:
    """The mean entropy of a Gray-labelled bit given the received amplitude, in unit noise.

    Neighbouring amplitudes lie twice ``distance`` apart.
    """
    index = np.arange(2**bits)
    points = distance * (2 * index - index[-1])
    y = np.arange(0.03, points[-1] + 10, 0.06)  # The other half is its mirror image.
    density = np.exp(-((y[:, None] - points) ** 2) / 2) / np.sqrt(2 * np.pi) / len(points)
    label = (index ^ index >> 1)[:, None] >> np.arange(bits) & 1
    one, zero = density @ label + 1e-300, density @ (1 - label) + 1e-300
    nats = one * np.log1p(zero / one) + zero * np.log1p(one / zero)
    return 2 * 0.06 * nats.sum() / np.log(2) / bits


@cache
def _curve(codeword: str) -> tuple[np.ndarray, np.ndarray]:
    """log SINR against log(-log(lost share)), which is nearly straight and never saturates."""
    bits, dimensions = CONSTELLATIONS[codeword]
    near, far = np.geomspace(1e-4, 9, 120), np.geomspace(10, 1e9, 190)
    loss = -np.log([lost_share(bits, distance) for distance in near])
    # Far out, only the Gaussian tail at the nearest boundary is left.
    loss = np.append(loss, loss[-1] + (far**2 - 81) / 2 + np.log(far / 9))
    sinr = np.append(near, far) ** 2 * dimensions * (4**bits - 1) / 6
    x = np.linspace(*np.log(sinr[[0, -1]]), 6000)
    y = CubicSpline(np.log(sinr), np.log(loss))(x)
    return np.append(x[0] - 700, x), np.append(y[0] - 700, y)


def information(sinr: np.ndarray, codeword: str | None) -> np.ndarray:
    """The bits per symbol that an SINR carries: Shannon's, or those of BICM."""
    if codeword not in CONSTELLATIONS:
        return np.log2(1 + sinr)
    bits, dimensions = CONSTELLATIONS[codeword]
    x, y = _curve(codeword)
    return -bits * dimensions * np.expm1(-np.exp(np.interp(np.log(sinr + 1e-300), x, y)))


def effective(sinr: np.ndarray, codeword: str | None) -> np.ndarray:
    """The SINR that carries the mean information of those on the last axis."""
    if sinr.shape[-1] == 1:
        return sinr[..., 0]
    if codeword == "gaussian":
        return np.expm1(np.log1p(sinr).mean(axis=-1))
    x, y = _curve(codeword)
    loss = np.exp(np.interp(np.log(sinr + 1e-300), x, y))
    mean = loss.mean(axis=-1)  # Right where it is tiny, and the other form is all rounding.
    loss = np.where(mean < 1e-8, mean, np.log(sinr.shape[-1]) - logsumexp(-loss, axis=-1))
    return np.exp(np.interp(np.log(loss), y, x))


def lmmse_sinr(z: np.ndarray, wanted: int) -> np.ndarray:
    """Of the signals ``[..., receive antennas, groups]``, in unit noise."""
    if 1 in z.shape[-2:]:
        power = np.sum(z.real**2 + z.imag**2, axis=-2)
        return power[..., wanted] / (1 + np.delete(power, wanted, axis=-1).sum(axis=-1))
    others = np.delete(z, wanted, axis=-1)
    covariance = np.eye(z.shape[-2]) + others @ others.conj().mT
    return np.vecdot(z[..., wanted], np.linalg.solve(covariance, z[..., [wanted]])[..., 0]).real


def elements_of_code_blocks(elements: int, code_blocks: int | list[int] | None) -> list:
    """For their number, their lengths, or each element's code block."""
    if not np.ndim(code_blocks):
        return np.array_split(np.arange(elements), code_blocks or 1)
    if min(code_blocks) > 0:
        return np.split(np.arange(elements), np.cumsum(code_blocks)[:-1])
    return [np.flatnonzero(np.equal(code_blocks, each)) for each in set(code_blocks)]


def true_channel(h: np.ndarray, errors: dict, rng: np.random.Generator, draws: int) -> tuple:
    """One user's ``(d, e)``, ``[draws, (receive antennas,) paths, antennas]``, of ``(h + d) * e``.

    ``errors`` holds fields of ``Impairments``, and under ``samples`` a function that draws them.
    """
    paths, antennas = h.shape[-2:]
    own = draws, 1, antennas
    degrees = errors.get("phase_std_deg", 0) * rng.standard_normal((draws, paths, antennas))
    if (covariance := errors.get("phase_covariance_deg2")) is not None:
        count = draws * paths * antennas // len(covariance)
        shared = rng.multivariate_normal(np.zeros(len(covariance)), covariance, count)
        degrees = shared.reshape(degrees.shape)
    if width := errors.get("phase_uniform_deg"):
        degrees += rng.uniform(-width, width, own)
    e = np.exp(1j * np.radians(degrees))
    if gain_db := errors.get("gain_std_db"):
        e *= 10 ** (rng.normal(0, gain_db, own) / 20)
    if failure := errors.get("failure_probability"):
        e *= rng.random(own) >= failure
    if "samples" in errors:
        e *= errors["samples"](rng, draws, antennas)[:, None]
    if "estimate_error_db" not in errors:
        return None, e
    variance = 10 ** (errors["estimate_error_db"] / 10) * np.mean(abs(h) ** 2)
    return np.sqrt(variance) * gaussian(rng, draws, *h.shape[1:]), e


def sinr(
    h: np.ndarray,
    w: np.ndarray,
    errors: dict,
    groups: np.ndarray,
    codeword: str | None = None,
    draws: int = 20_000,
    code_blocks: int | list[int] | None = None,
) -> np.ndarray:
    """Each user's effective SINR in unit noise, ``[users, draws]``.

    ``h`` is ``[users, elements, receive antennas, paths, antennas]``, and ``w`` is ``[elements,
    antennas, groups]``. An error with one axis has a value for each user, and a covariance with
    three has a matrix for each. The receivers are LMMSE ones, and the worst code block counts.
    """
    blocks = elements_of_code_blocks(h.shape[1], code_blocks)
    rng, result = np.random.default_rng(2026), np.empty((len(h), draws))
    step = max(2**20 // (h[0].size * w.shape[-1]), 100)
    for user, rows in enumerate(h):
        mine = {name: x[user] if np.ndim(x) in (1, 3) else x for name, x in errors.items()}
        terms = np.einsum("erpa,eag->paerg", rows, w)
        for part in np.split(result[user], range(step, draws, step)):
            d, e = true_channel(rows, mine, rng, len(part))
            z = np.tensordot(e, terms, 2)
            if d is not None:
                z += np.moveaxis(np.tensordot((d * e[:, None]).sum(axis=2), w, (2, 1)), 1, 2)
            each = lmmse_sinr(z, groups[user])
            part[:] = np.min([effective(each[:, block], codeword) for block in blocks], axis=0)
    return result
