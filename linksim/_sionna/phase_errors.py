"""A flat channel under impairments, as a Sionna block."""

from typing import Any

from numpy.typing import ArrayLike
from sionna.phy import Block
from sionna.phy.channel import AWGN

from precoders import Impairments
from precoders._shared import as_flag, stated_impairments

from . import ops
from .checks import as_power, broadcasts_to
from .errors import Errors


class PhaseErrorChannel(Block):
    """A flat channel with impairments that are drawn afresh for each code block.

    ``channel(x, h, no=None)`` gives user j, with the errors e of each antenna k,

        y[j] = sum over k of h[j, k] * e[j, k] * x[k] + noise

    Shapes:
        x: ``[blocks, symbols, antennas]``.
        h: ``[users, antennas]``, or ``[users, paths, antennas]`` with ``per_path``. Either may
            have a leading ``blocks`` axis.
        no: The noise power: a scalar, ``[users]`` or ``[blocks, users]``. None adds no noise.
        y: ``[blocks, users, symbols]``.
        true channel: ``[blocks, users, antennas]``, with its errors, summed over the paths.

    Args:
        impairments, phase_std_deg, phase_covariance_deg2, per_path: As in ``precoders.design``.
            If no errors are given, the block warns and assumes 6.75 degrees.
        common_errors: All users see the same draw, as when the transmitter causes the errors.
        return_channel: Return ``(y, true channel)`` in place of y.
        precision, device: Sionna's; ``device`` is for Sionna 2.

    Example:
        >>> import numpy as np
        >>> channel = PhaseErrorChannel(impairments=Impairments(gain_std_db=1))
        >>> y = channel(np.ones((100, 8, 4)), np.ones((3, 4)), no=0.1)
        >>> tuple(y.shape)
        (100, 3, 8)
    """

    def __init__(
        self,
        *,
        phase_std_deg: ArrayLike | None = None,
        phase_covariance_deg2: ArrayLike | None = None,
        impairments: Impairments | None = None,
        per_path: bool = False,
        common_errors: bool = False,
        return_channel: bool = False,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        impairments = stated_impairments(impairments, phase_std_deg, phase_covariance_deg2)
        self._errors = Errors(impairments, common_errors, self)
        self._per_path = as_flag("per_path", per_path)
        self._return_channel = as_flag("return_channel", return_channel)
        self._awgn = AWGN(**ops.placement(self))

    def call(self, x: Any, h: Any, no: Any = None) -> Any:
        x = ops.as_complex(x, self)
        h = self._with_paths(ops.as_complex(h, self))
        _require_matching_shapes(x, h)

        # A flat channel has one resource element, and its users have one antenna each.
        true_h = self._errors.true_channel(h[..., None, None, :, :], blocks=ops.size(x, 0))
        true_h = true_h[:, :, 0, 0]
        y = true_h @ ops.permute(x, [0, 2, 1])
        if no is not None:
            y = self._with_noise(y, no)
        if self._return_channel:
            return y, true_h
        return y

    def _with_paths(self, h: Any) -> Any:
        """Return ``h`` as ``[(blocks,) users, paths, antennas]``."""
        axes = ["users", "paths", "antennas"] if self._per_path else ["users", "antennas"]
        if len(h.shape) not in (len(axes), len(axes) + 1):
            names = ", ".join(axes)
            raise ValueError(
                f"h must be [{names}] or [blocks, {names}], got shape {tuple(h.shape)}"
            )
        if self._per_path:
            return h
        return h[..., None, :]

    def _with_noise(self, y: Any, no: Any) -> Any:
        no = as_power("no", no, self)
        if not broadcasts_to(no.shape, y.shape[:2]):
            raise ValueError(
                f"no must be a scalar, [users] or [blocks, users], here {tuple(y.shape[:2])}; "
                f"got shape {tuple(no.shape)}"
            )
        # Sionna's AWGN would align a vector with the blocks, so no gets all three axes of y.
        while len(no.shape) < 2:
            no = no[None]
        return self._awgn(y, no[..., None])


def _require_matching_shapes(x: Any, h: Any) -> None:
    """``h`` is ``[(blocks,) users, paths, antennas]``."""
    antennas = h.shape[-1]
    if len(x.shape) != 3 or x.shape[2] not in (antennas, None):
        raise ValueError(
            f"x must have shape [blocks, symbols, {antennas} antennas], got {tuple(x.shape)}"
        )
    has_blocks = len(h.shape) == 4
    if has_blocks and not broadcasts_to(h.shape[:1], x.shape[:1]):
        raise ValueError(f"h has {h.shape[0]} blocks, but x has {x.shape[0]}")
