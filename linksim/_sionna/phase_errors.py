"""The flat channel under impairments."""

from typing import Any

from numpy.typing import ArrayLike
from sionna.phy import Block
from sionna.phy.channel import AWGN

from precoders import Impairments
from precoders._shared import as_flag

from . import ops
from .errors import Errors


class PhaseErrorChannel(Block):
    """A flat channel with impairments that are drawn afresh for each code block.

    ``channel(x, h, no=None)`` gives user j ``sum(h[j] * e[j] * x) + noise``, for errors e.

    Shapes:
        x: ``[blocks, symbols, antennas]``.
        h: ``[users, antennas]``, or ``[users, paths, antennas]`` with ``per_path``; either may
            have a leading ``blocks`` axis.
        no: The noise power: a scalar, ``[users]`` or ``[blocks, users]``. None adds no noise.
        y: ``[blocks, users, symbols]``.
        true channel: ``[blocks, users, antennas]``, with its errors, summed over the paths.

    Args:
        impairments, phase_std_deg, phase_covariance_deg2, per_path: As in ``precoders.design``.
        common_errors: All users see the same draw, as when the transmitter causes the errors.
        return_channel: Return ``(y, true channel)``.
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
        impairments = Impairments.resolve(impairments, phase_std_deg, phase_covariance_deg2)
        self._errors = Errors(impairments, common_errors, self)
        self._per_path = as_flag("per_path", per_path)
        self._return_channel = as_flag("return_channel", return_channel)
        self._awgn = AWGN(**ops.placement(self))

    def call(self, x: Any, h: Any, no: Any = None) -> Any:
        x, h = ops.as_complex(x, self), self._by_path(ops.as_complex(h, self))
        antennas = h.shape[-1]
        if len(x.shape) != 3 or x.shape[2] not in (antennas, None):
            raise ValueError(
                f"x must have shape [blocks, symbols, {antennas} antennas], got {tuple(x.shape)}"
            )
        if len(h.shape) == 4 and not fits(h.shape[:1], x.shape[:1]):
            raise ValueError(f"h has {h.shape[0]} blocks, but x has {x.shape[0]}")
        actual = self._errors.true_channel(h[..., None, None, :, :], ops.size(x, 0))[:, :, 0, 0]
        y = actual @ ops.permute(x, [0, 2, 1])
        if no is not None:
            no = ops.as_real(no, self)
            if not fits(no.shape, y.shape[:2]):
                raise ValueError(
                    f"no must be a scalar, [users] or [blocks, users], here {tuple(y.shape[:2])}; "
                    f"got shape {tuple(no.shape)}"
                )
            # AWGN would align a vector with the blocks.
            y = self._awgn(y, no[(*[None] * (2 - len(no.shape)), ..., None)])
        return (y, actual) if self._return_channel else y

    def _by_path(self, h: Any) -> Any:
        per_path = self._per_path
        if len(h.shape) - per_path not in (2, 3):
            axes = "users, paths, antennas" if per_path else "users, antennas"
            raise ValueError(f"h must be [{axes}] or [blocks, {axes}], got shape {tuple(h.shape)}")
        return h if per_path else h[..., None, :]


def fits(shape: Any, target: Any) -> bool:
    """Whether ``shape`` broadcasts to ``target``, as far as both are known."""
    pairs = zip(tuple(shape)[::-1], tuple(target)[::-1], strict=False)
    return len(shape) <= len(target) and all(b is None or a in (b, 1, None) for a, b in pairs)
