"""Writing a beamformer for other programs, with the convention that it follows."""

import csv
import os
import zipfile
from pathlib import Path

import numpy as np

from precoders import Design, atomic_write

from .channel import ChannelFile

_FORMAT_VERSION = 1


def save_beamformer(
    path: str | os.PathLike[str], design: Design, source: ChannelFile | None = None
) -> None:
    """Write ``design.w`` as ``.npz``, ``.mat`` or ``.csv``, by the suffix of ``path``.

    Every format holds a sentence on how to apply w. The ``.npz`` also opens with
    :func:`precoders.load_design`. A failure leaves an earlier file as it was.

    Args:
        path: Where to write.
        design: The design of one channel.
        source: The file that the channel came from, to record how it was read and which of its
            users are served.
    """
    path = Path(path)
    writer = {".npz": _write_npz, ".mat": _write_mat, ".csv": _write_csv}.get(path.suffix.lower())
    if writer is None:
        raise ValueError(f"path must end in .npz, .mat or .csv, got {str(path)!r}")
    if design.w.ndim != 1:
        raise ValueError(f"design must be of one channel, but w has shape {design.w.shape}")
    convention = "Send x = w * s, with w as stored (no conjugate); a user receives sum(h * x)."
    served = np.ones(len(design.h), bool)
    if source is not None:
        if path.exists() and source.path.exists() and path.samefile(source.path):
            raise ValueError(f"{path} is the channel file, and is not overwritten")
        served = np.isin(np.arange(len({*source.users, *source.blocked})), source.users)
        convention += f" {source.description}"
        if not served.all():
            convention += f" Users not served, counted from 0: {np.flatnonzero(~served).tolist()}."
    with atomic_write(path) as partial:
        writer(partial, design, convention, served)


def _write_npz(path: Path, design: Design, convention: str, served: np.ndarray) -> None:
    design.save(path)
    with zipfile.ZipFile(path, "a") as archive:
        for name, value in {"convention": np.array(convention), "served": served}.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, value)


def _write_mat(path: Path, design: Design, convention: str, served: np.ndarray) -> None:
    from scipy.io import savemat

    variables = {"w": design.w, "convention": convention, "served": served}
    with path.open("wb") as file:
        savemat(file, variables | {"format_version": _FORMAT_VERSION}, oned_as="column")


def _write_csv(path: Path, design: Design, convention: str, served: np.ndarray) -> None:
    # A column holds the note, since CSV has no comments that every reader skips.
    notes = {0: f"Format {_FORMAT_VERSION}. {convention}"}
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["antenna", "real", "imag", "note"])
        writer.writerows([k, w.real, w.imag, notes.get(k)] for k, w in enumerate(design.w.tolist()))
