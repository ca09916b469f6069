"""The designs behind a layer's beamformers, and what a layer can tell of them later."""

from dataclasses import dataclass, replace

import numpy as np

from precoders._api.result import Design
from precoders._base.inputs import Complexes, Reals

# Storing w in the layer's precision moves it by less than this, relative to its largest entry.
_ROUNDING = 2e-7

_WITHOUT_A_DESIGN = (
    "To judge it, give the evaluator h and layer.w, with the errors, the noise and the target as "
    "keywords"
)


@dataclass(frozen=True)
class BatchOfDesigns:
    """A design for each channel, and the batch axes that the channels had.

    With ``per_element``, the "users" of each design are the pairs of a user and an element.
    """

    designs: list[Design]
    batch: tuple[int, ...]

    @property
    def w(self) -> Complexes:
        return self._stacked([design.w for design in self.designs])

    def reached_db(self, users: int | None) -> Reals:
        """The least SINR of each channel or, given their number, of each of its users."""
        shape = (-1,) if users is None else (users, -1)
        return self._stacked([np.reshape(each.snr_db, shape).min(axis=-1) for each in self.designs])

    def as_one(self) -> Design:
        if not self.batch:
            return self.designs[0]
        return Design.stack(self.designs, self.batch)

    def _stacked(self, arrays: list[np.ndarray]) -> np.ndarray:
        return np.reshape(arrays, (*self.batch, *arrays[0].shape))


def design_of_layer(
    kept: BatchOfDesigns | None, w: Complexes, *, normalized: bool, per_element: bool
) -> Design:
    """The ``Design`` of a layer whose beamformer is now ``w``.

    Raises:
        ValueError: No ``Design`` would describe that beamformer truly.
    """
    if per_element:
        raise ValueError(
            "a layer with per_element has no Design, since a Design knows elements only as those "
            "of a codeword. To judge it, give the evaluator each element's channel and layer.w"
        )
    if normalized:
        raise ValueError(
            "a layer with normalize has no Design: it does not send the power that its target "
            "needs. Give it total_power in place of normalize, or judge layer.w with held_snr_db"
        )
    if kept is None:
        raise ValueError(
            "this layer's weights were loaded or set, and they come without the Design that they "
            f"were made by. Call adapt(h) again, or use from_design. {_WITHOUT_A_DESIGN}"
        )

    design = kept.as_one()
    change = abs(w - design.w).max()
    if change <= _ROUNDING * abs(design.w).max():
        return design
    if design.budget:
        raise ValueError(
            "this layer's beamformer has been trained or changed, so the SINR that its design "
            f"reached within the budget no longer applies. {_WITHOUT_A_DESIGN}"
        )
    # The target, the channel and the errors still apply. What was found about the old w does not.
    return replace(
        design,
        w=w,
        margin_db=np.full_like(design.margin_db, np.nan),
        safety=None,
        states=None,
        stop_reason="the beamformer was changed after the design, which voids its guarantee",
    )
