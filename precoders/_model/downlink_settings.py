"""The keywords that describe a downlink apart from its channel: axes, noise, groups and errors.

Design, evaluation, theory and the link all read a caller's arrays through this one class.

A caller's arrays have only the axes that are in use. The inner code always sees all of them:

    h: [..., users, elements, receive antennas, paths, antennas]
    w: [..., sub-bands, antennas, groups]
"""
# ruff: noqa: RUF009  # `setting` makes a field, not a shared default.

import math
from collections.abc import Callable
from dataclasses import InitVar, dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from precoders._base.errors import name_users, warn
from precoders._base.inputs import (
    MAX_BAND_ENTRIES,
    MAX_ENTRIES,
    MAX_TERMS,
    MAX_USERS,
    Complexes,
    Reals,
    as_choice,
    as_flag,
    as_groups,
    as_numbers,
    as_positive,
    is_too_large,
    per_user,
    require_finite,
)

from .elements import as_code_blocks, as_sizes, code_block_of_each, subband_sizes
from .error_model import ErrorModel
from .impairments import Impairments
from .information import CODEWORDS


def setting(default: Any, check: Callable[..., Any], **rule: Any) -> Any:
    """A dataclass field whose value is replaced by ``check(name, value, **rule)``."""
    return field(default=default, metadata={"check": partial(check, **rule)})


@dataclass(kw_only=True, eq=False)
class DownlinkSettings:
    """Checked as far as they can be without a channel. :func:`precoders.design` explains each."""

    noise_power: Any = setting(1.0, as_positive)
    groups: Any = setting(None, as_groups)
    per_path: bool = setting(False, as_flag)
    combine: bool = setting(False, as_flag)
    codeword: str | None = setting(None, as_choice, choices=CODEWORDS)
    subbands: Any = setting(None, as_sizes)
    code_blocks: Any = setting(None, as_code_blocks)
    impairments: Any = None
    phase_std_deg: InitVar[Any] = None
    phase_covariance_deg2: InitVar[Any] = None

    def __post_init__(self, phase_std_deg: Any, phase_covariance_deg2: Any) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            is_left_out = value is None and each.default is None
            if "check" in each.metadata and not is_left_out:
                setattr(self, each.name, each.metadata["check"](each.name, value))
        self.impairments = Impairments.resolve(
            self.impairments, phase_std_deg, phase_covariance_deg2
        )
        for name in ("subbands", "code_blocks"):
            if getattr(self, name) is not None and self.codeword is None:
                raise ValueError(f"{name} needs a codeword")

    @property
    def streams(self) -> int:
        """The transmitter sends one stream for each group."""
        if self.groups is None:
            return 1
        return int(self.groups.max()) + 1

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the axes of one channel, as the caller gives it."""
        names = ["users"]
        if self.codeword is not None:
            names.append("elements")
        if self.combine:
            names.append("receive antennas")
        if self.per_path:
            names.append("paths")
        return (*names, "antennas")

    def as_channel(self, h: Any, *, allow_blocked: bool = False) -> Complexes:
        """A checked copy of the caller's ``h``, of the same shape, in double precision."""
        array = as_numbers("h", h)
        if array.ndim < len(self.axes) or array.size == 0:
            message = f"h must have shape [..., {', '.join(self.axes)}], got shape {array.shape}"
            if array.size and array.ndim == len(self.axes) - 1:
                message += "; one user is h[None]"
            raise ValueError(message)
        self._require_size(array)
        require_finite("h", array)
        if not allow_blocked:
            _require_unblocked(self.with_all_axes(array))
        return np.array(array, dtype=np.complex128, order="C")

    def with_all_axes(self, h: Any) -> Any:
        """The caller's ``h`` as ``[..., users, elements, receive antennas, paths, antennas]``."""
        if not self.per_path:
            h = h[..., None, :]
        if not self.combine:
            h = h[..., None, :, :]
        if self.codeword is None:
            h = h[..., None, :, :, :]
        return h

    def beam_shape(self, h_shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of one channel's ``w``, as the caller sees it, for the caller's ``h``."""
        shape = [h_shape[-1]]
        if self.subbands is not None:
            elements = h_shape[1 - len(self.axes)]
            shape.insert(0, len(subband_sizes(elements, self.subbands)))
        if self.groups is not None:
            shape.append(self.streams)
        return tuple(shape)

    def beams_with_all_axes(self, w: Any) -> Any:
        """The caller's ``w`` as ``[..., sub-bands, antennas, groups]``."""
        if self.groups is None:
            w = w[..., None]
        if self.subbands is None:
            w = w[..., None, :, :]
        return w

    def beams_for_caller(self, beams: Any) -> Any:
        """The inverse of :meth:`beams_with_all_axes`."""
        if self.subbands is None:
            beams = beams[..., 0, :, :]
        if self.groups is None:
            beams = beams[..., 0]
        return beams

    def group_of_each(self, users: int) -> np.ndarray:
        """``[users]``: the stream that each user wants."""
        if self.groups is None:
            return np.zeros(users, int)
        if len(self.groups) != users:
            raise ValueError(
                f"groups must hold a group per user ({users}), got {len(self.groups)} values"
            )
        return self.groups

    def noise_of_each(self, users: int) -> Reals:
        """``[users]``: the noise power at each receive antenna."""
        return per_user("noise_power", self.noise_power, users)

    def subband_of_each(self, elements: int) -> np.ndarray:
        """``[elements]``: the sub-band whose beams each resource element is sent with."""
        sizes = subband_sizes(elements, self.subbands)
        return np.repeat(np.arange(len(sizes)), sizes)

    def code_block_of_each(self, elements: int) -> np.ndarray:
        """``[elements]``: the code block that each resource element carries a part of."""
        return code_block_of_each(elements, self.code_blocks)

    def error_model(self, shape: tuple[int, ...]) -> ErrorModel:
        """The impairments at the size of a channel that has all its axes."""
        users, _, _, paths, antennas = shape[-5:]
        return self.impairments.model(users, paths, antennas).simplified()

    def warn_of_wrong_geometry(self, h: Complexes) -> None:
        """Pointing errors for other directions than those of ``h``, which has all its axes."""
        pointing = self.impairments.pointing
        if pointing is None:
            return
        strangers = pointing.strangers(h)
        if len(strangers):
            warn(
                f"the channel of {name_users(strangers)} does not come from the direction that the "
                "pointing errors state, so those errors may not be its own. Check the order of the "
                "users, the array's rows, columns and spacing, and that all channels of a batch "
                "share one geometry"
            )

    def _require_size(self, h: np.ndarray) -> None:
        users, elements, *others = self.with_all_axes(h).shape[-5:]
        terms = math.prod(others)
        if is_too_large(users, terms) or users * elements * terms > MAX_BAND_ENTRIES:
            message = (
                f"h of shape {h.shape} is too large: the limits are {MAX_USERS:,} users, "
                f"{MAX_TERMS:,} paths x antennas and {MAX_ENTRIES:,} entries per channel"
            )
            if self.codeword is not None:
                message += f" and element, and {MAX_BAND_ENTRIES:,} over all elements"
            raise ValueError(message)


def _require_unblocked(h: np.ndarray) -> None:
    """Refuse the first channel of a batch in which some user hears nothing."""
    is_blocked = np.asarray(~h.any(axis=(-4, -3, -2, -1)))
    if not is_blocked.any():
        return
    channel = np.argwhere(is_blocked)[0, :-1].tolist()
    users = np.flatnonzero(is_blocked[tuple(channel)])
    raise ValueError(
        f"h{channel or ''} is all zero for {name_users(users)}: no power reaches a blocked user, "
        "so leave such rows out, or design for a budget with maximize='fair'"
    )
