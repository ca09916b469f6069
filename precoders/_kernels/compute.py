"""Compiled kernels, and the threads that run them."""

import contextlib
import hashlib
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from inspect import isfunction
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which vector instructions need; NaN and infinity keep their meaning.
# Kernels allocate nothing, and so do without reference counts, which cost more than a small sum.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
# For a part of other kernels. Python cannot call it, which saves much compiling.
PART = _OPTIONS | {"no_cpython_wrapper": True}
# BLAS shares a longer product among its threads, and its rounding then depends on their number.
_UNTHREADED_DOT = 8192
_THREAD = threading.local()


class _Cache(FunctionCache):
    """Numba's disk cache, where a file that is damaged or cannot be written costs a compilation.

    Each signature has files of its own, because processes that compile different ones at once
    would mix up a shared index. An edit to any file that a kernel draws on makes them stale.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._turn_to(signature)
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._turn_to(signature)
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)

    def _turn_to(self, signature: Any) -> None:
        sources = sorted({Path(__file__).with_name("lanes.py"), *_sources(self._py_func)})
        stamp = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
        name = hashlib.sha256(repr(signature).encode()).hexdigest()[:8]
        base = f"{self._impl.filename_base}.{name}"
        self._cache_file = IndexDataCacheFile(self.cache_path, base, stamp)


def _sources(function: Any) -> set[Path]:
    """The file of a kernel, and every ``*kernels.py`` that it imports, however indirectly."""
    found, waiting = set(), [function]
    while waiting:
        if (file := Path((each := waiting.pop()).__code__.co_filename)) not in found:
            found.add(file)
            values = (getattr(value, "py_func", value) for value in each.__globals__.values())
            waiting += [x for x in values if isfunction(x) and x.__module__.endswith("kernels")]
    return found


def _without_compiler(*_: Any) -> None:
    raise ValueError("the kernels need Numba's compiler: unset NUMBA_DISABLE_JIT")


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if there is a place to write it."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _without_compiler)
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled._cache = _Cache(function)
    return compiled


def inner(function: Function) -> Function:
    return numba.njit(**PART)(function)


def inlined(function: Function) -> Function:
    """For a part that is too small to be worth a call."""
    return numba.njit(forceinline=True, **PART)(function)


def in_threads(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``task`` of each item, in order.

    Numba's own pool is process-wide, and is unsafe either under fork or under callers' threads.
    """
    if len(items) < 2 or not (helpers := min(thread_count(), len(items)) - 1):
        return [task(item) for item in items]
    waiting, results = deque(enumerate(items)), {}

    def work() -> None:
        _THREAD.busy = True
        try:
            while next_up := _pop(waiting):
                results[next_up[0]] = task(next_up[1])
        finally:
            _THREAD.busy = False
            waiting.clear()  # After an error or Ctrl-C, the others stop too.

    # The caller works too: if it slept, the new threads would tend to start on one core.
    with ThreadPoolExecutor(helpers) as pool:
        futures = [pool.submit(work) for _ in range(helpers)]
        work()
    for future in futures:
        future.result()
    return [results[index] for index in range(len(items))]


def _pop(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def thread_count() -> int:
    """One per usable core, unless ``OMP_NUM_THREADS`` asks for fewer, as worker pools do."""
    if getattr(_THREAD, "busy", False):  # Within a task, the other cores have tasks of their own.
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(int(asked), cores or 1)) if asked.isdecimal() else cores or 1


def squared_norm(values: np.ndarray, axes: int = 1) -> np.ndarray:
    """Over the last ``axes``. On small arrays, each call to NumPy costs more than its sums."""
    rows = values.reshape(*values.shape[:-axes], math.prod(values.shape[-axes:]))
    if rows.shape[-1] > _UNTHREADED_DOT:
        return np.sum(abs(rows) ** 2, axis=-1)
    return np.vecdot(rows, rows).real


def as_parts(values: np.ndarray) -> np.ndarray:
    """In double precision, with a last axis for the real and the imaginary part."""
    return values.astype(complex, copy=False)[..., None].view(float)


def pieces(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most ``size`` (at least 1) that cover ``range(count)``."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
