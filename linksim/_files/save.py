"""Writing beamformers for other programs, with the convention that they follow."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from precoders import Design, DesignError, atomic_write

from .channel_file import ChannelFile
from .saved_arrays import SavedArrays, arrays_to_save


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
    writers = {".npz": _write_npz, ".mat": _write_mat, ".csv": _write_csv}
    write = writers.get(path.suffix.lower())
    if write is None:
        raise ValueError(f"path must end in .npz, .mat or .csv, got {str(path)!r}")
    if source and path.exists():
        for original in filter(None, (source.path, source.second_path)):
            if original.exists() and path.samefile(original):
                raise ValueError(f"{path} is the channel file, and is not overwritten")
    saved = arrays_to_save(design, source)
    with atomic_write(path) as unfinished:
        write(unfinished, saved)


def _write_npz(path: Path, saved: SavedArrays) -> None:
    """The design's own stored form, with our arrays added to it or in place of its own."""
    stored: dict[str, Any] = {}
    if saved.designs:
        whole = saved.designs[0]
        if whole.w.ndim < len(saved.axes):  # It is the first of a list.
            whole = Design.stack(saved.designs)
        whole.save(path)
        with np.load(path) as archive:
            stored = dict(archive)
    stored.update(saved.arrays)
    with path.open("wb") as file:
        np.savez(file, **stored)


def _write_mat(path: Path, saved: SavedArrays) -> None:
    from scipy.io import savemat

    variables = saved.arrays | {"format_version": saved.version}
    if "failure" in variables:
        variables["failure"] = np.array(variables["failure"], object)  # A cell of texts.
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


def _write_csv(path: Path, saved: SavedArrays) -> None:
    """A row for each entry of w."""
    columns = {name: values.ravel().tolist() for name, values in _csv_columns(saved).items()}
    # A column holds the notes, since CSV has no comments that every reader skips.
    columns["note"] = _csv_notes(saved)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _csv_columns(saved: SavedArrays) -> dict[str, np.ndarray]:
    """Each column, in the shape of w."""
    arrays = saved.arrays
    w = arrays["w"]
    columns = dict(zip(saved.axes, np.indices(w.shape), strict=True))
    position_in_batch = columns.get("realization", np.zeros(w.shape, int))
    if "realization" in columns:
        columns["realization"] = arrays["realization"][position_in_batch]
    columns["real"] = w.real
    columns["imag"] = np.where(np.isnan(w), np.nan, w.imag)
    for name in ("phase_deg", "code", "state"):
        if name in arrays:
            columns[name] = arrays[name]
    if "rates" in arrays:
        group = columns.get("group", 0)
        columns["rate"] = np.atleast_2d(arrays["rates"])[position_in_batch, group]
    elif "snr_db" in arrays:
        columns["snr_db"] = arrays["snr_db"][position_in_batch]
    return columns


def _csv_notes(saved: SavedArrays) -> list[str]:
    """Each realisation has a note on its first row, and the very first holds the convention."""
    arrays = saved.arrays
    failures = arrays.get("failure", [""])
    notes = [""] * arrays["w"].size
    rows_per_realization = len(notes) // len(failures)
    for position, failure in enumerate(failures):
        first_row = position * rows_per_realization
        if failure:
            notes[first_row] = f"No design: {failure}"
        elif "rates" in arrays:
            snr_db = np.atleast_2d(arrays["snr_db"])[position]
            notes[first_row] = f"Each user's SINR in dB: {snr_db.tolist()}."
    notes[0] = f"Format {saved.version}. {arrays['convention']} {notes[0]}".strip()
    return notes
