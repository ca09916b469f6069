"""The result of a design, and its stored form."""

import json
import os
import zipfile
import zlib
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ._atomic import atomic_write
from ._inputs import Complexes, Reals, as_channel, require_finite
from ._outage import outage_probability
from ._problem import Safety
from ._settings import Settings

_FORMAT_VERSION = 1
_MAX_STORED_BYTES = 2**31
_MODEL = ("snr_db", "phase_std_deg", "noise_power", "phase_covariance_deg2", "per_path", "seed")


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A beamformer and what is known about it. The batch axes of ``h``, if any, lead.

    Attributes:
        w: ``[..., antennas]``. The transmitter sends ``w * s``.
        h: The channel that it was designed for.
        settings: The keyword arguments of :func:`design`, as plain Python values.
        margin_db: ``[..., users]``: how far each user's target could rise before the method's
            own constraint breaks.
        relaxation_power: Optimum of the method's semidefinite relaxation (a peak power under
            ``minimize="peak"``); None if it has none.
        safety: The verified guarantee of ``direct`` and ``margin``; None for other methods.
        iterations: Of the solver or the search, over the whole batch.
        seconds: Wall-clock time of the design.
        stop_reason: Why the search stopped.
    """

    w: Complexes
    h: Complexes = field(repr=False)
    settings: dict[str, Any]
    margin_db: Reals = field(repr=False)
    relaxation_power: Any
    safety: Safety | None = field(repr=False)
    iterations: int
    seconds: float
    stop_reason: str

    @property
    def method(self) -> str:
        return self.settings["method"]

    @property
    def snr_db(self) -> Any:
        """The SNR target: a float, or a list with one value per user."""
        return self.settings["snr_db"]

    @property
    def power(self) -> Any:
        """``||w||^2``, in the unit of ``noise_power``."""
        return _plain(np.sum(np.abs(self.w) ** 2, axis=-1))

    @property
    def power_db(self) -> Any:
        return _plain(10 * np.log10(self.power))

    @property
    def peak_power(self) -> Any:
        """The power on the most loaded antenna."""
        return _plain(np.max(np.abs(self.w) ** 2, axis=-1))

    @property
    def peak_power_db(self) -> Any:
        return _plain(10 * np.log10(self.peak_power))

    @cached_property
    def outage(self) -> Reals:
        """``[..., users]``: the true outage of ``w``, estimated on first use.

        :func:`outage_probability` gives the same figures with their intervals.
        """
        model = {name: self.settings[name] for name in _MODEL}
        return outage_probability(self.h, self.w, **model).probability

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.npz`` file for :func:`load_design`. The beamformer is its key ``w``."""
        record = {
            "settings": self.settings,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "stop_reason": self.stop_reason,
        }
        arrays: dict[str, Any] = {
            "format_version": _FORMAT_VERSION,
            "w": self.w,
            "h": self.h,
            "margin_db": self.margin_db,
            "record": json.dumps(record),
        }
        if self.relaxation_power is not None:
            arrays["relaxation_power"] = self.relaxation_power
        if self.safety is not None:
            arrays |= {f"safety_{name}": value for name, value in asdict(self.safety).items()}
        with atomic_write(path) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read what :meth:`Design.save` wrote. Nothing is unpickled.

    Raises:
        ValueError: The file is no design, is damaged, or comes from a newer release.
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
    if (version := int(stored["format_version"])) != _FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version} and this release reads version {_FORMAT_VERSION}; "
            "upgrade multicast-linksim"
        )
    record = json.loads(str(stored["record"]))
    settings = Settings(**record.pop("settings"))
    w, h = stored["w"], as_channel(stored["h"], settings.per_path)
    require_finite("w", w)
    if w.shape != (*h.shape[: -3 if settings.per_path else -2], h.shape[-1]):
        raise ValueError(f"w of shape {w.shape} does not fit h of shape {h.shape}")
    safety = None
    if "safety_confidence" in stored:
        safety = Safety(
            float(stored["safety_confidence"]),
            stored["safety_outage_bound"],
            stored["safety_draws"],
        )
    return Design(
        w=w,
        h=h,
        settings=settings.as_dict(),
        margin_db=stored["margin_db"],
        relaxation_power=stored["relaxation_power"][()] if "relaxation_power" in stored else None,
        safety=safety,
        **record,
    )


def _plain(value: np.ndarray) -> Any:
    return value if value.ndim else float(value)
