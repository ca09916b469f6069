"""Writing beamformers for other programs, with the convention that they follow."""

import csv
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from precoders import Design, DesignError, atomic_write
from precoders._shared import subband_sizes

from .channel import ChannelFile


def save_beamformer(
    path: str | os.PathLike[str],
    design: Design | Sequence[Design | DesignError],
    source: ChannelFile | None = None,
) -> None:
    """Write ``design.w`` as ``.npz``, ``.mat`` or ``.csv``, by the suffix of ``path``.

    Every format holds a sentence on how to apply w. The ``.npz`` also opens with
    :func:`precoders.load_design`. A failure leaves an earlier file as it was.

    Beside w stand, where the design has them: ``subband_elements``, the length of each sub-band;
    ``state``, each shifter's position in ``phase_states``; and under ``"fair"`` and ``"sum"``,
    ``rates`` for each group and ``snr_db`` for each user, with ``-inf`` for one who gets nothing.

    Args:
        path: Where to write.
        design: The design of a channel or of a batch, or what ``precoders.design_batch``
            returned. A realisation that failed keeps its place, with NaN for w.
        source: The file that the channel came from, to record how it was read and which of its
            users are served.

    Example:
        >>> import precoders
        >>> design = precoders.design([[1, 1j]], method="non-robust")
        >>> save_beamformer("w.npz", design)
        >>> np.load("w.npz")["w"].shape
        (2,)
    """
    path = Path(path)
    writer = {".npz": _write_npz, ".mat": _write_mat, ".csv": _write_csv}.get(path.suffix.lower())
    if writer is None:
        raise ValueError(f"path must end in .npz, .mat or .csv, got {str(path)!r}")
    if source and path.exists() and source.path.exists() and path.samefile(source.path):
        raise ValueError(f"{path} is the channel file, and is not overwritten")
    record = _record(design, source)
    with atomic_write(path) as partial:
        writer(partial, record)


@dataclass(frozen=True)
class _Record:
    """What a file is to hold.

    Attributes:
        axes: Those of w.
        designs: The whole design, or those of the realisations that have one; none if their users
            differ, as they then make no one Design.
    """

    arrays: dict[str, Any]
    axes: tuple[str, ...]
    designs: list[Design]

    @property
    def version(self) -> int:
        """Version 1 is a single stream's w for one channel; 2 adds groups and batches."""
        if self.arrays.keys() & {"subband_elements", "state", "rates"}:
            return 3
        return 1 if self.axes == ("antenna",) else 2


def _record(
    results: Design | Sequence[Design | DesignError], source: ChannelFile | None
) -> _Record:
    each = [results] if isinstance(results, Design) else list(results)
    if not (designs := [result for result in each if isinstance(result, Design)]):
        raise ValueError("there is no design to save: every realisation failed")
    first, settings = designs[0], designs[0].settings
    axes = (
        ("subband",) * ("subbands" in settings) + ("antenna",) + ("group",) * ("groups" in settings)
    )
    batch = (
        first.margin_db.shape[:-1]
        if isinstance(results, Design)
        else (len(each), *first.margin_db.shape[:-1])
    )
    if batch[1:]:
        raise ValueError(f"design must have at most one batch axis, but it has {batch}")
    if source and batch != source.h.shape[: source.realizations is not None]:
        shape = (*batch, *first.w.shape[-len(axes) :])
        raise ValueError(f"w of shape {shape} does not fit source.h of shape {source.h.shape}")
    failures = ["" if isinstance(result, Design) else str(result) for result in each]
    failures *= math.prod(batch) // len(each)
    designed = np.array([not failure for failure in failures])
    present = np.ones((len(designed), first.margin_db.shape[-1]), bool)
    if source:
        present = np.zeros((len(designed), source.users_in_file), bool)
        for position, row in enumerate(present):
            row[list(source.realization(position).users)] = True

    def gathered(name: str, filler: Any, rank: int) -> np.ndarray:
        """The designs' attribute of that many axes, with ``filler`` for those that failed."""
        shape = np.shape(getattr(first, name))[np.ndim(getattr(first, name)) - rank :]
        array = np.full((len(designed), *shape), filler)
        array[designed] = np.reshape([getattr(design, name) for design in designs], (-1, *shape))
        return array.reshape((*batch, *shape))

    def by_user(values: Callable[[Design], Any], filler: Any) -> np.ndarray:
        array = np.full(present.shape, filler)
        every = [np.broadcast_to(values(d), d.margin_db.shape).ravel() for d in designs]
        array[present & designed[:, None]] = np.concatenate(every)
        return array

    w, served = gathered("w", complex(np.nan), len(axes)), present & designed[:, None]
    arrays: dict[str, Any] = {"w": w, **_phases(w, settings)}
    sent = "w @ s, where s holds a symbol for each group" if "group" in axes else "w * s"
    notes = [f"Send x = {sent}, with w as stored (no conjugate); a user receives sum(h * x)."]
    if "subband" in axes:
        sizes = subband_sizes(first.h.shape[first.margin_db.ndim], settings["subbands"])
        arrays["subband_elements"] = sizes
        notes.append(f"Each sub-band has its own w, for runs of {sizes.tolist()} elements.")
    if "phase_states" in settings:
        arrays["state"] = gathered("states", -1, len(axes))
        notes.append("A shifter's state is its position among those given, counted from 0.")
    if settings.get("maximize", "worst") != "worst":
        snr_db = by_user(lambda design: design.snr_db, -np.inf)
        snr_db[~designed] = np.nan
        group = by_user(lambda design: design.settings.get("groups", 0), 0)
        arrays |= {"snr_db": snr_db.reshape(*batch, -1), "rates": gathered("rates", np.nan, 1)}
        rates = np.take_along_axis(np.atleast_2d(arrays["rates"]), group, axis=1)
        served &= (snr_db > -np.inf) & (rates > 0)
        notes.append("Rates are in bits per symbol, and an SINR of -inf dB is no service.")
    elif batch and first.budget:
        arrays["snr_db"] = gathered("snr_db", np.nan, 0)
    if source:
        notes.append(source.description)
    if (left_out := np.flatnonzero(~served.any(axis=0))).size:
        notes.append(f"Users not served, counted from 0: {left_out.tolist()}.")
    if "group" in axes:
        arrays["groups"] = by_user(lambda design: design.settings["groups"], -1).max(axis=0)
        notes.append(f"Each user's group: {arrays['groups'].tolist()}.")
    if batch:
        axes = ("realization", *axes)
        numbers = source.realizations if source else range(len(designed))
        arrays |= {"realization": np.array(numbers), "designed": designed, "failure": failures}
    if batch or "subband" in axes:
        failed = ", and NaN where a realisation has no design" * bool(batch)
        notes.append(f"w is [{', '.join(axes)}]{failed}.")
    arrays |= {"served": served.reshape(*batch, -1), "convention": " ".join(notes)}
    alike = (present[designed] == present[designed][0]).all()
    return _Record(arrays, axes, designs if alike else [])


def _phases(w: np.ndarray, settings: dict[str, Any]) -> dict[str, np.ndarray]:
    """What to set the phase shifters to. Code k of b bits turns by k * 360 / 2**b degrees."""
    degrees = np.angle(w, deg=True)
    if bits := settings.get("phase_bits"):
        codes = np.round(degrees / 360 * 2**bits) % 2**bits
        whole = np.where(np.isnan(w), -1, codes).astype(int)
        return {"phase_deg": codes * 360 / 2**bits, "code": whole}
    return {"phase_deg": degrees % 360} if settings.get("phase_only") else {}


def _write_npz(path: Path, record: _Record) -> None:
    stored: dict[str, Any] = {}
    if record.designs:
        first = record.designs[0]
        (first if first.w.ndim == len(record.axes) else Design.stack(record.designs)).save(path)
        with np.load(path) as archive:
            stored = dict(archive)
    with path.open("wb") as file:
        np.savez(file, **stored | record.arrays)


def _write_mat(path: Path, record: _Record) -> None:
    from scipy.io import savemat

    variables = record.arrays | {"format_version": record.version}
    if "failure" in variables:
        variables["failure"] = np.array(variables["failure"], object)  # A cell of texts.
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


def _write_csv(path: Path, record: _Record) -> None:
    arrays, w = record.arrays, record.arrays["w"]
    columns = dict(zip(record.axes, np.indices(w.shape), strict=True))
    columns |= {"real": w.real, "imag": np.where(np.isnan(w), np.nan, w.imag)}
    columns |= {name: arrays[name] for name in ("phase_deg", "code", "state") if name in arrays}
    # A column holds the notes, since CSV has no comments that every reader skips.
    failures = arrays.get("failure", [""])
    notes, rows = [""] * w.size, columns.get("realization", np.zeros(w.shape, int))
    firsts = [text and f"No design: {text}" for text in failures]
    if "realization" in columns:
        columns["realization"] = arrays["realization"][rows]
    if "rates" in arrays:
        columns["rate"] = np.atleast_2d(arrays["rates"])[rows, columns.get("group", 0)]
        each = zip(firsts, np.atleast_2d(arrays["snr_db"]).tolist(), strict=True)
        firsts = [text or f"Each user's SINR in dB: {snr_db}." for text, snr_db in each]
    elif "snr_db" in arrays:
        columns["snr_db"] = arrays["snr_db"][rows]
    notes[:: w.size // len(failures)] = firsts
    notes[0] = f"Format {record.version}. {arrays['convention']} {notes[0]}".strip()
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*columns, "note"])
        writer.writerows(
            zip(*(each.ravel().tolist() for each in columns.values()), notes, strict=True)
        )
