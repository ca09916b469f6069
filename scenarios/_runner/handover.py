"""Making a worker compute with the caller's code and values.

A function of the running script travels to a worker as a copy, with the globals that it reads.
A function of any other module travels as a name. The worker then imports that module afresh, and
would miss whatever the caller has assigned to its variables, or has read into them from a file.

So the caller packs every variable that its functions can reach, with a digest. The worker imports
the modules, and replaces each variable whose digest differs. If it cannot, it stops the run and
names the variable.
"""

import contextlib
import functools
import importlib
import linecache
import pickle
import random
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Set
from dataclasses import dataclass
from importlib import abc, machinery, util
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from .dependencies import Dependencies, FoundVariable
from .digests import Scope, ValueDigest
from .methods import loaded_methods, receive_methods
from .sources import NUMERICAL_PACKAGES, digest_code, digest_library, module_of, top_package

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_MISSING = object()


class PackedVariable(NamedTuple):
    """The caller's value of one variable of a module.

    Attributes:
        name: ``GAIN``, or ``Config.gain`` for an attribute of a class.
        digest: With each ``Path`` in it known by its file's content. A worker may have that file
            in another place.
        digest_by_path: With each known by its name. A worker may not need the file, and lack it.
        pickled: The value, or None if it cannot be pickled.
        obstacle: Why it cannot.
    """

    name: str
    digest: str
    digest_by_path: str
    pickled: bytes | None
    obstacle: str


class SourceFile(NamedTuple):
    """One of the user's files. Its ``content`` is None if a worker must have a copy of its own."""

    path: str
    digest: str
    content: bytes | None


@dataclass(frozen=True)
class Handover:
    """What a worker needs for a run, besides its tasks. Each worker is sent it once.

    Attributes:
        library: The digest of this library.
        code: The user's files, by their paths below the folders from which they are imported.
        data_files: The digests of the files to which a ``Path`` among the variables points.
        variables: By the name of their module.
        modules: The names of the modules that count as the user's.
        late_modules: Those of them that are imported inside functions.
        methods: The pickled functions of ``--methods``.
    """

    library: str
    code: dict[str, SourceFile]
    data_files: dict[str, str]
    variables: dict[str, list[PackedVariable]]
    modules: frozenset[str]
    late_modules: frozenset[str]
    methods: bytes


def pack(settings: Any, realize: Callable[..., object]) -> Handover:
    """In the caller: collect what ``realize``, the settings' class and the methods depend on."""
    methods = loaded_methods(settings)
    used = Dependencies((type(settings), realize, methods), methods.values(), with_modules=True)

    variables = defaultdict(list)
    data_files: dict[str, str] = {}
    for variable in used.variables:
        _warn_of_generator(variable)
        data_files |= {str(path): content for path, content in variable.digest.files.items()}
        if _is_found_by_name(variable):
            variables[variable.scope["__name__"]].append(_packed(variable, used.modules))

    # The script travels with each task, whatever file of its name a worker has.
    script = getattr(sys.modules["__main__"], "__file__", None)
    code = {
        label: _source_file(label, path)
        for label, path in used.files.items()
        if script is None or path != Path(script)
    }

    return Handover(
        library=digest_library(),
        code=code,
        data_files=data_files,
        variables=dict(variables),
        modules=frozenset(used.modules),
        late_modules=frozenset(used.late_modules),
        methods=cloudpickle.dumps(methods),
    )


def _is_found_by_name(variable: FoundVariable) -> bool:
    """Whether a worker would take this variable from its own import of the module."""
    name = variable.scope.get("__name__")
    if variable.in_closure or name == "__main__" or name not in sys.modules:
        return False
    return vars(sys.modules[name]) is variable.scope


def _packed(variable: FoundVariable, modules: Set[str]) -> PackedVariable:
    digest = variable.digest.text
    digest_by_path = digest
    if variable.digest.files:
        digest_by_path = _digest(variable.value, modules, read_files=False)
    try:
        pickled = cloudpickle.dumps(variable.value)
    except Exception as error:  # It is reported if a worker's own value turns out to differ.
        return PackedVariable(variable.name, digest, digest_by_path, None, str(error))
    return PackedVariable(variable.name, digest, digest_by_path, pickled, "")


def _digest(value: Any, modules: Set[str], read_files: bool) -> str:
    """A value's digest, given the names of the user's modules."""

    def is_users(scope: Scope) -> bool:
        return (scope.get("__name__") or "") in modules

    return ValueDigest(value, is_users, with_modules=True, read_files=read_files).text


def _source_file(label: str, path: Path) -> SourceFile:
    travels = path.suffix == ".py" and top_package(module_of(label)) not in NUMERICAL_PACKAGES
    return SourceFile(str(path), digest_code(path), path.read_bytes() if travels else None)


def _warn_of_generator(variable: FoundVariable) -> None:
    if isinstance(variable.value, _GENERATORS):
        warnings.warn(
            f"{variable.name} is a random generator that lives outside the functions. Workers "
            "start from copies of it, so realisations may repeat each other's draws. Draw from "
            "the generator that realize is given, or make one inside the function",
            stacklevel=2,
        )


class WorkerSession:
    """In a worker: one run, computed with the caller's code and values."""

    def __init__(self, handover: Handover) -> None:
        self._modules = handover.modules
        self._late_modules = handover.late_modules
        self._pending = dict(handover.variables)
        self._methods = handover.methods
        self._is_prepared = False
        # The holder, name and former value of each variable that was replaced.
        self._replaced: list[tuple[Any, str, Any]] = []
        # It comes last, so that a worker's own copy of a module finds the data files beside it.
        self._importer = _TravelledCode(handover.code)
        sys.meta_path.append(self._importer)

    def call(self, task: bytes) -> Any:
        """Compute a pickled function of its arguments. To unpickle it is to import its modules."""
        if not self._is_prepared:
            receive_methods(pickle.loads(self._methods))
            for name in sorted(self._late_modules):
                # A function that does need the module will raise this error itself.
                with contextlib.suppress(ImportError):
                    importlib.import_module(name)
            self._is_prepared = True
        function, arguments = pickle.loads(task)
        self._adopt_variables()
        return function(*arguments)

    def close(self) -> None:
        """Leave the worker as it was found, since some modules stay loaded for the next run."""
        sys.meta_path.remove(self._importer)
        for holder, name, former in reversed(self._replaced):
            if former is _MISSING:
                delattr(holder, name)
            else:
                setattr(holder, name, former)

    def _adopt_variables(self) -> None:
        """Give the modules that are imported the caller's values. That may import further ones."""
        adopted: list[str] = []
        unsettled = []
        while True:
            imported = [name for name in self._pending if name in sys.modules]
            new = [name for name in imported if name not in adopted]
            if not new:
                break
            adopted += new
            for module in new:
                for variable in self._pending[module]:
                    obstacle = self._adopt(module, variable)
                    if obstacle:
                        unsettled.append((module, variable, obstacle))

        # A class differs only until its attributes have been replaced, so look once more.
        for module, variable, obstacle in unsettled:
            if self._differs(module, variable):
                raise ValueError(
                    f"a worker's {module}.{variable.name} differs from yours, and cannot be "
                    f"replaced: {obstacle}"
                )
        for module in adopted:
            del self._pending[module]

    def _adopt(self, module: str, variable: PackedVariable) -> str:
        """Replace a variable if it differs. The result says why that failed, or is empty."""
        if not self._differs(module, variable):
            return ""
        if variable.pickled is None:
            return variable.obstacle
        try:
            holder, name = _holder(module, variable.name)
            value = pickle.loads(variable.pickled)
            former = vars(holder).get(name, _MISSING)
            if value is former:  # It has travelled as a name.
                return (
                    "its code, a default argument or a value in its closure is another. If you "
                    "have edited its file, restart Python; else keep that value in a global"
                )
            setattr(holder, name, value)
            self._replaced.append((holder, name, former))
        except Exception as error:  # Unpickling runs the user's code, which may raise anything.
            return f"{type(error).__name__}: {error}"
        return ""

    def _differs(self, module: str, variable: PackedVariable) -> bool:
        try:
            holder, name = _holder(module, variable.name)
            value = vars(holder)[name]
        except (AttributeError, KeyError):
            return True
        if _digest(value, self._modules, read_files=False) == variable.digest_by_path:
            return False
        return _digest(value, self._modules, read_files=True) != variable.digest


def _holder(module: str, variable_name: str) -> tuple[Any, str]:
    """The module or class that holds a variable, and the variable's name there."""
    *classes, name = variable_name.split(".")
    return functools.reduce(getattr, classes, sys.modules[module]), name


class _TravelledCode(abc.MetaPathFinder, abc.Loader):
    """Imports the user's modules from the source that came with the run."""

    def __init__(self, code: dict[str, SourceFile]) -> None:
        self._files = {
            module_of(label): file for label, file in code.items() if file.content is not None
        }

    def find_spec(self, name: str, *_: Any, **__: Any) -> machinery.ModuleSpec | None:
        is_package = any(other.startswith(f"{name}.") for other in self._files)
        if name in self._files:
            is_package |= Path(self._files[name].path).stem == "__init__"
        elif not is_package:
            return None
        return machinery.ModuleSpec(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ not in self._files:  # A folder without an __init__.py.
            return
        file = self._files[module.__name__]
        text = util.decode_source(file.content or b"")
        module.__file__ = file.path
        # With this entry, a traceback shows the lines although the file is not here.
        linecache.cache[file.path] = (len(text), None, text.splitlines(keepends=True), file.path)
        exec(compile(text, file.path, "exec", dont_inherit=True), vars(module))
