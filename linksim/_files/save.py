"""Writing beamformers for other programs, with the convention that they follow."""

import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from precoders import Design, DesignError, atomic_write

from .channel import ChannelFile


def save_beamformer(
    path: str | os.PathLike[str],
    design: Design | Sequence[Design | DesignError],
    source: ChannelFile | None = None,
) -> None:
    """Write ``design.w`` as ``.npz``, ``.mat`` or ``.csv``, by the suffix of ``path``.

    Every format holds a sentence on how to apply w. The ``.npz`` also opens with
    :func:`precoders.load_design`. A failure leaves an earlier file as it was.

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
        designs: The whole design, or those of the realisations that have one.
    """

    arrays: dict[str, Any]
    axes: tuple[str, ...]
    designs: list[Design]

    @property
    def version(self) -> int:
        """Version 1 is a single stream's w for one channel."""
        return 1 if self.axes == ("antenna",) else 2


def _record(
    results: Design | Sequence[Design | DesignError], source: ChannelFile | None
) -> _Record:
    each = [results] if isinstance(results, Design) else list(results)
    if not (designs := [result for result in each if isinstance(result, Design)]):
        raise ValueError("there is no design to save: every realisation failed")
    first, groups = designs[0], designs[0].settings.get("groups")
    axes: tuple[str, ...] = ("antenna",) if groups is None else ("antenna", "group")
    if isinstance(results, Design):
        w, failures = results.w, [""] * len(results.w)
    else:
        w = np.array(
            [r.w if isinstance(r, Design) else np.full_like(first.w, np.nan) for r in each]
        )
        failures = ["" if isinstance(result, Design) else str(result) for result in each]
    if w.ndim > len(axes) + 1:
        raise ValueError(f"design must have at most one batch axis, but w has shape {w.shape}")
    count = len(w) if w.ndim > len(axes) else None
    if source and count != (source.realizations and len(source.realizations)):
        raise ValueError(f"w of shape {w.shape} does not fit source.h of shape {source.h.shape}")

    sent = "w * s" if groups is None else "w @ s, where s holds a symbol for each group"
    convention = f"Send x = {sent}, with w as stored (no conjugate); a user receives sum(h * x)."
    arrays: dict[str, Any] = {"w": w, **_phases(w, first.settings)}
    served = np.ones((count or 1, first.margin_db.shape[-1]), bool)
    if source:
        served = np.zeros((count or 1, source.users_in_file), bool)
        for position, row in enumerate(served):
            row[list(source.realization(position).users)] = True
        convention += f" {source.description}"
        if (left_out := np.flatnonzero(~served.any(axis=0))).size:
            convention += f" Users not served, counted from 0: {left_out.tolist()}."
    if groups is not None:
        arrays["groups"] = np.full(served.shape[1], -1)
        rows = [k for k, result in enumerate(each) if isinstance(result, Design)]
        for position, design in zip(rows, designs, strict=True):
            arrays["groups"][served[position]] = design.settings["groups"]
        convention += f" Each user's group: {arrays['groups'].tolist()}."
    if count:
        axes = ("realization", *axes)
        designed = np.array([not failure for failure in failures])
        served &= designed[:, None]
        numbers = source.realizations if source else range(count)
        arrays |= {"realization": np.array(numbers), "designed": designed, "failure": failures}
        if first.budget:
            arrays["snr_db"] = np.full(count, np.nan)
            arrays["snr_db"][designed] = np.hstack([each.snr_db for each in designs])
        convention += f" w is [{', '.join(axes)}], and NaN where a realisation has no design."
    arrays |= {"served": served if count else served[0], "convention": convention}
    return _Record(arrays, axes, designs)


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
    served = record.arrays["served"][record.arrays.get("designed", None)]
    # Realisations that serve different users make no one Design.
    if (served == served[0]).all():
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
    columns |= {name: arrays[name] for name in ("phase_deg", "code") if name in arrays}
    # A column holds the notes, since CSV has no comments that every reader skips.
    notes = [""] * w.size
    if "realization" in columns:
        rows = columns["realization"]
        columns |= {
            name: arrays[name][rows] for name in ("realization", "snr_db") if name in arrays
        }
        notes[:: w[0].size] = [text and f"No design: {text}" for text in arrays["failure"]]
    notes[0] = f"Format {record.version}. {arrays['convention']} {notes[0]}".strip()
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*columns, "note"])
        writer.writerows(
            zip(*(each.ravel().tolist() for each in columns.values()), notes, strict=True)
        )
