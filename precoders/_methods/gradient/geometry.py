"""The space that the beams move in: its power limits, its measure of length, and the starts.

Beams are ``[batch, sub-bands, streams, candidates, antennas]``. With several streams, a move
towards another group's users costs far more than one of the same size in any other direction. The
length of a move d of stream g is therefore measured relative to its beam w, and in the metric

    M_g = I + c sum over the other groups' users of E[h^H h] / (noise + leakage)

as ``d^H M_g d / w^H M_g w``. The leakage is what the errors let through any null. The steepest
direction for a gradient is then ``(w^H M_g w) M_g^-1 gradient``, a preconditioned gradient.
"""

from typing import Any

import numpy as np

from precoders._base.linear_algebra import TINY, solve_loaded, subarray_membership

from .sampling import draw_errors, sample_elements
from .task import AscentTask, UnitChannels

_BANDS = 1
_STREAMS = 2
_ANTENNAS = 4

# c, times the number of users. Values from 0.25 to 1 do equally well on the reference channels.
_INTERFERENCE_WEIGHT = 0.5
# A null counts as no deeper than 50 dB, so that single precision can invert the metric.
_LEAST_LEAKAGE = 1e-5
# The metric is rough, and this many elements and draws are enough for it.
_METRIC_SAMPLES = 48


class BeamSpace:
    def __init__(
        self, xp: Any, task: AscentTask, channels: UnitChannels, rng: np.random.Generator
    ) -> None:
        self._xp = xp
        self._task = task
        self._channels = channels
        shares = np.bincount(task.band) / len(task.band)
        self._band_shares = xp.constant(shares[:, None, None, None], channels.h)
        self._subarrays = xp.constant(subarray_membership(task.edges), channels.h)
        # Beams are rows, so these are the transposes of M and its inverse.
        self._metric = self._inverse_metric = None
        if task.streams > 1:
            gram = self._interference(rng)
            identity = 0 * gram + xp.constant(np.eye(gram.shape[-1]) + 0j, gram)
            self._metric = gram + identity
            self._inverse_metric = solve_loaded(xp, gram, xp.constant(1.0, gram), identity)

    def random_starts(self, rng: np.random.Generator, count: int) -> Any:
        """Random combinations of each group's matched filters, at equal powers."""
        xp = self._xp
        task = self._task
        _, _, receive_antennas, _, antennas, users = self._channels.h.shape
        widths = np.bincount(task.band)
        middles = np.cumsum(widths) - (widths + 1) // 2
        h = xp.total(xp.take(self._channels.h, middles, 1), 3)
        h = xp.scaled(h, 1 / xp.sqrt(self._channels.power(xp) + TINY)[:, None, None, None])
        filters = xp.reshape(xp.adjoint(h), [-1, task.bands, 1, receive_antennas * users, antennas])

        mix = rng.standard_normal((count, receive_antennas, 2 * users)).view(complex)
        mix = (task.wants[:, None, None] * mix).reshape(task.streams, count, -1)
        w = self._preconditioned(xp.constant(mix, h) @ filters)
        return xp.scaled(w, 1 / xp.sqrt(xp.total(xp.power(w), _ANTENNAS, True) + TINY))

    def at_limit(self, w: Any) -> Any:
        """Scaled so that the most loaded sub-array sends a power of 1."""
        xp = self._xp
        return xp.scaled(w, 1 / xp.sqrt(xp.largest(self._loads(w), -1) + TINY))

    def steepest(self, w: Any, gradient: Any, temperature: Any) -> Any:
        """The move of length 1 that gains most, for beams that ``at_limit`` will scale back.

        Scaling back divides by the largest load. A soft maximum stands in for that, so that a
        sub-array near its limit is held back before it gets there.
        """
        xp = self._xp
        # A sub-band's power counts by its share, and so does the length of its move.
        gradient = xp.scaled(gradient, 1 / self._band_shares)
        loads = self._loads(w)
        prices = xp.exp((loads - 1) / temperature)
        prices = prices / (xp.total(prices * loads, -1, True) + TINY)
        gain_from_power = xp.total(self._inner(w, gradient), _STREAMS, True)
        gradient = gradient - xp.scaled(w, gain_from_power * (prices @ self._subarrays))

        weighted = w if self._metric is None else w @ self._metric
        move = xp.scaled(self._preconditioned(gradient), self._inner(w, weighted))
        squared_length = xp.total(self._inner(gradient, move), _STREAMS, True)
        # Rounding may leave that a little below 0.
        return xp.scaled(move, 1 / xp.sqrt(abs(squared_length) + TINY))

    def _preconditioned(self, x: Any) -> Any:
        return x if self._inverse_metric is None else x @ self._inverse_metric

    def _inner(self, a: Any, b: Any) -> Any:
        """``Re(a^H b)`` for each stream and candidate, on average over the elements."""
        xp = self._xp
        return xp.total(xp.real(xp.conj(a) * b) * self._band_shares, (_BANDS, _ANTENNAS), True)

    def _loads(self, w: Any) -> Any:
        """``[batch, 1, 1, candidates, sub-arrays]``: each one's mean power."""
        xp = self._xp
        power = xp.total(xp.power(w) * self._band_shares, (_BANDS, _STREAMS), True)
        return power @ xp.adjoint(self._subarrays)

    def _interference(self, rng: np.random.Generator) -> Any:
        """The transpose of ``M - I``: ``[batch, sub-bands, streams, antennas, antennas]``."""
        xp = self._xp
        task = self._task
        _, _, receive_antennas, _, antennas, users = self._channels.h.shape
        leakage = self._channels.power(xp) * xp.constant(self._leaking_share(rng), self._channels.h)
        weights = _INTERFERENCE_WEIGHT / (users * receive_antennas) / (1 + leakage)
        weights = weights[:, None, None, None] * xp.constant(1 - task.wants[:, None], weights)

        sample = sample_elements(rng, task.band, 0 * task.band, 1, _METRIC_SAMPLES)
        h = xp.total(xp.take(self._channels.h, sample.element[0], 1), 3)
        gram = 0
        for antenna in range(receive_antennas):
            own = h[:, :, antenna, None]
            gram = gram + xp.scaled(own, weights) @ xp.adjoint(own)

        mean_of_band = np.eye(task.bands)[:, sample.band] * sample.weights
        mean_of_band /= mean_of_band.sum(axis=1, keepdims=True)
        gram = xp.reshape(gram, [-1, len(sample.band), task.streams * antennas**2])
        gram = xp.constant(mean_of_band + 0j, gram) @ gram
        return xp.reshape(gram, [-1, task.bands, task.streams, antennas, antennas])

    def _leaking_share(self, rng: np.random.Generator) -> np.ndarray:
        """``[users]``: the relative variance of the errors."""
        errors = self._task.errors
        e = draw_errors(rng, errors, 1, 1, _METRIC_SAMPLES).multipliers[0]
        # A phase that all antennas share fills no null.
        e = e * np.exp(-1j * np.angle(e.sum(axis=(0, 1))))
        variance = e.var(axis=-1).mean(axis=(0, 1))
        return variance + errors.estimate_error + _LEAST_LEAKAGE
