"""Fingerprints of all the code and values that a result may depend on.

The rule errs towards "changed": a whole file counts, and not only the part that computes.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import platform
import sys
from collections.abc import Callable, Iterator, Mapping, Set
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .arguments import OPERATIONAL
from .settings import RunSettings
from .sources import add_with_imports, digest, digest_code, digest_file, digest_library, is_own

PACKAGES = (
    *("multicast-linksim", "numpy", "scipy", "cvxpy", "scs", "numba", "keras"),
    *("sionna", "sionna-no-rt", "tensorflow", "torch"),
)
_DEEPEST = 150  # Objects within objects: deeper ones wait, to spare Python's stack.


def fingerprint(settings: Any, *functions: Callable[..., object] | None) -> dict[str, str]:
    """A digest of this library, of each file of the user's code, and of the values it can reach."""
    used = _Dependencies(settings, *functions)
    files = {name: digest_code(path) for name, path in used.files.items()}
    return {"multicast-linksim": digest_library()} | files | used.values


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


class _Dependencies:
    """What functions reach through their arguments, closures, globals and the settings' class.

    A pickle would not do: it holds a module's functions by name, and differs between processes.

    Attributes:
        files: The user's code, by its path below the folder that it is imported from.
        values: Digests, by the words in which to report a change.
    """

    def __init__(self, settings: Any, *functions: Callable[..., object] | None) -> None:
        self.files: dict[str, Path] = {}
        self.values: dict[str, str] = {}
        self._depth, self._waiting = 0, list[Any]([(type(settings), *functions)])
        # These two differ in every process, and SciPy's distributions all hold the second.
        self._seen = {id(each): (each, "") for each in (os.environ, np.random.mtrand._rand)}
        self.values["the values given to realize"] = digest(
            str([*map(self._digest, self._waiting)])
        )

    def _digest(self, value: Any) -> str:
        if type(value) in (str, bytes, int, float, complex, bool, type(None)):
            return repr(value)
        if id(value) not in self._seen:
            if self._depth == _DEEPEST:
                self._waiting.append(value)
                return ""
            self._depth += 1
            self._seen[id(value)] = value, ""  # Ends a circle, and keeps the id from being reused.
            parts = type(value).__name__, *map(self._digest, self._parts(value))
            self._seen[id(value)] = value, digest(" ".join(parts))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and self._enter(value.__globals__):
            return self._function(value)
        if isinstance(value, ModuleType):
            return [_public(vars(value)) if self._enter(vars(value)) else value.__name__]
        if isinstance(value, type):
            home = sys.modules.get(value.__module__)
            own = home is None or self._enter(vars(home))
            return [_public(vars(value)), value.__bases__] if own else [value.__qualname__]
        return [type(value), *self._state(value)]

    def _state(self, value: Any) -> Any:
        if isinstance(value, Path):
            return [digest_file(value) if value.is_file() else str(value)]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            content = hashlib.sha256(value.tobytes()).hexdigest()
            return str(value.dtype), value.shape, content
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, Set):
            return sorted(map(self._digest, value))
        if isinstance(value, Mapping | tuple | list):
            return value.items() if isinstance(value, Mapping) else value
        if dataclasses.is_dataclass(value) and hasattr(value, "__dict__"):
            return [each for each in vars(value).items() if not _is_incidental(value, each[0])]
        with contextlib.suppress(Exception):  # What cannot be pickled is known by its type alone.
            if isinstance(value, property | functools.cached_property):
                return [value.fget if isinstance(value, property) else value.func]
            if isinstance(value, FunctionType) or hasattr(value, "__wrapped__"):
                return getattr(value, "__qualname__", ""), getattr(value, "__wrapped__", None)
            for plain in ("tolist", "get_weights"):  # Their pickles hold addresses and dates.
                if hasattr(type(value), plain):
                    return [getattr(value, plain)()]
            return [[*x] if isinstance(x, Iterator) else x for x in value.__reduce_ex__(4)]
        return []

    def _function(self, function: FunctionType) -> list[Any]:
        code, names = function.__code__, sorted({*_names(function.__code__)})
        variables = dict(self._named(function.__globals__, names))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # Not yet assigned.
                variables[name] = cell.cell_contents
        for name, value in variables.items():
            if not callable(value) and not isinstance(value, ModuleType):
                label = f"the value of {name}"
                self.values[label] = digest(self.values.get(label, "") + self._digest(value))
        # A file's code is digested with the file. A notebook's has none.
        text = function.__qualname__ if os.path.isfile(_file(function.__globals__)) else code
        return [text, variables, function.__defaults__, function.__kwdefaults__, vars(function)]

    def _named(
        self, scope: Mapping[str, Any], names: list[str], within: tuple = ()
    ) -> Iterator[tuple[str, Any]]:
        """The variables of these names. Of the user's modules among them, too, only those."""
        for name in filter(scope.__contains__, names):
            if isinstance(value := scope[name], ModuleType) and self._enter(vars(value)):
                inside = self._named(
                    vars(value), [] if value in within else names, (*within, value)
                )
                yield from ((f"{name}.{inner}", each) for inner, each in inside)
            else:
                yield name, value

    def _enter(self, scope: Mapping[str, Any]) -> bool:
        """Whether these are the globals of the user's own code. If so, its file is noted."""
        name, path = scope.get("__name__") or "", Path(_file(scope))
        if not path.is_file():
            return name.partition(".")[0] not in sys.stdlib_module_names
        if own := is_own(path):
            depth = name.count(".") + (path.stem == "__init__")
            label = "/".join(path.parts[-1 - depth :])
            add_with_imports(path, label, scope.get("__package__"), self.files)
        return own


def _file(scope: Mapping[str, Any]) -> str:
    return scope.get("__file__") or ""


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


def _public(scope: Mapping[str, Any]) -> dict[str, Any]:
    """Without what Python keeps there for itself, such as line numbers."""
    return {k: v for k, v in scope.items() if k[:2] != "__" or isinstance(v, FunctionType)}


def _is_incidental(owner: Any, name: str) -> bool:
    return (
        isinstance(getattr(type(owner), name, None), functools.cached_property)
        or (isinstance(owner, RunSettings) and name in OPERATIONAL)
        or (name == "seconds" and type(owner).__module__.startswith("precoders."))
    )
