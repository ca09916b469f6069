"""Given beamformers on given channels: what the evaluators, the theory lines and the link judge."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from precoders._base.inputs import Complexes, Reals, as_numbers, require_finite

from .downlink import Downlink
from .downlink_settings import DownlinkSettings
from .error_model import ErrorModel
from .signals import Signals
from .targets import as_targets

# The square of a larger amplitude would come near the end of single precision.
_LARGEST_SIGNAL = 1e12


@dataclass(frozen=True, eq=False)
class Transmission:
    """A batch of downlinks, each with its beamformer and its users' targets.

    Attributes:
        h: ``[*batch, users, elements, receive antennas, paths, antennas]``.
        w: ``[*batch, sub-bands, antennas, groups]``.
        snr_db: ``[*batch, users]``: the targets; ``-inf`` for a user who is promised nothing.
        errors: The impairments of ``settings``, at the size of these channels.
    """

    h: Complexes
    w: Complexes
    snr_db: Reals
    settings: DownlinkSettings
    errors: ErrorModel

    @classmethod
    def of(cls, h: Any, w: Any, settings: DownlinkSettings, snr_db: Any) -> Self:
        """From a caller's arrays, whose batch axes broadcast against each other."""
        given_h = settings.as_channel(h, allow_blocked=True)
        channels = settings.with_all_axes(given_h)
        users = channels.shape[-5]
        # These two raise unless the settings have a value for each user.
        settings.group_of_each(users)
        settings.noise_of_each(users)

        given_w = _as_beamformers(w, settings, given_h.shape)
        beams = settings.beams_with_all_axes(given_w)
        try:
            batch = np.broadcast_shapes(channels.shape[:-5], beams.shape[:-3])
        except ValueError:
            message = (
                f"the batch axes of w, of shape {given_w.shape}, do not fit h of shape "
                f"{given_h.shape}"
            )
            if settings.codeword is None:
                message += "; a band needs codeword and subbands"
            raise ValueError(message) from None

        # Beams for each sub-band would otherwise pass for a batch of beams for the whole band.
        only_w_has_batch = beams.ndim > 3 and channels.ndim == 5
        if settings.codeword and settings.subbands is None and only_w_has_batch:
            raise ValueError(
                f"w of shape {given_w.shape} has an axis more than this one channel needs: pass "
                "subbands if it holds a beam for each, or h[None] if it is a batch"
            )
        errors = settings.error_model(channels.shape)
        settings.warn_of_wrong_geometry(channels)
        return cls(
            h=np.broadcast_to(channels, (*batch, *channels.shape[-5:])),
            w=np.broadcast_to(beams, (*batch, *beams.shape[-3:])),
            snr_db=as_targets(snr_db, batch, users),
            settings=settings,
            errors=errors,
        )

    @property
    def batch(self) -> tuple[int, ...]:
        return self.h.shape[:-5]

    @property
    def users(self) -> int:
        return self.h.shape[-5]

    def downlink(self, index: tuple[int, ...], target: Any = 1.0) -> Downlink:
        """One channel of the batch, for these linear SINR targets."""
        return Downlink.of(self.h[index], self.settings, self.errors, target)

    def signals(self, index: tuple[int, ...], target: Any = 1.0) -> Signals:
        """What the users of one channel hear, scaled so that single precision can hold it."""
        downlink = self.downlink(index, target)

        # The size of w moves into the gains, so that its largest entry is 1.
        size = abs(self.w[index]).max() or 1.0
        w = downlink.elements.columns(self.w[index] / size)
        downlink = replace(downlink, gain=downlink.gain * size)

        # The kernels scale interference by the target, so it may be the larger signal.
        largest = downlink.norms()
        if downlink.streams > 1:
            largest = largest * np.sqrt(np.maximum(downlink.target, 1))
        excess = np.maximum(largest / _LARGEST_SIGNAL, 1)
        downlink = replace(downlink, gain=downlink.gain / excess[:, None])
        return Signals.of(downlink, w)


def _as_beamformers(w: Any, settings: DownlinkSettings, h_shape: tuple[int, ...]) -> Complexes:
    beams = as_numbers("w", w)
    require_finite("w", beams)
    shape = settings.beam_shape(h_shape)
    if beams.shape[-len(shape) :] == shape:
        return beams.astype(complex)

    fitted = ["h"]
    if settings.groups is not None:
        fitted.append("groups")
    if settings.subbands is not None:
        fitted.append("subbands")
    message = (
        f"w must have shape [..., {', '.join(map(str, shape))}] to fit {' and '.join(fitted)}, "
        f"got shape {beams.shape}"
    )
    if settings.groups is None and beams.shape[-2:-1] == shape[-1:]:
        message += "; for a column per group, pass groups"
    raise ValueError(message)
