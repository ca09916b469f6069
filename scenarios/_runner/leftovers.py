"""A Dask worker outlives its runs, and what one run leaves there must not answer the next.

At the start of a run the worker forgets the user's modules, so that they are imported afresh.
It then checks that the code which it keeps, or finds on its own path, is the caller's.
"""

import contextlib
import importlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from . import workers
from .handover import Handover, WorkerSession
from .sources import (
    LIBRARY,
    NUMERICAL_PACKAGES,
    digest_code,
    digest_file,
    digest_library,
    files_below,
    is_own,
    module_of,
    package_roots,
    top_package,
)

# A Dask worker may have several threads, but Sionna has one generator per process.
_ONE_AT_A_TIME = threading.Lock()
# The packages that the worker itself was started with.
_THERE_BEFORE = frozenset(map(top_package, sys.modules.copy()))

_run_id: str | None = None
_session: WorkerSession | None = None
# For each module that is loaded: its file, and when that was written.
_loaded: dict[str, tuple[str, int | None]] = {}
# The user's packages in earlier runs. A method's package is among them even if it is installed.
_users_packages: set[str] = set()


def call(run_id: str, handover: Handover, task: bytes) -> Any:
    """Compute a pickled task of a run, after clearing what another run has left."""
    with _ONE_AT_A_TIME:
        try:
            return _session_of(run_id, handover).call(task)
        finally:
            _note_loaded_modules()


def _session_of(run_id: str, handover: Handover) -> WorkerSession:
    global _run_id, _session
    if _session is not None and run_id == _run_id:
        return _session
    if _session is not None:
        _session.close()
        _session = None
    workers.forget_run()
    _forget_users_modules(handover)
    _require_same_files(handover)
    _run_id = run_id
    _session = WorkerSession(handover)
    return _session


def _note_loaded_modules() -> None:
    for name, module in sys.modules.copy().items():
        if name not in _loaded:
            file = getattr(module, "__dict__", {}).get("__file__") or ""
            _loaded[name] = (file, _time_written(file))


def _forget_users_modules(handover: Handover) -> None:
    _users_packages.update(_packages_in(handover))
    own = {top_package(name) for name, (file, _) in _loaded.items() if file and is_own(file)}
    candidates = (_users_packages | (own - _THERE_BEFORE)) - {*LIBRARY, *NUMERICAL_PACKAGES}
    packages = _without_those_in_use(candidates)
    for name in sys.modules.copy():
        if top_package(name) in packages:
            _remove_bytecode(sys.modules.pop(name))
            _loaded.pop(name, None)
    importlib.invalidate_caches()


def _without_those_in_use(packages: set[str]) -> set[str]:
    """Leave out each package that has compiled parts, or to which a module that stays refers.

    Importing such a package again would make a second copy of each of its classes, and the module
    that stays would not accept their instances.
    """
    modules = sys.modules.copy()
    compiled = [name for name, (file, _) in _loaded.items() if file.endswith((".so", ".pyd"))]
    packages = packages - set(map(top_package, compiled))
    while packages:
        staying = [module for name, module in modules.items() if top_package(name) not in packages]
        in_use = {package for module in staying for package in _packages_used_by(module)}
        if not packages & in_use:
            break
        packages -= in_use
    return packages


def _packages_used_by(module: Any) -> Iterator[str]:
    for value in list(getattr(module, "__dict__", {}).values()):
        # isinstance would wake the lazy proxies that some packages keep among their globals.
        if type(value) is ModuleType:
            yield top_package(vars(value).get("__name__", ""))
        elif issubclass(type(value), type | FunctionType):
            yield top_package(str(getattr(value, "__module__", "")))


def _remove_bytecode(module: Any) -> None:
    """Python takes cached bytecode for current if an edit kept the size and the second."""
    cached = getattr(module, "__dict__", {}).get("__cached__")
    if cached:
        with contextlib.suppress(OSError):  # Another worker was first, or none was written.
            os.remove(cached)


def _require_same_files(handover: Handover) -> None:
    if digest_library() != handover.library:
        raise _another_release("multicast-linksim")
    for package in sorted(_packages_in(handover)):
        for root in package_roots(package):
            for label, file in files_below(root).items():
                if label in handover.code and digest_code(file) != handover.code[label].digest:
                    raise _another_release(label)
    for file_name, written in _loaded.values():
        if written != _time_written(file_name):
            raise ValueError(
                f"{file_name} has changed since a Dask worker loaded it: restart the workers"
            )
    for file_name, content in handover.data_files.items():
        if os.path.isfile(file_name) and digest_file(Path(file_name)) != content:
            raise ValueError(
                f"a Dask worker's {file_name} differs from yours: copy it to every node"
            )


def _another_release(part: str) -> ValueError:
    return ValueError(
        f"a Dask worker has another release of {part}: "
        "install the same on every node, and restart the workers"
    )


def _packages_in(handover: Handover) -> set[str]:
    return {top_package(module_of(label)) for label in handover.code}


def _time_written(file: str) -> int | None:
    return os.stat(file).st_mtime_ns if os.path.isfile(file) else None
