"""From a design's keywords and a framework's tensors to the iteration's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from precoders._base.inputs import Reals
from precoders._model.impairments import Impairments

from .iteration import Goal, Layout, wmmse
from .moments import Moments

# A noise of 0 counts as 100 dB below a user's signal, which single precision can still resolve.
_LEAST_NOISE = 1e-10


def require_own_streams(users: int, streams: int, combine: bool = False) -> None:
    if combine or users != streams:
        cause = "combine is set" if combine else f"there are {streams} for {users}"
        raise ValueError(
            f"method 'wmmse' needs a stream for each user or receive antenna, but {cause}: give "
            "each its own, or use method 'direct' for shared streams and for combining"
        )


class Wmmse:
    """Under checked ``settings``, the keywords of ``design_for_budget``, whatever their noise."""

    def __init__(self, xp: Any, settings: Mapping[str, Any]) -> None:
        self._xp, self._settings, self._prepare = xp, settings, xp.untraced(_prepare)
        self._prepared: dict[Any, tuple[Moments, Goal, Reals]] = {}
        groups = settings.get("groups", [0])
        require_own_streams(len(groups), max(groups) + 1, settings.get("combine", False))

    def __call__(
        self, h: Any, noise: Any, mean_power: Any, users: Any, layout: Layout, powers: Any = None
    ) -> Any:
        """Beamformers ``[batch, cells, sub-bands, antennas, streams]``.

        Args:
            h: ``[batch, links, elements, paths, antennas]``. The links are the layout's users.
            noise: ``[batch, links, elements, 1]``, or 1 on any of these axes.
            mean_power: ``[batch, links, 1, 1]``: what the estimate's error is relative to.
            users: A tuple of each link's place in the per-user settings, and their length.
            powers: As for ``wmmse``.
        """
        xp, key = self._xp, (*users, *h.shape[3:])
        if key not in self._prepared:
            self._prepared[key] = self._prepare(self._settings, *key)
        moments, goal, limit = self._prepared[key]
        # As in a design, the limits are folded into the channel, so that each is 1.
        unit = xp.constant(limit[None, None, None], h)
        if powers is not None:
            unit = xp.total(powers, (1, 2, 4), True)[:, 0] / len(layout.widths) + 1e-18
            powers = powers / unit[:, None]
        strength, rows = mean_power * xp.largest(unit, -1), h.shape[1] // layout.cells
        if rows > layout.streams:  # A user has one noise, whichever cell it hears.
            strength = xp.total(xp.reshape(strength, [-1, layout.cells, rows, 1, 1]), 1)
            strength = xp.concat([strength] * layout.cells, 1)
        gain = xp.sqrt(unit) / xp.sqrt(noise + _LEAST_NOISE * strength + 1e-30)
        heard = moments.heard(xp, xp.scaled(h, gain[:, :, :, None]), mean_power * gain * gain)
        return xp.scaled(wmmse(xp, heard, layout, goal, powers), xp.sqrt(unit[..., None]))

    def for_groups(self, h: Any, widths: tuple[int, ...]) -> Any:
        """For one cell, with the settings' ``groups`` and ``noise_power``."""
        xp, given, (_, users, elements, paths, antennas) = self._xp, self._settings.get, h.shape
        groups, noise = (
            given("groups", [0] * users),
            np.reshape(given("noise_power", 1), (-1, 1, 1)),
        )
        require_own_streams(len(groups), max(groups) + 1)
        if len(groups) != users or len(noise) not in (1, users):
            raise ValueError(f"groups and noise_power must have a value for each of {users} users")
        order = tuple(groups.index(stream) for stream in range(users))
        mean_power = xp.total(xp.power(h), (2, 3, 4), True)[..., 0] / (elements * paths * antennas)
        noise = xp.constant(noise * np.ones((1, users, 1, 1)), h)
        h, noise, mean_power = [xp.take(each, order, 1) for each in (h, noise, mean_power)]
        return self(h, noise, mean_power, (order, users), Layout(1, users, widths))


def _prepare(
    settings: Mapping[str, Any], place: Any, places: int, paths: int, antennas: int
) -> tuple[Moments, Goal, Reals]:
    """All that needs no channel. The last is the limit of each antenna's run."""
    given, names = settings.get, ("impairments", "phase_std_deg", "phase_covariance_deg2")
    errors = Impairments.resolve(*map(given, names)).model(places, paths, antennas)
    if given("antenna_power") is not None:
        sizes, name = [1] * antennas, "antenna_power"
    elif given("subarray_power") is not None:
        sizes, name = settings["subarrays"], "subarray_power"
    else:
        sizes, name = [antennas], "total_power"
    if sum(sizes) != antennas or np.shape(given(name, 1)) not in ((), (len(sizes),)):
        raise ValueError(f"{name}={given(name)} on {sizes} does not fit {antennas} antennas")
    edges = tuple(np.cumsum([0, *sizes]).tolist())
    goal = Goal(edges, given("maximize") != "sum", given("rate_weights", 1), given("effort", 1))
    return (
        Moments.of(errors[list(place)]),
        goal,
        np.repeat(given(name, 1) * np.ones(len(sizes)), sizes),
    )
