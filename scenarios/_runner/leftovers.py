"""A Dask worker outlives its runs, and what one leaves there must not answer the next."""

import contextlib
import importlib
import os
import pickle
import sys
from collections.abc import Mapping
from typing import Any

from . import workers
from .sources import digest_code, digest_library, is_own, module_files

_THERE_BEFORE = frozenset(sys.modules)
_loaded: dict[str, tuple[str, int | None]] = {}  # Each module's file, and when that was written.
_run = None


def call(run: str, code: Mapping[str, str], task: bytes) -> Any:
    """``code`` holds the digests that ``run`` has recorded. To unpickle the task is to import."""
    global _run
    with workers.ONE_AT_A_TIME:
        try:
            if run != _run:
                _run = None
                _forget(code)
                _require(code)
                _run = run
            function, arguments = pickle.loads(task)
            return function(*arguments)
        finally:
            for name in sys.modules.copy().keys() - _loaded.keys():
                file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__") or ""
                _loaded[name] = file, _written(file)


def _forget(code: Mapping[str, str]) -> None:
    workers.KEPT.clear()
    imported = {name for name, (file, _) in _loaded.items() if file[-3:] == ".py" and is_own(file)}
    tops = set(map(_top, code))
    for name in sys.modules.copy():
        if name in imported - _THERE_BEFORE or name.partition(".")[0] in tops:
            _loaded.pop(name, None)
            # Python takes bytecode for current if an edit kept the size and the second.
            with contextlib.suppress(AttributeError, OSError, TypeError):
                os.remove(sys.modules.pop(name).__cached__)
    importlib.invalidate_caches()


def _require(code: Mapping[str, str]) -> None:
    here = {"multicast-linksim": digest_library()}
    for top in set(map(_top, code)):
        here |= {label: digest_code(file) for file, label in module_files(top)}
    for part in sorted(code.keys() & here.keys()):
        if here[part] != code[part]:
            raise ValueError(
                f"a Dask worker has another release of {part}: "
                "install the same on every node, and restart the workers"
            )
    for file, written in _loaded.values():
        if written != _written(file) and not is_own(file):
            raise ValueError(
                f"{file} has changed since a Dask worker loaded it: restart the workers"
            )


def _top(label: str) -> str:
    return label.partition("/")[0].partition(".")[0]


def _written(file: str) -> int | None:
    return os.stat(file).st_mtime_ns if os.path.isfile(file) else None
