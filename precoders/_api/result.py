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

from precoders._base.atomic import atomic_write
from precoders._base.inputs import Complexes, Reals, as_channel, require_finite
from precoders._methods.problem import Safety
from precoders._model.elements import subband_sizes
from precoders._model.impairments import Impairments
from precoders._model.rates import Rates
from precoders._outage.estimate import outage_probability

from .settings import BUDGETS, Settings, format_version

_FORMAT_VERSION = 3
_MAX_STORED_BYTES = 2**31
_OPTIONAL = {"relaxation_power": "relaxation_power", "states": "states", "_held_db": "held_db"}
_MODEL = ("noise_power", "per_path", "combine", "groups", "codeword", "subbands", "seed")
# The outage of a large codeword is estimated on fewer draws: about this many times its entries.
_OUTAGE_WORK = 2e10


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A beamformer and what is known about it. The batch axes of ``h``, if any, lead.

    Attributes:
        w: ``[..., antennas]``, and the transmitter sends ``w * s``. With ``groups`` it is
            ``[..., antennas, groups]``, and the transmitter sends ``w @ s``. With ``subbands`` it
            has an axis for them before the antennas.
        h: The channel that it was designed for.
        settings: The keyword arguments of :func:`design`, as plain Python values.
        budget: The limit given to :func:`design_for_budget`, by its keyword; otherwise empty.
        margin_db: ``[..., users]``: how far each user's noise could rise before the method's own
            constraint breaks; for a codeword or under a budget, how far its target could.
        relaxation_power: Optimum of the method's semidefinite relaxation (a peak power under
            ``minimize="peak"``); None if it has none.
        safety: The verified guarantee of ``direct`` and ``margin``; None for other methods.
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
    safety: Safety | None = field(repr=False)
    iterations: int
    seconds: float
    stop_reason: str
    states: np.ndarray | None = field(default=None, repr=False)
    _held_db: Reals | None = field(default=None, repr=False)

    @classmethod
    def stack(cls, designs: Sequence[Self], shape: tuple[int, ...] = (-1,)) -> Self:
        """Designs made with the same settings, as one batch."""

        def stacked(name: str) -> Any:
            values = [attrgetter(name)(each) for each in designs]
            return None if values[0] is None else np.reshape(values, (*shape, *np.shape(values[0])))

        first, margin_db = designs[0], stacked("margin_db")
        settings, safety = first.settings, first.safety
        if first.budget and first._held_db is None:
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
            states=stacked("states"),
            _held_db=stacked("_held_db"),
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
        Under ``"fair"`` and ``"sum"`` it is ``[..., users]``: what each user's group holds, or
        ``-inf`` for a user who gets nothing. For ``"wmmse"`` that is an estimate, not a guarantee.
        """
        if self._held_db is not None:
            return self._held_db
        if self.budget and self.margin_db.ndim > 1:
            return self.settings["snr_db"] + self.margin_db.min(axis=-1)
        return self.settings["snr_db"]

    @property
    def rates(self) -> Reals:
        """``[..., groups]``, in bits per symbol: ``log2(1 + SINR)``, or from ``rate_table``."""
        snr_db, users = self._snr_db_by_user, self.margin_db.shape[-1]
        group = np.array(self.settings.get("groups", [0] * users))
        member = (group == np.arange(group.max() + 1)[:, None]) & (snr_db[..., None, :] > -np.inf)
        held_db = np.where(member, snr_db[..., None, :], np.inf).min(axis=-1)
        table = self.settings.get("rate_table")
        rates = Rates.of(1, None, None, table and np.array(table))
        return rates.at(np.where(held_db < np.inf, held_db, -np.inf))

    @property
    def unserved(self) -> Any:
        """The users who get nothing: a list, or one for each channel of a batch."""

        def listed(nothing: np.ndarray) -> list[Any]:
            return [*map(listed, nothing)] if nothing.ndim > 1 else np.flatnonzero(nothing).tolist()

        group = self.settings.get("groups", [0] * self.margin_db.shape[-1])
        return listed((self._snr_db_by_user == -np.inf) | (self.rates[..., group] == 0))

    @property
    def model_keywords(self) -> dict[str, Any]:
        """Its channel model, for :func:`outage_probability` and :func:`held_snr_db`."""
        model = {name: self.settings[name] for name in _MODEL if name in self.settings}
        return model | {"impairments": self.impairments}

    @property
    def antenna_power(self) -> Reals:
        """``[..., antennas]``; for a codeword, like every power, the mean over its elements."""
        power = np.abs(self.w) ** 2
        power = power.sum(axis=-1) if "groups" in self.settings else power
        if "subbands" not in self.settings:
            return power
        sizes = subband_sizes(self.h.shape[self.margin_db.ndim], self.settings["subbands"])
        return np.average(power, axis=-2, weights=sizes)

    @property
    def power(self) -> Any:
        """``||w||^2``, in the unit of ``noise_power``."""
        return _plain(self.antenna_power.sum(axis=-1))

    @property
    def power_db(self) -> Any:
        return _plain(10 * np.log10(self.power))

    @property
    def peak_power(self) -> Any:
        """The power on the most loaded antenna."""
        return _plain(self.antenna_power.max(axis=-1))

    @property
    def peak_power_db(self) -> Any:
        return _plain(10 * np.log10(self.peak_power))

    @cached_property
    def outage(self) -> Reals:
        """``[..., users]``: the true outage of ``w``, estimated on first use.

        :func:`outage_probability` gives the same figures with their intervals.
        """
        batch, draws = self.margin_db.shape[:-1], 100_000
        if "codeword" in self.settings:
            draws = int(np.clip(_OUTAGE_WORK * np.prod(batch) / self.h.size, 1024, draws))
        estimate: Any = partial(outage_probability, draws=draws, **self.model_keywords)
        if not self.budget:
            return estimate(self.h, self.w, snr_db=self.snr_db).probability
        outages = [
            estimate(self.h[index], self.w[index], snr_db=self._snr_db_by_user[index]).probability
            for index in np.ndindex(*batch)
        ]
        return np.reshape(outages, self.margin_db.shape)

    @cached_property
    def _snr_db_by_user(self) -> Reals:
        common = self.budget and self._held_db is None
        snr_db = np.asarray(self.snr_db)[..., None] if common else self.snr_db
        return np.broadcast_to(snr_db, self.margin_db.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.npz`` file for :func:`load_design`. The beamformer is its key ``w``."""
        record = {
            "settings": self.settings | self.budget,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "stop_reason": self.stop_reason,
        }
        arrays: dict[str, Any] = {
            "format_version": format_version(self.settings | self.budget),
            "w": self.w,
            "h": self.h,
            "margin_db": self.margin_db,
            "record": json.dumps(record),
        }
        arrays |= {
            key: x for name, key in _OPTIONAL.items() if (x := getattr(self, name)) is not None
        }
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
    w, h = stored["w"], as_channel(stored["h"], *settings.layout, allow_blocked=settings.for_rates)
    if "designed" in stored:  # `linksim design` keeps a row of NaN for a channel that failed.
        w = w[stored["designed"]]
    require_finite("w", w)
    shape = h.shape[: -len(settings.axes)]
    if settings.subbands:
        shape += (len(subband_sizes(h.shape[len(shape) + 1], settings.subbands)),)
    if w.shape != (*shape, h.shape[-1], *[settings.streams] * (settings.groups is not None)):
        raise ValueError(f"w of shape {w.shape} does not fit h of shape {h.shape}")
    safety = None
    if "safety_confidence" in stored:
        safety = Safety(
            float(stored["safety_confidence"]),
            stored["safety_outage_bound"],
            stored["safety_draws"],
        )
    keywords = settings.as_dict()
    optional: dict[str, Any] = {
        name: stored[key][()] if key in stored else None for name, key in _OPTIONAL.items()
    }
    if settings.for_rates:
        del keywords["snr_db"]
        optional["_held_db"] = stored["held_db"]
    return Design(
        w=w,
        h=h,
        budget={name: keywords.pop(name) for name in BUDGETS if name in keywords},
        settings=keywords,
        margin_db=stored["margin_db"],
        safety=safety,
        **optional,
        **record,
    )


def _plain(value: np.ndarray) -> Any:
    return value if value.ndim else float(value)
