"""The result of a design."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from precoders._base.atomic import atomic_write
from precoders._base.inputs import Complexes, Reals
from precoders._methods.problem import Safety
from precoders._methods.relaxations.rank import numerical_rank
from precoders._model import cost
from precoders._model.impairments import Impairments
from precoders._model.targets import PerChannel
from precoders._model.transmission import Transmission
from precoders._outage.estimate import estimate_outage

from .formats import format_version
from .settings import Settings

# The fields that may be None, with their keys in a saved file.
OPTIONAL_ARRAYS = {
    "relaxation_power": "relaxation_power",
    "relaxation_matrix": "relaxation_matrix",
    "states": "states",
    "_held_db": "held_db",
}

_MODEL_KEYWORDS = (
    "noise_power",
    "per_path",
    "combine",
    "groups",
    "codeword",
    "subbands",
    "code_blocks",
    "seed",
)
# These change how a beamformer was found, and nothing that it promises.
_SEARCH_KEYWORDS = {"seed", "effort", "trials", "solver"}
_OUTAGE_DRAWS = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A beamformer and what is known about it. The batch axes of ``h``, if any, lead.

    Every evaluator takes a design in place of ``h, w``, and then uses its settings.

    Attributes:
        w: ``[..., antennas]``, and the transmitter sends ``w * s``. With ``groups`` it is
            ``[..., antennas, groups]``, and the transmitter sends ``w @ s``. With ``subbands`` it
            has an axis for them before the antennas.
        h: The channel that it was designed for.
        settings: The keyword arguments of :func:`design`, as plain Python values.
        budget: The limit given to :func:`design_for_budget`, by its keyword; otherwise empty.
        margin_db: ``[..., users]``: how far each user's noise could rise before the method's own
            constraint breaks; for a codeword or under a budget, how far its target could.
        relaxation_power: The optimum of the method's semidefinite relaxation (a peak power under
            ``minimize="peak"``); None if it has none.
        relaxation_matrix: The matrix W at that optimum, which stands for ``w w^H``:
            ``[..., antennas, antennas]``, with an axis for ``groups`` before those two.
        safety: The verified guarantee; None for a method that verifies nothing.
        iterations: Of the solver or the search, over the whole batch.
        seconds: Wall-clock time of the design.
        stop_reason: Why the search stopped.
        states: Shaped like ``w``: the index of each phase shifter's state; None without shifters.

    Example:
        >>> from precoders import design
        >>> d = design([[1, 1j]], method="direct", snr_db=10)
        >>> d.w.shape, round(d.power_db), bool(d.outage[0] < 0.1)
        ((2,), 7, True)
    """

    w: Complexes
    h: Complexes = field(repr=False)
    settings: dict[str, Any]
    budget: dict[str, Any] = field(default_factory=dict)
    margin_db: Reals = field(repr=False)
    relaxation_power: Any
    relaxation_matrix: Complexes | None = field(default=None, repr=False)
    safety: Safety | None = field(repr=False)
    iterations: int
    seconds: float
    stop_reason: str
    states: np.ndarray | None = field(default=None, repr=False)
    # Under a goal in rates, the SINR of each user's group: ``[..., users]``.
    _held_db: Reals | None = field(default=None, repr=False)

    @classmethod
    def stack(cls, designs: Sequence[Self], shape: tuple[int, ...] = (-1,)) -> Self:
        """Designs that were made with the same settings, as one batch of that ``shape``.

        Raises:
            ValueError: They differ in size, or in a setting that changes what they promise.
        """
        _require_alike(designs)

        def stacked(items: Sequence[Any], name: str) -> Any:
            values = [getattr(item, name) for item in items]
            if any(value is None for value in values):
                return None
            return np.reshape(values, (*shape, *np.shape(values[0])))

        first = designs[0]
        settings = first.settings
        margin_db = stacked(designs, "margin_db")
        if first._has_common_sinr:
            # The settings get the SINR that all channels reach, and the margins what is beyond it.
            reached_db = stacked(designs, "snr_db")[..., None]
            settings = settings | {"snr_db": float(reached_db.min())}
            own_margin_db = margin_db - margin_db.min(axis=-1, keepdims=True)
            margin_db = own_margin_db + (reached_db - reached_db.min())

        safety = None
        guarantees = [each.safety for each in designs]
        if first.safety is not None and None not in guarantees:
            safety = Safety(
                first.safety.confidence,
                stacked(guarantees, "outage_bound"),
                stacked(guarantees, "draws"),
            )
        return cls(
            w=stacked(designs, "w"),
            h=stacked(designs, "h"),
            settings=settings,
            budget=first.budget,
            margin_db=margin_db,
            safety=safety,
            iterations=sum(each.iterations for each in designs),
            seconds=sum(each.seconds for each in designs),
            stop_reason="; ".join(dict.fromkeys(each.stop_reason for each in designs)),
            **{name: stacked(designs, name) for name in OPTIONAL_ARRAYS},
        )

    @property
    def impairments(self) -> Impairments:
        """The errors that it was designed for."""
        return self._settings.impairments

    @property
    def method(self) -> str:
        """The method's name; ``"function:mine"`` for a caller's function ``mine``."""
        return self.settings["method"]

    @property
    def snr_db(self) -> Any:
        """The SNR target: a float, or a list with one value per user.

        Under a budget it is the target that was reached, and each channel of a batch has its own.
        Under ``"fair"`` and ``"sum"`` it is ``[..., users]``: the SINR of each user's group, or
        ``-inf`` for a user who gets nothing. Without ``safety`` that is no guarantee.
        """
        if self._held_db is not None:
            return self._held_db
        if self._has_common_sinr and self._batch:
            return (self.settings["snr_db"] + self.margin_db.min(axis=-1)).view(PerChannel)
        return self.settings["snr_db"]

    @property
    def rates(self) -> Reals:
        """``[..., groups]``: the bits per symbol that each group carries at its SINR.

        That is a step of ``rate_table``, or else the mutual information: ``log2(1 + SINR)``, or
        what the constellation of a ``codeword`` carries.
        """
        snr_db = self._snr_db_by_user
        group = self._settings.group_of_each(snr_db.shape[-1])
        group_snr_db = np.empty((*self._batch, self._settings.streams))
        for stream in range(self._settings.streams):
            # A user who is left out does not hold its group back.
            members_db = snr_db[..., group == stream]
            is_served = members_db > -np.inf
            worst_db = members_db.min(axis=-1, where=is_served, initial=np.inf)
            group_snr_db[..., stream] = np.where(is_served.any(axis=-1), worst_db, -np.inf)
        return self._settings.rates.at(group_snr_db)

    @property
    def unserved(self) -> Any:
        """The users who get nothing: a list, or one for each channel of a batch."""
        snr_db = self._snr_db_by_user
        group = self._settings.group_of_each(snr_db.shape[-1])
        return _indices_of((snr_db == -np.inf) | (self.rates[..., group] == 0))

    @property
    def model_keywords(self) -> dict[str, Any]:
        """Its downlink as keywords, to judge bare arrays as this design would be judged."""
        model = {name: self.settings[name] for name in _MODEL_KEYWORDS if name in self.settings}
        return model | {"impairments": self.impairments}

    @property
    def antenna_power(self) -> Reals:
        """``[..., antennas]``. For a codeword, every power is the mean over its elements."""
        settings = self._settings
        band_power = np.sum(abs(settings.beams_with_all_axes(self.w)) ** 2, axis=-1)
        elements = settings.with_all_axes(self.h).shape[-4]
        band_sizes = np.bincount(settings.subband_of_each(elements))
        return np.average(band_power, axis=-2, weights=band_sizes)

    @property
    def power(self) -> Any:
        """``||w||^2``, in the unit of ``noise_power``."""
        return _plain(self.antenna_power.sum(axis=-1))

    @property
    def power_db(self) -> Any:
        """``10 log10(power)``."""
        return _plain(10 * np.log10(self.power))

    @property
    def peak_power(self) -> Any:
        """The power on the most loaded antenna."""
        return _plain(self.antenna_power.max(axis=-1))

    @property
    def peak_power_db(self) -> Any:
        """``10 log10(peak_power)``."""
        return _plain(10 * np.log10(self.peak_power))

    @property
    def relaxation_rank(self) -> Any:
        """The numerical rank of ``relaxation_matrix``. At rank 1, rounding loses nothing."""
        if self.relaxation_matrix is None:
            return None
        return _plain(numerical_rank(self.relaxation_matrix))

    @cached_property
    def outage(self) -> Reals:
        """``[..., users]``: the true outage of ``w``, estimated on first use.

        :func:`outage_probability` gives the same figures with their intervals.
        """
        settings = self._settings
        draws = _OUTAGE_DRAWS
        if settings.codeword is not None:
            draws = cost.reported_draws(self.h.size / np.prod(self._batch))
        transmission = Transmission.of(self.h, self.w, settings, self._snr_db_by_user)
        return estimate_outage(transmission, draws, settings.seed).probability

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.npz`` file for :func:`load_design`. The beamformer is its key ``w``."""
        keywords = self.settings | self.budget
        record = {
            "settings": keywords,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "stop_reason": self.stop_reason,
        }
        arrays: dict[str, Any] = {
            "format_version": format_version(keywords),
            "w": self.w,
            "h": self.h,
            "margin_db": self.margin_db,
            "record": json.dumps(record),
        }
        for name, key in OPTIONAL_ARRAYS.items():
            if getattr(self, name) is not None:
                arrays[key] = getattr(self, name)
        if self.safety is not None:
            for name, value in asdict(self.safety).items():
                arrays[f"safety_{name}"] = value
        with atomic_write(path) as unfinished, unfinished.open("wb") as file:
            np.savez(file, **arrays)

    @cached_property
    def _settings(self) -> Settings:
        """``settings`` is the stored form, which callers may replace. This is its checked form."""
        return Settings(**self.settings, **self.budget)

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.margin_db.shape[:-1]

    @property
    def _has_common_sinr(self) -> bool:
        """Whether it maximised the one SINR that all users of a channel share."""
        return bool(self.budget) and self._held_db is None

    @property
    def _snr_db_by_user(self) -> Reals:
        """``[..., users]``."""
        snr_db = np.asarray(self.snr_db)
        if self._has_common_sinr:
            snr_db = snr_db[..., None]
        return np.broadcast_to(snr_db, self.margin_db.shape)


def _require_alike(designs: Sequence[Design]) -> None:
    if not len(designs):
        raise ValueError("there is no design to stack")
    for index, design in enumerate(designs):
        if not isinstance(design, Design):
            raise ValueError(f"designs[{index}] is no Design, but {design!r}")
        if design.h.shape != designs[0].h.shape:
            raise ValueError(
                f"designs[{index}] has a channel of shape {design.h.shape}, and designs[0] one of "
                f"shape {designs[0].h.shape}"
            )
        own = _promise_of(design)
        first = _promise_of(designs[0])
        for name in sorted(own.keys() | first.keys()):
            if own.get(name) != first.get(name):
                raise ValueError(
                    f"a batch has one set of settings, but {name} is {own.get(name)!s:.60} in "
                    f"designs[{index}] and {first.get(name)!s:.60} in designs[0]"
                )


def _promise_of(design: Design) -> dict[str, Any]:
    """The settings that all designs of a batch must share."""
    ignored = set(_SEARCH_KEYWORDS)
    if design._has_common_sinr:
        ignored.add("snr_db")
    keywords = design.settings | design.budget
    return {name: value for name, value in keywords.items() if name not in ignored}


def _indices_of(flags: np.ndarray) -> list[Any]:
    """The places of the true values on the last axis, in lists nested like the other axes."""
    if flags.ndim == 1:
        return np.flatnonzero(flags).tolist()
    return [_indices_of(row) for row in flags]


def _plain(value: np.ndarray) -> Any:
    """A Python number for one channel, and an array for a batch."""
    return value if value.ndim else value.item()
