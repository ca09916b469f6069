"""Impairments as tensors, drawn from Sionna's generator."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from precoders import Impairments
from precoders._shared import as_flag

from . import ops

PER_USER = ("phase_std_deg", "estimate_error_db")
GENERATOR_LOCK = threading.Lock()
"""Held while Sionna's generator is seeded: there is one for the whole process."""


class Errors:
    """Draws the true channel, ``(h + d) * e``. Its size is not known until it meets a channel.

    ``block`` lends its precision and generator, and ``normal(shape)`` may stand in for the latter.
    """

    def __init__(
        self,
        impairments: Impairments,
        common: bool,
        block: Any,
        normal: Callable[[list[Any]], Any] | None = None,
    ) -> None:
        self._impairments, self._common = impairments, as_flag("common_errors", common)
        self._real = partial(ops.as_real, block=block)
        self._normal = normal or partial(ops.normal, block=block)
        self._per_user = any(np.ndim(getattr(impairments, name)) for name in PER_USER)
        self.has_estimate_error = impairments.estimate_error_db is not None
        self._models: dict[tuple[Any, ...], Any] = {}

    @ops.untraced
    def multipliers(self, links: list[Any], users: Any, paths: Any, antennas: int) -> Any:
        """Fresh draws of e, ``[*links, users or 1, paths, antennas]``."""
        if isinstance(paths, int):
            return self._draw(self._impairments, links, users, paths, antennas)
        # In a graph the number of paths may be a tensor. Only Gaussian phases differ between them.
        shared = replace(self._impairments, phase_std_deg=0, phase_covariance_deg2=None)
        own = self._draw(self._impairments.gaussian_part(), [paths, *links], users, 1, antennas)
        own = ops.permute(own[..., 0, :], [*range(1, len(links) + 2), 0, len(links) + 2])
        return own * self._draw(shared, links, users, 1, antennas)

    @ops.untraced
    def estimate_error(self, h: Any, shape: list[Any], user_axis: int) -> Any:
        """Fresh draws of d, in ``shape``. A user's entries are along the later axes."""
        later = list(range(user_axis - len(shape) + 1, 0))
        relative = self._real(10 ** (np.asarray(self._impairments.estimate_error_db) / 10))
        size = (relative * ops.mean(power(h), later) / 2)[(..., *[None] * len(later))] ** 0.5
        return ops.from_parts(size * self._normal(shape), size * self._normal(shape))

    def true_channel(self, h: Any, blocks: Any) -> Any:
        """``[blocks, users, elements, rx, antennas]``, with one draw for all elements.

        ``h`` is ``[(blocks,) users, elements, rx, paths, antennas]``.
        """
        users, _, rx, paths, antennas = (ops.size(h, axis) for axis in range(-5, 0))
        errors = self.multipliers([blocks], users, paths, antennas)[:, :, None, None]
        if self.has_estimate_error:
            h = h + self.estimate_error(h, [blocks, users, 1, rx, paths, antennas], 1)
        return ops.total(h * errors, -2)

    def _draw(
        self, impairments: Impairments, links: list[Any], users: Any, paths: int, antennas: int
    ) -> Any:
        key = impairments is self._impairments or impairments
        shape = int(users) if self._per_user else 1, paths, antennas
        if (key, shape) not in self._models:
            self._models[key, shape] = impairments.model(*shape)
        model = self._models[key, shape]
        xp = SimpleNamespace(
            constant=self._real,
            step=lambda values: self._real(values > 0),
            rows=lambda table, position: ops.rows(self._real(table), position),
            phasors=lambda angle: (ops.cos(angle), ops.sin(angle)),
            **{name: getattr(ops, name) for name in ("concat", "exp", "erf")},
        )
        normal = self._normal([*links, 1 if self._common else users, model.rank])
        errors = ops.from_parts(*model.multipliers(normal, xp))
        return ops.reshape(errors, [*links, ops.size(errors, -2), paths, antennas])


def power(z: Any) -> Any:
    return ops.real(z) ** 2 + ops.imag(z) ** 2
