"""From a design's settings and a framework's tensors to the ascent's units, and back.

The ascent works in unit noise, with a limit of 1 on each sub-array's power. So the channel of
antenna k is multiplied by ``sqrt(limit_k / noise)``, and the beams afterwards by ``sqrt(limit_k)``.
"""

import math
from typing import Any

import numpy as np

from precoders._api.settings import Settings
from precoders._base.inputs import per_user
from precoders._base.linear_algebra import TINY
from precoders._model.limits import limits
from precoders._model.smoothing import smoothing_rotation

from . import model
from .ascent import ascend, drawn_channels
from .sampling import draw_errors
from .task import AscentTask, UnitChannels

# A target's power is set on this many draws: an outage of 0.1 has a standard error of 0.007.
_TARGET_DRAWS = 2048
# A rarer outage gets more draws, so that this many fall below the target.
_TARGET_MISSES = 50
# Those draws are taken in parts, which saves memory.
_TARGET_PARTS = 4


class GradientAscent:
    """The method ``"gradient"`` on tensors, under fixed settings."""

    def __init__(self, settings: Settings, per_element: bool) -> None:
        self._settings = settings
        self._per_element = per_element

    def beams(self, xp: Any, h: Any, mean_power: Any) -> Any:
        """The beams ``[batch, sub-bands, antennas, streams]``. They pass no gradient to ``h``.

        Args:
            h: ``[batch, users, elements, receive antennas, paths, antennas]``.
            mean_power: ``[batch, users, elements or 1]``: what the estimate's error is relative to.
        """
        settings = self._settings
        h = xp.detached(h)
        mean_power = xp.detached(mean_power)
        _, users, elements, *others = h.shape
        group = settings.group_of_each(users)
        if self._per_element:
            # Each user at each element becomes a user of a flat channel.
            for name, length in settings.per_user_lengths().items():
                per_user(name, np.zeros(length), users)
            settings = settings.repeated(elements)
            group = np.repeat(group, elements)
            mean_power = mean_power * xp.constant(np.ones(elements), h)
            mean_power = xp.reshape(mean_power, [-1, users * elements, 1])
            h = xp.reshape(h, [-1, users * elements, 1, *others])

        _, users, elements, _, _, antennas = h.shape
        budget = limits(settings, antennas)
        errors = settings.error_model(tuple(h.shape))
        outage = per_user("outage", settings.outage, users)
        task = AscentTask.of(settings, group, outage, errors, budget.edges, elements)

        # Under a budget all targets are 0 dB.
        target = 10 ** (per_user("snr_db", settings.snr_db, users) / 10)
        amplitude = np.sqrt(budget.power) * budget.shape[:, None]
        gain = xp.constant(amplitude / np.sqrt(settings.noise_of_each(users) * target), h)
        # A user has one estimate's error, so it gets its largest.
        variance = xp.largest(mean_power, -1)[:, None, :, 0] * xp.constant(errors.estimate_error, h)
        channels = UnitChannels(
            h=xp.scaled(xp.permute(h, (0, 2, 3, 4, 5, 1)), gain),
            estimate_std=xp.sqrt(variance) * gain,
        )

        w = best_beams(xp, task, channels)
        if settings.budget is None:
            w = _at_targets(xp, task, channels, w)
        return xp.scaled(w, xp.constant(amplitude, h))


def best_beams(xp: Any, task: AscentTask, channels: UnitChannels) -> Any:
    """``[batch, sub-bands, antennas, streams]``, at the limit and continuous in phase."""
    if task.streams == 1 and len(task.band) == 1 and task.maximize == "worst":
        # The best beam is then the same at every SNR, so any channel can be brought into range.
        strongest = xp.largest(channels.power(xp), -1)
        scale = 1 / xp.sqrt(xp.where(strongest > 0, strongest, strongest + 1))
        channels = UnitChannels(
            h=xp.scaled(channels.h, scale[:, None, None, None, None]),
            estimate_std=channels.estimate_std * scale[:, None],
        )
    w = ascend(xp, task, channels)[:, 0]
    if task.bands == 1:
        return w

    _, _, receive_antennas, _, antennas, users = channels.h.shape
    boundaries = np.flatnonzero(np.diff(task.band)) + 1
    h = xp.permute(xp.total(xp.take(channels.h, boundaries, 1), 3), (0, 1, 2, 4, 3))
    h = xp.reshape(h, [-1, len(boundaries), receive_antennas * users, antennas])
    wants = xp.constant(np.tile(task.wants.T, (receive_antennas, 1)), h)
    return w * smoothing_rotation(xp, w, h, h, wants)


def snr_quantiles(xp: Any, task: AscentTask, channels: UnitChannels, w: Any) -> Any:
    """``[batch, users]``: the SNR at the outage target for one flat group, on fresh draws."""
    users = len(task.group)
    draws = max(_TARGET_DRAWS, _TARGET_MISSES / task.outage.min())
    # The ascent's own generator has the bare seed.
    rng = np.random.default_rng([task.seed, 1])
    each = math.ceil(draws / _TARGET_PARTS)
    drawn = draw_errors(rng, task.errors, channels.h.shape[2], _TARGET_PARTS, each)

    beam = xp.permute(w, (0, 1, 3, 2))[:, :, :, None]
    parts = []
    for multipliers, estimate_errors in zip(*drawn, strict=True):
        true = drawn_channels(
            xp, task, channels, xp.constant(multipliers, w), xp.constant(estimate_errors, w)
        )
        snr, _ = model.lmmse_sinr(xp, model.signals(xp, true, beam), task.wants)
        parts.append(xp.reshape(snr, [-1, users, multipliers.shape[-1]]))
    return model.quantile(xp, xp.concat(parts, -1), task.outage)


def _at_targets(xp: Any, task: AscentTask, channels: UnitChannels, w: Any) -> Any:
    """Scaled so that the worst user who is not blocked just meets the target."""
    snr = snr_quantiles(xp, task, channels, w)
    # The floor keeps the power finite for a user who is too often left with nothing.
    needed = channels.is_heard(xp) / xp.maximum(snr, xp.constant(TINY**2, snr))
    return xp.scaled(w, xp.sqrt(xp.largest(needed, -1))[:, None, None])
