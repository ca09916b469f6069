"""A downlink in the units of the inner code: unit noise, and a target of 1 for every user.

At element e and receive antenna r, user j hears of a stream with the weights w the signal

    z = sum over paths p and antennas k of gain[j, k] * (h + d)[j, e, r, p, k] * errors * w[k]

where d is the error of the channel estimate. The ``gain`` is divided by the root of the user's SINR
target, and the interference is multiplied by that target again. So an SINR of 1 is just enough.
Beamformers are ``[antennas, subbands * streams]``, as ``Elements.columns`` gives them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.errors import TooLargeError
from precoders._base.inputs import MAX_ENTRIES, Complexes, Reals
from precoders._kernels.scorer import Scorer

from .downlink_settings import DownlinkSettings
from .elements import Elements, subband_sizes
from .error_model import ErrorModel
from .error_moments import gain_moments


@dataclass(frozen=True, kw_only=True)
class Downlink:
    """One channel with its groups, noise, targets and errors.

    Attributes:
        h: ``[users, elements, receive antennas, paths, antennas]``.
        gain: ``[users, antennas]``: ``1 / sqrt(noise power * target)``, times any factor that
            stands for an antenna's power limit.
        group, target: ``[users]``: the stream that each wants, and its linear SINR target.
        estimate_std: ``[users]``: of the estimate's error d, summed over the paths.
        settings: The caller's keywords. They describe all users, even if some were left out here.
    """

    h: Complexes
    gain: Reals
    group: np.ndarray
    target: Reals
    streams: int
    elements: Elements
    errors: ErrorModel
    estimate_std: Reals
    settings: DownlinkSettings

    @classmethod
    def of(
        cls,
        h: Complexes,
        settings: DownlinkSettings,
        errors: ErrorModel,
        target: Any = 1.0,
        **others: Any,
    ) -> Self:
        """From one checked channel with all its axes, in the caller's units."""
        users, elements, receive_antennas, _, antennas = h.shape
        bands = len(subband_sizes(elements, settings.subbands))
        _require_size(h.shape, settings.streams * bands)
        target = target * np.ones(users)
        gain = 1 / np.sqrt(settings.noise_of_each(users)) / np.sqrt(target)
        estimate_std = np.zeros(users)
        if errors.estimate_error.any():
            estimate_std = errors.estimate_std(squared_norm(h, 3).mean(axis=1), receive_antennas)
        return cls(
            h=np.ascontiguousarray(h),
            gain=gain[:, None].repeat(antennas, axis=1),
            group=settings.group_of_each(users),
            target=target,
            streams=settings.streams,
            elements=Elements.of(h, settings.codeword, settings.subbands, settings.code_blocks),
            errors=errors,
            estimate_std=estimate_std,
            settings=settings,
            **others,
        )

    def __getitem__(self, users: Any) -> Self:
        """The same downlink with only these users."""
        return replace(self, **{name: getattr(self, name)[users] for name in self._per_user()})

    @property
    def users(self) -> int:
        return len(self.h)

    @property
    def receive_antennas(self) -> int:
        """Those that each user combines."""
        return self.h.shape[-3]

    @property
    def antennas(self) -> int:
        return self.h.shape[-1]

    @property
    def columns(self) -> int:
        """Of a beamformer: one for each sub-band and stream."""
        return self.elements.bands * self.streams

    @property
    def flat(self) -> bool:
        """Whether a single element stands for the whole channel."""
        return len(self.elements) == 1

    @property
    def cancels_interference(self) -> bool:
        """Whether each user has other streams to suppress, and several antennas to do so with."""
        return self.streams > 1 and self.receive_antennas > 1

    @property
    def is_linear(self) -> bool:
        """Whether a user is served just when a linear function of the powers that it hears is 1.

        Relaxations need that, and so does verifying all scales of a beamformer at once. It holds
        neither for a codeword nor for a receiver that cancels interference.
        """
        return self.flat and not self.cancels_interference

    @cached_property
    def gains(self) -> Complexes:
        """``gain * h`` at the first element, which is all of a flat channel."""
        return self.h[:, self.elements.index[0]] * self.gain[:, None, None]

    @cached_property
    def scatter(self) -> Reals:
        """``[users]``: roughly the variance that the errors give all of ``gains`` together."""
        estimate_std = self.estimate_std[:, None] * self.gain
        return gain_moments(self.errors, self.gains, estimate_std).variance.sum(axis=(1, 2))

    @cached_property
    def estimates(self) -> int:
        """The number of complex errors in one user's channel estimate."""
        if not self.estimate_std.any():
            return 0
        return self.receive_antennas * self.antennas

    @property
    def terms(self) -> int:
        """The number of random terms in one signal."""
        return self.errors.terms + self.estimates // self.receive_antennas

    @cached_property
    def scorer(self) -> Scorer:
        """The kernels that compute this downlink's SINRs."""
        return Scorer(
            h=self.h,
            gain=self.gain,
            estimate_std=self.estimate_std,
            group=self.group,
            target=self.target,
            streams=self.streams,
            index=self.elements.index,
            band=self.elements.band,
            noise=self.elements.share,
            code_blocks=self.elements.code_blocks,
            information=self.elements.information,
        )

    def norms(self) -> Reals:
        """``[users]``: the root mean square over the elements of ``|gain * h|``."""
        # A view of the real and imaginary parts, since a wideband h may be too large to copy.
        parts = self.h.reshape(self.users, -1, self.antennas).view(float)
        squares = np.einsum("uik,uik->uk", parts, parts)
        per_antenna = squares.reshape(self.users, self.antennas, 2).sum(axis=-1)
        elements = self.h.shape[1]
        return np.sqrt(np.vecdot(per_antenna, self.gain**2) / elements)

    def _per_user(self) -> tuple[str, ...]:
        """The fields that have a row for each user."""
        return "h", "gain", "group", "target", "errors", "estimate_std"


def _require_size(shape: tuple[int, ...], columns: int) -> None:
    """Refuse too many beams for a channel of this shape, of which one element counts."""
    users, _, *others = shape
    entries = users * math.prod(others)
    if entries * columns > MAX_ENTRIES:
        raise TooLargeError(
            f"{columns:,} beams (groups x sub-bands) times {entries:,} entries of h make "
            f"{entries * columns:,}, and the limit is {MAX_ENTRIES:,}"
        )
