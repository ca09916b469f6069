"""The digest of any Python value: the same in two processes if the value is the same.

A pickle would not do. It holds a module's functions by name, and differs between processes.
A value is instead taken apart, recursively, and its digest is that of its parts' digests.
"""

import contextlib
import copyreg
import dataclasses
import functools
import hashlib
import io
import os
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .arguments import OPERATIONAL
from .settings import RunSettings
from .sources import digest, digest_file

# The global variables of a module.
Scope = Mapping[str, Any]

_PLAIN_TYPES = (str, bytes, int, float, complex, bool, type(None))
# These differ in every process. SciPy's distributions all hold NumPy's global generator.
_PROCESS_STATE = (os.environ, np.random.mtrand._rand, vars(random)["_inst"])
# Objects that lie deeper than this within others wait their turn, to spare Python's stack.
_DEEPEST = 150


class ValueDigest:
    """The digest of one value, and what was met within it.

    A function's digest covers its code, defaults and closure, but not the global variables that
    it reads: those are values in their own right.

    Args:
        is_users: Whether a module is the user's. A function or class of any other module is
            known by its name alone.
        with_modules: Tell apart definitions that differ only in their module. Without it, a
            script has the same digests whether it is run or imported.
        read_files: Know a ``Path`` by the content of its file, and not by its name.

    Attributes:
        text: The digest.
        definitions: The user's functions, classes and modules within the value.
        files: The digest of each existing file to which a ``Path`` within the value points.
        unreadable: Why each part that could not be taken apart is known by its type alone.
    """

    def __init__(
        self,
        value: Any,
        is_users: Callable[[Scope], bool],
        with_modules: bool,
        read_files: bool = True,
    ) -> None:
        self.definitions: list[Any] = []
        self.files: dict[Path, str] = {}
        self.unreadable: list[str] = []
        self._is_users = is_users
        self._with_modules = with_modules
        self._read_files = read_files
        # Each object is kept with its digest, so that Python does not reuse its id.
        self._seen = {id(each): (each, "") for each in _PROCESS_STATE}
        self._waiting = [value]
        digests = [self._digest(each, depth=0) for each in self._waiting]  # The list may grow.
        self.text = digest(" ".join(digests))
        self._seen.clear()

    def _digest(self, value: Any, depth: int) -> str:
        if type(value) in _PLAIN_TYPES:
            return repr(value)
        if id(value) in self._seen:
            _, known = self._seen[id(value)]
            return known
        if depth == _DEEPEST:
            self._waiting.append(value)
            return ""
        self._seen[id(value)] = (value, "")  # This ends a circle of references.
        parts = [self._digest(part, depth + 1) for part in self._parts(value)]
        if isinstance(value, Set):
            parts.sort()
        text = digest(" ".join([type(value).__name__, *parts]))
        self._seen[id(value)] = (value, text)
        return text

    def _parts(self, value: Any) -> Iterable[Any]:
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            return self._class_parts(value)
        if isinstance(value, ModuleType):
            if self._is_users(vars(value)):
                self.definitions.append(value)
            return [value.__name__]
        return [type(value), *self._state(value)]

    def _function_parts(self, function: FunctionType) -> list[Any]:
        if not self._is_users(function.__globals__):
            return [function.__qualname__, getattr(function, "__wrapped__", None)]
        self.definitions.append(function)
        return [
            self._module_name(function),
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            closure_variables(function),
            vars(function),
        ]

    def _class_parts(self, cls: type) -> list[Any]:
        if not self._is_users_class(cls):
            return [cls.__qualname__]
        self.definitions.append(cls)
        return [self._module_name(cls), cls.__qualname__, cls.__bases__, own_variables(vars(cls))]

    def _is_users_class(self, cls: type) -> bool:
        module = sys.modules.get(cls.__module__)
        if module is not None:
            return self._is_users(vars(module))
        # A class without a module is from a file that was run and dropped, or from compiled code.
        return not any(base.__name__ == "pybind11_object" for base in cls.__mro__)

    def _module_name(self, definition: Any) -> str:
        return definition.__module__ if self._with_modules else ""

    def _state(self, value: Any) -> Iterable[Any]:
        """The parts of an object that is not a definition."""
        if isinstance(value, Path) and self._read_files and os.path.isfile(value):
            self.files[value] = digest_file(value)
            return [self.files[value]]
        if isinstance(value, Path):
            return [str(value)]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, Mapping):
            return value.items()
        if isinstance(value, Set | tuple | list):
            return value
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if dataclasses.is_dataclass(value) and hasattr(value, "__dict__"):
            return _attributes(value)
        if _holds_no_data(value):
            return []
        try:
            return _declared_state(value)
        except Exception as error:  # The object's own methods have run, and may raise anything.
            if self._is_users_class(type(value)) and hasattr(value, "__dict__"):
                return _attributes(value)
            self.unreadable.append(f"{type(value).__name__} ({error})")
            return []


def closure_variables(function: FunctionType) -> dict[str, Any]:
    variables = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable has not been assigned yet.
            variables[name] = cell.cell_contents
    return variables


def own_variables(scope: Scope) -> dict[str, Any]:
    """A module's or a class's variables, without what Python keeps there for itself."""
    return {
        name: value
        for name, value in scope.items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _declared_state(value: Any) -> list[Any]:
    """What an object says of its own content, as it would to ``pickle``."""
    if hasattr(value, "__wrapped__"):  # A cached or compiled function.
        return [value.__wrapped__]
    # The pickles of tensors and Keras models hold addresses and dates.
    if hasattr(type(value), "tolist"):
        return [value.tolist()]
    if hasattr(type(value), "get_weights"):
        return [value.get_weights()]
    reducer = copyreg.dispatch_table.get(type(value))  # Regular expressions, for example.
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _holds_no_data(value: Any) -> bool:
    """Locks and output streams cannot be pickled, and no result depends on them."""
    if isinstance(value, io.IOBase):
        return value.closed or not value.readable() or value is sys.stdout or value is sys.stderr
    return type(value).__module__ in ("_thread", "threading")


def _attributes(owner: Any) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in vars(owner).items() if not _is_incidental(owner, name)]


def _is_incidental(owner: Any, name: str) -> bool:
    """Whether an attribute may differ between two objects that give the same results."""
    if isinstance(getattr(type(owner), name, None), functools.cached_property):
        return True
    if isinstance(owner, RunSettings):
        return name in OPERATIONAL
    # A design records how long it took.
    return name == "seconds" and type(owner).__module__.startswith("precoders.")
