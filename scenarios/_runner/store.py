"""A run's finished realisations, one file each."""

import io
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import precoders

from .record import FORMAT_VERSION, Record, check_version
from .results import Failure, Results


def write_atomically(path: Path, content: bytes) -> None:
    with precoders.atomic_write(path) as partial:
        partial.write_bytes(content)


class StoredRealization(NamedTuple):
    """One file of a store. Its ``failures`` give the cause for each design that failed."""

    number: int
    arrays: dict[str, np.ndarray]
    failures: dict[str, str]


class Store:
    """The realisations of the run that ``record`` describes.

    Attributes:
        damaged: The files that were met and could not be read.
    """

    def __init__(self, folder: Path, record: Record) -> None:
        self.folder = folder
        self.record = record
        self.damaged: set[Path] = set()

    def indices(self) -> list[int]:
        names = (path.stem for path in self.folder.glob("realizations/*.npz"))
        return sorted({int(name) for name in names if name.isdecimal()})

    def save(self, index: int, result: Mapping[str, Any]) -> None:
        arrays = {name: np.asarray(value) for name, value in result.items() if name != "failures"}
        for name, array in arrays.items():
            if array.dtype.hasobject:
                raise ValueError(f"result {name!r} must be an array of numbers or of text")
        header = {
            "format_version": FORMAT_VERSION,
            "run_id": self.record["run_id"],
            "index": index,
            "failures": result.get("failures", {}),
        }
        content = io.BytesIO()
        np.savez(content, **arrays, _header=json.dumps(header))  # type: ignore[arg-type]
        write_atomically(self._path(index), content.getvalue())

    def finished(self, count: int) -> Iterator[StoredRealization]:
        """Each sound realisation among the first ``count``."""
        for index in self.indices():
            if index >= count:
                return
            path = self._path(index)
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as content:
                    arrays = dict(content)
                header = json.loads(arrays.pop("_header").item())
                version = int(header["format_version"])
            except Exception:  # Damage shows as a dozen kinds of error from zipfile and NumPy.
                self.damaged.add(path)
                continue
            check_version(path, version)
            if header.get("run_id") != self.record["run_id"] or header.get("index") != index:
                raise ValueError(f"{path} belongs to another run or realisation; move it away")
            yield StoredRealization(index, arrays, header["failures"])

    def results(self, count: int) -> Results:
        """The first ``count`` realisations, as arrays ``[realisations, ...]``.

        The arrays are filled file by file, so that no result is in memory twice.
        """
        indices: list[int] = []
        stacks: dict[str, np.ndarray] = {}
        failures: list[Failure] = []
        # A run may still be going on. What it stores from now on has no room here.
        stored = {index for index in self.indices() if index < count}
        for index, arrays, failed in self.finished(count):
            if index not in stored:
                continue
            if not indices:
                for name, array in arrays.items():
                    stacks[name] = np.zeros((len(stored), *array.shape), array.dtype)
            if self.record["resumed_across"]:  # A later release may store more than the first.
                stacks = {name: stack for name, stack in stacks.items() if name in arrays}
                arrays = {name: arrays[name] for name in stacks}
            _require_same_shapes(index, arrays, stacks)
            for name, array in arrays.items():
                wide_enough = np.result_type(stacks[name], array)
                stacks[name] = stacks[name].astype(wide_enough, copy=False)
                stacks[name][len(indices)] = array
            indices.append(index)
            failures += [Failure(index, design, cause) for design, cause in failed.items()]
        filled = {name: stack[: len(indices)] for name, stack in stacks.items()}
        return Results(indices, filled, failures)

    def _path(self, index: int) -> Path:
        return self.folder / "realizations" / f"{index:06d}.npz"


def _require_same_shapes(
    index: int, arrays: dict[str, np.ndarray], stacks: dict[str, np.ndarray]
) -> None:
    shapes = {name: array.shape for name, array in arrays.items()}
    expected = {name: stack.shape[1:] for name, stack in stacks.items()}
    if shapes != expected:
        raise ValueError(f"realisation {index} has other results than the first: {shapes}")
