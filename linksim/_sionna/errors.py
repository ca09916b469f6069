"""Draws of the impairments as tensors, from Sionna's generator.

The true channel of a user is

    (h + d) * e

where h is the nominal channel, d is the error of its estimate, and e multiplies what each antenna
sends. ``precoders`` states e as a function of standard normal numbers (``ErrorModel``). This module
evaluates that function in tensor operations, so a design and a link draw from the same model.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from precoders import Impairments
from precoders._shared import ErrorModel, as_flag

from . import ops

GENERATOR_LOCK = threading.Lock()
"""Acquire this while Sionna's generator is seeded, since the whole process has only one."""


class Errors:
    """Draws the errors d and e for channels of any size.

    Args:
        impairments: The distribution of the errors.
        common: All users see the same draw of e.
        block: The Sionna block whose precision and generator are used.
        normal: Draws standard normal numbers of a given shape, in place of the block's generator.
    """

    def __init__(
        self,
        impairments: Impairments,
        common: bool,
        block: Any,
        normal: Callable[[list[Any]], Any] | None = None,
    ) -> None:
        self._impairments = impairments
        self._common = as_flag("common_errors", common)
        self._block = block
        self._own_normal = normal
        self._differs_by_user = bool(impairments._per_user_lengths())
        self.has_estimate_error = impairments.estimate_error_db is not None
        # A model may have to factor a covariance matrix, so that of each size is kept.
        self._models: dict[tuple[int, int, int], ErrorModel] = {}

    def true_channel(self, h: Any, blocks: Any) -> Any:
        """Draw ``(h + d) * e`` for each block, and sum it over the paths.

        One draw serves all resource elements of a block.

        Args:
            h: ``[(blocks,) users, elements, rx, paths, antennas]``.

        Returns:
            ``[blocks, users, elements, rx, antennas]``.
        """
        users, _, rx, paths, antennas = (ops.size(h, axis) for axis in range(-5, 0))
        multipliers = self.multipliers([blocks], users, paths, antennas)
        if self.has_estimate_error:
            h = h + self.estimate_error(h, [blocks, users, 1, rx, paths, antennas], user_axis=1)
        return ops.total(h * multipliers[:, :, None, None], -2)

    @ops.untraced
    def multipliers(self, batch: list[Any], users: Any, paths: Any, antennas: int) -> Any:
        """Draw e, as ``[*batch, users or 1, paths, antennas]``."""
        if not isinstance(paths, int):
            return self._multipliers_for_any_paths(batch, users, paths, antennas)
        size = (self._users_in_model(users), paths, antennas)
        if size not in self._models:
            self._models[size] = self._impairments.model(*size)
        return self._draw(self._models[size], batch, users)

    @ops.untraced
    def estimate_error(self, h: Any, shape: list[Any], user_axis: int) -> Any:
        """Draw d, which is complex Gaussian with a variance relative to each user's mean |h|^2.

        Args:
            h: The nominal channel. Its last axes are those of ``shape``.
            shape: Of the result.
            user_axis: The users' place in ``shape``. The mean is taken over all later axes.
        """
        later_axes = list(range(user_axis + 1 - len(shape), 0))
        relative_variance = 10 ** (np.asarray(self._impairments.estimate_error_db) / 10)
        variance = ops.as_real(relative_variance, self._block) * ops.mean(power(h), later_axes)
        # The real and the imaginary part each have half of the variance.
        std = with_new_axes((variance / 2) ** 0.5, len(later_axes))
        return ops.from_parts(std * self._normal(shape), std * self._normal(shape))

    def _multipliers_for_any_paths(
        self, batch: list[Any], users: Any, paths: Any, antennas: int
    ) -> Any:
        """Draw e in a graph where the number of paths is a tensor, as under a ``CIRDataset``.

        Only the Gaussian phase errors differ between paths. They are drawn with the paths as a
        batch axis, and multiplied by one draw of all other errors.
        """
        one_path = (self._users_in_model(users), 1, antennas)
        gaussian = self._impairments.gaussian_part().model(*one_path)
        others = replace(self._impairments, phase_std_deg=0, phase_covariance_deg2=None)

        # From [paths, *batch, users, 1, antennas] to [*batch, users, paths, antennas].
        by_path = self._draw(gaussian, [paths, *batch], users)[..., 0, :]
        antenna_axis = len(by_path.shape) - 1
        by_path = ops.permute(by_path, [*range(1, antenna_axis), 0, antenna_axis])
        return by_path * self._draw(others.model(*one_path), batch, users)

    def _users_in_model(self, users: Any) -> int:
        """A model of one user serves all who are alike, whose number a graph may not know."""
        return int(users) if self._differs_by_user else 1

    def _draw(self, model: ErrorModel, batch: list[Any], users: Any) -> Any:
        normal = self._deviates(model.shared_deviates(self._common), batch, users)
        real, imag = model.multipliers(normal, _ErrorOperations(self._block))
        shape = [*batch, ops.size(real, -2), model.paths, model.antennas]
        return ops.reshape(ops.from_parts(real, imag), shape)

    def _deviates(self, is_shared: np.ndarray, batch: list[Any], users: Any) -> Any:
        """``[*batch, users or 1, rank]``, in which the shared deviates are alike for all users."""
        if is_shared.all():
            return self._normal([*batch, 1, len(is_shared)])
        own = self._normal([*batch, users, len(is_shared)])
        if not is_shared.any():
            return own
        mask = ops.as_real(is_shared.astype(float), self._block)
        return mask * own[..., :1, :] + (1 - mask) * own

    def _normal(self, shape: list[Any]) -> Any:
        if self._own_normal is not None:
            return self._own_normal(shape)
        return ops.normal(shape, self._block)


class _ErrorOperations:
    """The tensor versions of the operations that ``ErrorModel.multipliers`` is written in."""

    concat = staticmethod(ops.concat)
    erf = staticmethod(ops.erf)
    exp = staticmethod(ops.exp)

    def __init__(self, block: Any) -> None:
        self._block = block

    def constant(self, values: Any) -> Any:
        return ops.as_real(values, self._block)

    def step(self, values: Any) -> Any:
        return ops.as_real(values > 0, self._block)

    def rows(self, table: Any, position: Any) -> Any:
        return ops.rows(self.constant(table), position)

    def phasors(self, angle: Any) -> tuple[Any, Any]:
        return ops.cos(angle), ops.sin(angle)


def power(z: Any) -> Any:
    """Return ``|z|^2``. Unlike ``abs(z) ** 2``, it takes no root and has a gradient at 0."""
    return ops.real(z) ** 2 + ops.imag(z) ** 2


def with_new_axes(tensor: Any, count: int) -> Any:
    """Return ``tensor`` with ``count`` axes of length 1 at its end."""
    for _ in range(count):
        tensor = tensor[..., None]
    return tensor
