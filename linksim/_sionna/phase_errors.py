"""Gaussian phase errors as tensors, and the flat channel that suffers them."""

from typing import Any

from numpy.typing import ArrayLike
from sionna.phy import Block
from sionna.phy.channel import AWGN

from precoders import Impairments
from precoders._inputs import as_flag

from . import ops


class PhaseErrors:
    """A checked phase-error model whose size is not known until it meets a channel."""

    def __init__(self, impairments: Impairments, per_path: bool, common: bool) -> None:
        self._impairments = impairments
        self.per_path = as_flag("per_path", per_path)
        self.common = as_flag("common_errors", common)
        self._models: dict[tuple[int, int, int], Any] = {}

    @ops.untraced
    def tensors(self, users: Any, paths: Any, antennas: int, block: Any) -> tuple[Any, Any]:
        """The ``scale`` and ``factor`` of :func:`phasors`.

        In a graph, a size that the model does not depend on may be a tensor.
        """
        std_deg, covariance = (
            self._impairments.phase_std_deg,
            self._impairments.phase_covariance_deg2,
        )
        users = users if not isinstance(std_deg, float) else 1
        paths = 1 if covariance is None or len(covariance) == antennas else paths
        shape = int(users), int(paths), int(antennas)
        if shape not in self._models:
            self._models[shape] = self._impairments.model(*shape)
        model = self._models[shape]
        factor = None if model.factor is None else ops.as_real(model.factor.T, block)
        return ops.as_real(model.scale, block), factor


def phasors(
    links: list[Any], paths: Any, antennas: int, scale: Any, factor: Any, common: bool, block: Any
) -> Any:
    """Fresh draws of exp(j theta), ``[*links, paths, antennas]``. The last of ``links`` is users.

    ``scale`` is ``[users]`` or ``[1]``. ``factor`` is None, ``[rank, antennas]`` for each path on
    its own, or ``[rank, paths * antennas]``. With ``common``, the users' axis may have length 1.
    """
    drawn = [*links[:-1], 1 if common else links[-1]]
    if factor is None:
        normal = ops.normal([*drawn, paths, antennas], block)
    else:
        rank, terms = factor.shape
        normal = ops.normal([*drawn, paths * antennas // terms, rank], block) @ factor
    theta = scale[:, None, None] * ops.reshape(normal, [*drawn, paths, antennas])
    return ops.from_parts(ops.cos(theta), ops.sin(theta))


def propagate(x: Any, h: Any, scale: Any, factor: Any, common: bool, block: Any) -> tuple[Any, Any]:
    """The noiseless y and the true channel, for ``h`` ``[..., users, paths, antennas]``."""
    users, paths, antennas = h.shape[-3:]
    errors = phasors([ops.size(x, 0), users], paths, antennas, scale, factor, common, block)
    actual = ops.total(h * errors, -2)
    return actual @ ops.permute(x, [0, 2, 1]), actual


class PhaseErrorChannel(Block):
    """A flat channel with phase errors that are drawn afresh for each code block.

    ``channel(x, h, no=None)`` gives user j ``sum(h[j] * exp(1j * theta[j]) * x) + noise``.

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
        self._errors = PhaseErrors(impairments, per_path, common_errors)
        self._return_channel = as_flag("return_channel", return_channel)
        self._awgn = AWGN(**ops.placement(self))

    def call(self, x: Any, h: Any, no: Any = None) -> Any:
        x, h = ops.as_complex(x, self), self._by_path(ops.as_complex(h, self))
        users, paths, antennas = h.shape[-3:]
        if len(x.shape) != 3 or x.shape[2] not in (antennas, None):
            raise ValueError(
                f"x must have shape [blocks, symbols, {antennas} antennas], got {tuple(x.shape)}"
            )
        if len(h.shape) == 4 and not _fits(h.shape[:1], x.shape[:1]):
            raise ValueError(f"h has {h.shape[0]} blocks, but x has {x.shape[0]}")
        scale, factor = self._errors.tensors(users, paths, antennas, self)
        y, actual = propagate(x, h, scale, factor, self._errors.common, self)
        if no is not None:
            no = ops.as_real(no, self)
            if not _fits(no.shape, y.shape[:2]):
                raise ValueError(
                    f"no must be a scalar, [users] or [blocks, users], here {tuple(y.shape[:2])}; "
                    f"got shape {tuple(no.shape)}"
                )
            # AWGN would align a vector with the blocks.
            y = self._awgn(y, no[(*[None] * (2 - len(no.shape)), ..., None)])
        return (y, actual) if self._return_channel else y

    def _by_path(self, h: Any) -> Any:
        per_path = self._errors.per_path
        if len(h.shape) - per_path not in (2, 3):
            axes = "users, paths, antennas" if per_path else "users, antennas"
            raise ValueError(f"h must be [{axes}] or [blocks, {axes}], got shape {tuple(h.shape)}")
        return h if per_path else h[..., None, :]


def _fits(shape: Any, target: Any) -> bool:
    """Whether ``shape`` broadcasts to ``target``, as far as both are known."""
    pairs = zip(tuple(shape)[::-1], tuple(target)[::-1], strict=False)
    return len(shape) <= len(target) and all(b is None or a in (b, 1, None) for a, b in pairs)
