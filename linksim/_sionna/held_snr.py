"""Each user's SINR at the outage target, as a differentiable Sionna block."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block

from precoders import Impairments
from precoders._shared import (
    DownlinkSettings,
    as_integer,
    as_values,
    every_element,
    per_user,
    sinr_model,
    stated_impairments,
)

from . import ops, xp
from .checks import as_positive_power
from .errors import Errors
from .grid import broadcast

_MOST_DRAWS = 1_000_000
# What a blocked user reads: -300 dB, with a gradient of 0. A loss of -inf would spoil a batch.
_LEAST_SINR = 1e-30


class HeldSNR(Block):
    """The SINR that each user exceeds except with the probability ``outage``: a loss to train on.

    ``block(h, w, no=None)`` draws fresh errors for each example, and returns a quantile of the
    effective SINRs under them. It is differentiable in ``w`` and ``h``. It is an estimate from
    ``draws`` samples, so judge a finished beamformer with ``precoders.held_snr_db``.

    Shapes:
        h: ``[*batch, users, antennas]``. Before the antennas come, where they are asked for, the
            elements, the receive antennas and the paths.
        w: ``[*batch, antennas]``, or ``[*batch, (subbands,) antennas (, groups)]``, as
            ``Design.w``. It is sent at the power that it has.
        no: In place of ``noise_power``: a scalar, ``[batch]`` or ``[batch, users]``.
        result: ``[*batch, users]``, in dB. A blocked user reads -300.

    Args:
        outage: A scalar, or one value per user.
        draws: Of the errors, for each example; at least ``1 / outage``.
        noise_power, groups, per_path, combine, codeword, subbands, code_blocks: As in
            ``precoders.design``.
        impairments, phase_std_deg, phase_covariance_deg2: The errors, as there.
        precision, device: Sionna's; ``device`` is for Sionna 2.

    Example:
        >>> import numpy as np
        >>> held = HeldSNR(outage=0.1, draws=256, phase_std_deg=10)
        >>> snr_db = held(np.ones((5, 3, 4)), np.full((5, 4), 0.5))
        >>> tuple(snr_db.shape), round(float(np.mean(np.asarray(snr_db))), 1)
        ((5, 3), 5.8)
    """

    @ops.untraced
    def __init__(
        self,
        outage: ArrayLike = 0.1,
        draws: int = 256,
        *,
        phase_std_deg: ArrayLike | None = None,
        phase_covariance_deg2: ArrayLike | None = None,
        impairments: Impairments | None = None,
        noise_power: ArrayLike = 1.0,
        groups: ArrayLike | None = None,
        per_path: bool = False,
        combine: bool = False,
        codeword: str | None = None,
        subbands: ArrayLike | None = None,
        code_blocks: ArrayLike | None = None,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        self._outage = as_values("outage", outage, "in (0, 1)", lambda x: (x > 0) & (x < 1))
        self._draws = as_integer("draws", draws, 1, _MOST_DRAWS)
        needed = math.ceil(1 / self._outage.min())
        if self._draws < needed:
            raise ValueError(
                f"draws must be at least {needed:,} to show an outage of {self._outage.min():g}, "
                f"got {self._draws:,}"
            )
        self._settings = DownlinkSettings(
            impairments=stated_impairments(impairments, phase_std_deg, phase_covariance_deg2),
            noise_power=noise_power,
            groups=groups,
            per_path=per_path,
            combine=combine,
            codeword=codeword,
            subbands=subbands,
            code_blocks=code_blocks,
        )
        # Only each user's own distribution matters, so the users share their draws.
        self._errors = Errors(self._settings.impairments, True, self)

    @ops.untraced
    def call(self, h: Any, w: Any, no: Any = None) -> Any:
        settings = self._settings
        h = ops.as_complex(h, self)
        w = ops.as_complex(w, self)
        batch = self._batch_of(h, w)
        h = _one_batch_axis(settings.with_all_axes(h), 5)
        w = _one_batch_axis(settings.beams_with_all_axes(w), 3)
        _, users, elements, *_ = h.shape

        noise = self._noise(no, h, batch)
        h = xp.scaled(h, 1 / xp.sqrt(noise)[:, :, None, None, None, None])

        # The model wants the elements code block by code block.
        order = every_element(
            settings.subband_of_each(elements), settings.code_block_of_each(elements)
        )
        true = [xp.take(each, order.element[0], 1) for each in self._true_channels(h)]
        beams = xp.take(xp.permute(w, (0, 1, 3, 2)), order.band, 1)
        z = sinr_model.signals(xp, true, beams[:, :, :, None])
        wants = np.eye(settings.streams)[:, np.repeat(settings.group_of_each(users), self._draws)]
        sinr, _ = sinr_model.lmmse_sinr(xp, z, xp.constant(wants[:, None], h))
        sinr, _ = sinr_model.effective_sinr(
            xp, sinr, order.weights, settings.codeword or "gaussian"
        )
        by_user = xp.reshape(sinr, [-1, users, self._draws])
        held = sinr_model.quantile(xp, by_user, per_user("outage", self._outage, users))

        held_db = 10 / math.log(10) * xp.log(xp.maximum(held, xp.constant(_LEAST_SINR, h)))
        return xp.reshape(held_db, [-1 if length is None else length for length in (*batch, users)])

    def _noise(self, no: Any, h: Any, batch: tuple[Any, ...]) -> Any:
        """Return ``[batch or 1, users]``."""
        users = h.shape[1]
        if no is None:
            return xp.constant(self._settings.noise_of_each(users)[None], h)
        noise = broadcast("no", as_positive_power("no", no, self), {"users": users}, self)
        if noise.shape[0] not in (1, None) and batch not in ((noise.shape[0],), (None,)):
            raise ValueError(f"no has a batch of {noise.shape[0]}, but h has batch axes {batch}")
        return noise

    def _true_channels(self, h: Any) -> list[Any]:
        """Draw them for ``[batch, users, elements, receive antennas, paths, antennas]``."""
        batch = ops.size(h, 0)
        _, users, _, receive_antennas, paths, antennas = h.shape
        e = self._errors.multipliers([batch, self._draws], users, paths, antennas)
        d = None
        if self._errors.has_estimate_error:
            shape = [batch, users, self._draws, receive_antennas, paths, antennas]
            d = xp.permute(self._errors.estimate_error(h, shape, 1), (0, 3, 4, 5, 1, 2))
        h = xp.permute(h, (0, 2, 3, 4, 5, 1))
        return sinr_model.true_channels(xp, h, xp.permute(e, (0, 3, 4, 2, 1)), d)

    def _batch_of(self, h: Any, w: Any) -> tuple[Any, ...]:
        """Return the batch axes of ``h``, which ``w`` must have too, unless it has none."""
        axes = self._settings.axes
        h_shape = tuple(h.shape)
        if len(h_shape) < len(axes):
            raise ValueError(f"h must have shape [..., {', '.join(axes)}], got shape {h_shape}")
        batch = h_shape[: -len(axes)]
        beam = self._settings.beam_shape(h_shape)
        w_shape = tuple(w.shape)
        has_same_batch = len(w_shape) == len(batch) + len(beam) and all(
            own == theirs or None in (own, theirs)
            for own, theirs in zip(w_shape, (*batch, *beam), strict=True)
        )
        if w_shape != beam and not has_same_batch:
            raise ValueError(
                f"w must have shape {(*batch, *beam)} or {beam} for h of shape {h_shape}, got "
                f"shape {w_shape}"
            )
        return batch


def _one_batch_axis(x: Any, own_axes: int) -> Any:
    return xp.reshape(x, [-1, *x.shape[-own_axes:]])
