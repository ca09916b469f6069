"""What a user hears on average under the errors."""

from typing import Any, NamedTuple, Self

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._model.error_model import ErrorModel

# Eigenvalues within this factor of the least count as equal: measured errors never give a tie.
_WHITE = 2


class Moments(NamedTuple):
    """The errors' second moment: ``E[e e^H] = sum of c c^H over the modes c, + diag(scatter)``.

    Independent errors have one mode, their mean, and each further oscillator adds one. A phase
    that all terms share drops out, as it does at a receiver.

    Attributes:
        modes: ``[users, 1, modes, paths, antennas]``, the strongest first.
        scatter: ``[users, 1, paths, antennas]``.
        estimate: ``[users, 1, antennas]``: what the estimate's error adds, at a mean |h|^2 of 1.
    """

    modes: Complexes
    scatter: Reals
    estimate: Reals

    @classmethod
    def of(cls, errors: ErrorModel) -> Self:
        second, terms = _shared_moment(errors), (errors.paths, errors.antennas)
        # An antenna that never sends has nothing to correlate.
        size = np.sqrt(np.maximum(np.diag(second).real, 1e-30))
        values, vectors = np.linalg.eigh(second / np.outer(size, size))
        white = values[:-1][values[:-1] <= _WHITE * values[0] + 1e-9]
        floor = max(white.mean(), 0) if len(white) else 0
        modes = (vectors * np.sqrt(np.maximum(values - floor, 0))).T[len(white) :][::-1] * size
        modes = modes.reshape(-1, *terms) * np.exp(-1j * np.angle(modes[0].sum()))
        # Independent phase errors come last, since each user may have its own deviation.
        coherence = np.exp(-(errors.scale**2) * (errors.factor is None))[:, None, None, None]
        power = size.reshape(terms) ** 2
        return cls(
            np.sqrt(coherence[..., None]) * modes,
            (1 - coherence * (1 - floor)) * power,
            errors.estimate_error[:, None, None] * power.sum(axis=0),
        )

    def heard(self, xp: Any, h: Any, mean_power: Any) -> tuple[Any, Any]:
        """``g`` and ``s``, such that a beam w arrives with the mean power ``|g w|^2 + s |w|^2``.

        Args:
            h: ``[batch, users, elements, paths, antennas]``.
            mean_power: ``[batch, users, elements or 1, 1]``: the unit of the estimate's error.

        Returns:
            ``[batch, users, elements, modes, antennas]``, and the same without the modes.
        """
        modes, scatter, estimate = [xp.constant(each, h) for each in self]
        scattered = xp.total(xp.power(h) * scatter, -2) + mean_power * estimate
        return xp.total(h[:, :, :, None] * modes, -2), scattered


def _shared_moment(errors: ErrorModel) -> np.ndarray:
    """``E[e e^H]`` over the terms, of all but the independent Gaussian phase errors."""
    alive, spread = 1 - errors.failure, np.exp(errors.gain**2)
    coherent = spread * (alive * np.sinc(errors.uniform / np.pi)) ** 2
    second = np.where(np.eye(errors.antennas, dtype=bool), alive * spread**2, coherent)
    if errors.samples is not None:
        second = second * (errors.samples.T @ errors.samples.conj()) / len(errors.samples)
    second = np.tile(second, (errors.paths, errors.paths))
    if errors.factor is None:
        return second
    covariance = errors.scale.max() ** 2 * errors.factor @ errors.factor.T
    variance = np.diag(covariance)
    return second * np.exp(covariance - (variance[:, None] + variance) / 2)
