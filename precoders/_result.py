"""The result of a design, and its stored form."""

import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, Self

import numpy as np

from ._atomic import atomic_write
from ._inputs import Complexes, Reals, as_channel, channel_axes, require_finite
from ._model.impairments import Impairments
from ._outage.estimate import outage_probability
from ._problem import Safety
from ._settings import BUDGETS, FORMAT_1_SETTINGS, Settings

_FORMAT_VERSION = 2
_MAX_STORED_BYTES = 2**31
_MODEL = ("noise_power", "per_path", "combine", "groups", "seed")


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A beamformer and what is known about it. The batch axes of ``h``, if any, lead.

    Attributes:
        w: ``[..., antennas]``, and the transmitter sends ``w * s``. With ``groups`` it is
            ``[..., antennas, groups]``, and the transmitter sends ``w @ s``.
        h: The channel that it was designed for.
        settings: The keyword arguments of :func:`design`, as plain Python values.
        budget: The limit given to :func:`design_for_budget`, by its keyword; otherwise empty.
        margin_db: ``[..., users]``: how far each user's noise could rise before the method's own
            constraint breaks. Without interference, its target could rise as far.
        relaxation_power: Optimum of the method's semidefinite relaxation (a peak power under
            ``minimize="peak"``); None if it has none.
        safety: The verified guarantee of ``direct`` and ``margin``; None for other methods.
        iterations: Of the solver or the search, over the whole batch.
        seconds: Wall-clock time of the design.
        stop_reason: Why the search stopped.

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
    safety: Safety | None = field(repr=False)
    iterations: int
    seconds: float
    stop_reason: str

    @classmethod
    def stack(cls, designs: Sequence[Self], shape: tuple[int, ...] = (-1,)) -> Self:
        """Designs made with the same settings, as one batch."""

        def stacked(name: str) -> Any:
            values = [attrgetter(name)(each) for each in designs]
            return None if values[0] is None else np.reshape(values, (*shape, *np.shape(values[0])))

        first, margin_db = designs[0], stacked("margin_db")
        settings, safety = first.settings, first.safety
        if first.budget:
            # The settings hold what all channels reach, and the margins what each has beyond it.
            reached = stacked("snr_db")[..., None]
            settings = settings | {"snr_db": float(reached.min())}
            margin_db += reached - reached.min() - margin_db.min(axis=-1, keepdims=True)
        if safety:
            safety = Safety(
                safety.confidence, stacked("safety.outage_bound"), stacked("safety.draws")
            )
        return cls(
            w=stacked("w"),
            h=stacked("h"),
            settings=settings,
            budget=first.budget,
            margin_db=margin_db,
            relaxation_power=stacked("relaxation_power"),
            safety=safety,
            iterations=sum(each.iterations for each in designs),
            seconds=sum(each.seconds for each in designs),
            stop_reason="; ".join(dict.fromkeys(each.stop_reason for each in designs)),
        )

    @property
    def impairments(self) -> Impairments:
        names = "impairments", "phase_std_deg", "phase_covariance_deg2"
        return Impairments.resolve(*map(self.settings.get, names))

    @property
    def method(self) -> str:
        return self.settings["method"]

    @property
    def snr_db(self) -> Any:
        """The SNR target: a float, or a list with one value per user.

        Under a budget it is the target that was reached, and each channel of a batch has its own.
        """
        if self.budget and self.margin_db.ndim > 1:
            return self.settings["snr_db"] + self.margin_db.min(axis=-1)
        return self.settings["snr_db"]

    @property
    def power(self) -> Any:
        """``||w||^2``, in the unit of ``noise_power``."""
        return _plain(self._antenna_power.sum(axis=-1))

    @property
    def power_db(self) -> Any:
        return _plain(10 * np.log10(self.power))

    @property
    def peak_power(self) -> Any:
        """The power on the most loaded antenna."""
        return _plain(self._antenna_power.max(axis=-1))

    @property
    def peak_power_db(self) -> Any:
        return _plain(10 * np.log10(self.peak_power))

    @cached_property
    def outage(self) -> Reals:
        """``[..., users]``: the true outage of ``w``, estimated on first use.

        :func:`outage_probability` gives the same figures with their intervals.
        """
        model = {name: self.settings[name] for name in _MODEL if name in self.settings}
        estimate: Any = partial(outage_probability, impairments=self.impairments, **model)
        if not self.budget:
            return estimate(self.h, self.w, snr_db=self.snr_db).probability
        outages = [
            estimate(self.h[index], self.w[index], snr_db=snr_db).probability
            for index, snr_db in np.ndenumerate(self.snr_db)
        ]
        return np.reshape(outages, self.margin_db.shape)

    @property
    def _antenna_power(self) -> Reals:
        power = np.abs(self.w) ** 2
        return power.sum(axis=-1) if "groups" in self.settings else power

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.npz`` file for :func:`load_design`. The beamformer is its key ``w``."""
        record = {
            "settings": self.settings | self.budget,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "stop_reason": self.stop_reason,
        }
        plain = not self.budget and self.settings.keys() <= FORMAT_1_SETTINGS
        arrays: dict[str, Any] = {
            "format_version": 1 if plain else _FORMAT_VERSION,
            "w": self.w,
            "h": self.h,
            "margin_db": self.margin_db,
            "record": json.dumps(record),
        }
        if self.relaxation_power is not None:
            arrays["relaxation_power"] = self.relaxation_power
        if self.safety is not None:
            arrays |= {f"safety_{name}": value for name, value in asdict(self.safety).items()}
        with atomic_write(path) as unfinished, unfinished.open("wb") as file:
            np.savez(file, **arrays)


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read what :meth:`Design.save` wrote. Nothing is unpickled.

    Raises:
        ValueError: The file is no design, is damaged, or comes from a newer release.

    Example:
        >>> from precoders import design
        >>> design([[1, 1j]], method="direct", snr_db=10).save("d.npz")
        >>> load_design("d.npz").snr_db
        10.0
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_STORED_BYTES:
                raise ValueError(f"it unpacks to more than {_MAX_STORED_BYTES:,} bytes")
        with np.load(path, allow_pickle=False) as stored:
            return _from_stored(stored)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"cannot read {os.fspath(path)} as a saved design: {error}") from error


def _from_stored(stored: Any) -> Design:
    if not 1 <= (version := int(stored["format_version"])) <= _FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version} and this release reads versions 1 to "
            f"{_FORMAT_VERSION}; upgrade multicast-linksim"
        )
    record = json.loads(str(stored["record"]))
    settings = Settings(**record.pop("settings"))
    w, h = stored["w"], as_channel(stored["h"], settings.per_path, settings.combine)
    if "designed" in stored:  # `linksim design` keeps a row of NaN for a channel that failed.
        w = w[stored["designed"]]
    require_finite("w", w)
    batch = h.shape[: -len(channel_axes(settings.per_path, settings.combine))]
    if w.shape != (*batch, h.shape[-1], *[settings.streams] * (settings.groups is not None)):
        raise ValueError(f"w of shape {w.shape} does not fit h of shape {h.shape}")
    safety = None
    if "safety_confidence" in stored:
        safety = Safety(
            float(stored["safety_confidence"]),
            stored["safety_outage_bound"],
            stored["safety_draws"],
        )
    keywords = settings.as_dict()
    return Design(
        w=w,
        h=h,
        budget={name: keywords.pop(name) for name in BUDGETS if name in keywords},
        settings=keywords,
        margin_db=stored["margin_db"],
        relaxation_power=stored["relaxation_power"][()] if "relaxation_power" in stored else None,
        safety=safety,
        **record,
    )


def _plain(value: np.ndarray) -> Any:
    return value if value.ndim else float(value)
