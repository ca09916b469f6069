"""What a beamformer's file holds, in any format.

The arrays follow the channel's file: they have a row for each of its realisations, designed or not,
and an entry for each of its users, served or not.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from precoders import Design, DesignError
from precoders._shared import subband_sizes

from .channel_file import ChannelFile


@dataclass(frozen=True)
class SavedArrays:
    """The content of a beamformer's file.

    Attributes:
        arrays: By the names under which they are stored.
        axes: Those of w.
        designs: The whole design, or those of the realisations that have one. There are none if
            their users differ, as they then make no one ``Design``.
    """

    arrays: dict[str, Any]
    axes: tuple[str, ...]
    designs: list[Design]

    @property
    def version(self) -> int:
        """The oldest format that can hold it: 2 added groups and batches, and 3 these arrays."""
        if self.arrays.keys() & {"subband_elements", "state", "rates"}:
            return 3
        return 1 if self.axes == ("antenna",) else 2


class _DesignedRealizations:
    """Designs and failures, as arrays with a row for each realisation. One channel has one row.

    Attributes:
        designs: Those that succeeded. One of them may itself be the whole batch.
        batch: ``(realizations,)``, or empty for one channel.
        failures: For each row, why it has no design; empty if it has one.
        is_designed: ``[rows]``.
        is_in_design: ``[rows, users in the file]``: false for a user who was left out.
    """

    def __init__(
        self, results: Design | Sequence[Design | DesignError], source: ChannelFile | None
    ) -> None:
        listed = [results] if isinstance(results, Design) else list(results)
        self.designs = [each for each in listed if isinstance(each, Design)]
        if not self.designs:
            raise ValueError("there is no design to save: every realisation failed")
        *own_batch, users = self.designs[0].margin_db.shape
        self.batch = tuple(own_batch) if isinstance(results, Design) else (len(listed), *own_batch)
        if len(self.batch) > 1:
            raise ValueError(f"design must have at most one batch axis, but it has {self.batch}")
        rows = math.prod(self.batch)

        if isinstance(results, Design):
            self.failures = [""] * rows
        else:
            self.failures = ["" if isinstance(each, Design) else str(each) for each in listed]
        self.is_designed = np.array([not failure for failure in self.failures])

        if source is None:
            self.is_in_design = np.ones((rows, users), bool)
            return
        source_batch = () if source.realizations is None else (len(source.h),)
        if self.batch != source_batch:
            shape = (*self.batch, *self.designs[0].w.shape[len(own_batch) :])
            raise ValueError(f"w of shape {shape} does not fit source.h of shape {source.h.shape}")
        self.is_in_design = np.zeros((rows, source.users_in_file), bool)
        for row in range(rows):
            self.is_in_design[row, list(source.realization(row).users)] = True

    @property
    def have_the_same_users(self) -> bool:
        users = self.is_in_design[self.is_designed]
        return bool((users == users[0]).all())

    def by_row(self, value_of: Callable[[Design], Any], filler: Any) -> np.ndarray:
        """``[rows, ...]``, with ``filler`` in the rows that failed."""
        first = self.designs[0]
        own_batch_axes = first.margin_db.ndim - 1
        shape = np.shape(value_of(first))[own_batch_axes:]
        array = np.full((len(self.is_designed), *shape), filler)
        array[self.is_designed] = np.reshape([*map(value_of, self.designs)], (-1, *shape))
        return array

    def by_user(self, value_of: Callable[[Design], Any], filler: Any) -> np.ndarray:
        """``[rows, users in the file]``, with ``filler`` for each user who has no design."""
        values = [np.broadcast_to(value_of(each), each.margin_db.shape) for each in self.designs]
        array = np.full(self.is_in_design.shape, filler)
        array[self.is_in_design & self.is_designed[:, None]] = np.concatenate(values, axis=None)
        return array


def arrays_to_save(
    results: Design | Sequence[Design | DesignError], source: ChannelFile | None
) -> SavedArrays:
    found = _DesignedRealizations(results, source)
    first = found.designs[0]
    settings = first.settings
    is_present = {
        "realization": bool(found.batch),
        "subband": "subbands" in settings,
        "antenna": True,
        "group": "groups" in settings,
    }
    axes = tuple(filter(is_present.get, is_present))

    # The arrays that have a row for each realisation.
    w = found.by_row(lambda design: design.w, complex(np.nan))
    by_row = {"w": w, **_shifter_settings(w, settings)}
    if "phase_states" in settings:
        by_row["state"] = found.by_row(lambda design: design.states, -1)
    by_row["served"] = found.is_in_design & found.is_designed[:, None]
    if settings.get("maximize", "worst") != "worst":
        snr_db = found.by_user(lambda design: design.snr_db, -np.inf)
        snr_db[~found.is_designed] = np.nan
        rates = found.by_row(lambda design: design.rates, np.nan)
        group = found.by_user(lambda design: design.settings.get("groups", 0), 0)
        by_row["served"] &= (snr_db > -np.inf) & (np.take_along_axis(rates, group, axis=1) > 0)
        by_row |= {"snr_db": snr_db, "rates": rates}
    elif found.batch and first.budget:
        by_row["snr_db"] = found.by_row(lambda design: design.snr_db, np.nan)

    arrays: dict[str, Any] = dict(by_row)
    if found.batch:
        numbers = source.realizations if source else range(len(w))
        arrays["realization"] = np.array(numbers)
        arrays["designed"] = found.is_designed
        arrays["failure"] = found.failures
    else:
        arrays = {name: only_row for name, (only_row,) in by_row.items()}
    if "subband" in axes:
        elements = first.h.shape[first.margin_db.ndim]  # That axis follows the users.
        arrays["subband_elements"] = subband_sizes(elements, settings["subbands"])
    if "group" in axes:
        arrays["groups"] = found.by_user(lambda design: design.settings["groups"], -1).max(axis=0)
    arrays["convention"] = _convention(arrays, axes, source)
    return SavedArrays(arrays, axes, found.designs if found.have_the_same_users else [])


def _shifter_settings(w: np.ndarray, settings: dict[str, Any]) -> dict[str, np.ndarray]:
    """What to set the phase shifters to. Code k of b bits rotates by k * 360 / 2**b degrees."""
    degrees = np.angle(w, deg=True)
    if settings.get("phase_bits"):
        states = 2 ** settings["phase_bits"]
        codes = np.round(degrees / 360 * states) % states
        return {
            "phase_deg": codes * 360 / states,
            "code": np.where(np.isnan(w), -1, codes).astype(int),
        }
    if settings.get("phase_only"):
        return {"phase_deg": degrees % 360}
    return {}


def _convention(arrays: dict[str, Any], axes: tuple[str, ...], source: ChannelFile | None) -> str:
    """How to apply w and read the other arrays, in words."""
    sent = "w @ s, where s holds a symbol for each group" if "group" in axes else "w * s"
    notes = [f"Send x = {sent}, with w as stored (no conjugate); a user receives sum(h * x)."]
    if "subband" in axes:
        sizes = arrays["subband_elements"].tolist()
        notes.append(f"Each sub-band has its own w, for runs of {sizes} elements.")
    if "state" in arrays:
        notes.append("A shifter's state is its position among those given, counted from 0.")
    if "rates" in arrays:
        notes.append("Rates are in bits per symbol, and an SINR of -inf dB is no service.")
    if source:
        notes.append(source.description)
    never_served = np.flatnonzero(~np.atleast_2d(arrays["served"]).any(axis=0))
    if never_served.size:
        notes.append(f"Users not served, counted from 0: {never_served.tolist()}.")
    if "group" in axes:
        notes.append(f"Each user's group: {arrays['groups'].tolist()}.")
    if "realization" in axes:
        notes.append(f"w is [{', '.join(axes)}], and NaN where a realisation has no design.")
    elif "subband" in axes:
        notes.append(f"w is [{', '.join(axes)}].")
    return " ".join(notes)
