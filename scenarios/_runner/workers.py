"""Computing realisations in other processes: local ones, or a Dask cluster's.

Even a single job gets a process of its own. That keeps the frameworks' global state out of the
caller, and keeps Ctrl-C away from SCS, which would report it as a failed solve.
"""

import contextlib
import itertools
import os
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from . import compiling

T = TypeVar("T")
Realize = Callable[[Any, np.random.Generator], Mapping[str, Any]]
Inputs = Callable[[int], Mapping[str, Any]]

# With one thread each, workers do not compete, and sums are taken in the same order everywhere.
_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
}
_QUIET_TENSORFLOW = {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_ENABLE_ONEDNN_OPTS": "0"}
# One task runs and one waits, so that no worker idles and memory stays flat.
_TASKS_PER_WORKER = 2

# What per_worker has built in this run: by function, the hash of its options and its result.
_built: dict[Hashable, tuple[str, Any]] = {}
_NOT_BUILT: tuple[str, Any] = ("", None)
_has_computed = False


class Pool(Protocol):
    """Workers that take tasks and give back futures."""

    def size(self) -> int:
        """How many tasks can run at once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The future of ``function(*arguments)``."""

    def wait(self, futures: Iterable[Any]) -> Iterable[Any]:
        """The futures that are done, as soon as there is one."""

    def result(self, future: Any) -> Any:
        """The task's value. It raises the task's exception, or an OSError if a worker was lost."""

    def close(self) -> None:
        """Give up the tasks that have not finished."""


class Realization(NamedTuple):
    """A finished realisation.

    Attributes:
        result: What ``realize`` returned, with each failure as text.
        seconds: How long it took.
        compiled: Whether a kernel was compiled for it.
        was_first: Whether it was its worker's first, which also pays for the imports.
    """

    number: int
    result: dict[str, Any]
    seconds: float
    compiled: bool
    was_first: bool


def per_worker(build: Callable[..., T], /, **options: Any) -> T:
    """Make something once per worker and run, and again for other options.

    It is for what is slow to make and serves every realisation, such as the designs for a fixed
    channel. ``functools.cache`` cannot do this in a script, whose functions reach a worker as
    copies.

    Args:
        build: The function that makes it.
        options: Its keywords: plain values and arrays, which are compared by content.

    Returns:
        ``build(**options)``.

    Example:
        >>> per_worker(np.eye, N=3) is per_worker(np.eye, N=3)
        True
    """
    import joblib

    # The code is part of the key, since two lambdas share a name and a notebook defines anew.
    key = (build.__module__, build.__qualname__, getattr(build, "__code__", None))
    options_hash = joblib.hash(options)
    known_hash, value = _built.get(key, _NOT_BUILT)
    if known_hash != options_hash:
        value = build(**options)
        _built[key] = (options_hash, value)
    return value


def forget_run() -> None:
    """Make this worker begin the next run as a new one would."""
    global _has_computed
    _built.clear()
    _has_computed = False


def worker_environment() -> dict[str, str]:
    """The environment variables of a worker. A user may ask for TensorFlow's messages."""
    quiet = {name: os.environ.get(name) or value for name, value in _QUIET_TENSORFLOW.items()}
    return quiet | _ONE_THREAD


def compute(
    pool: Pool, realize: Realize, settings: Any, indices: Iterable[int], inputs: Inputs | None
) -> Iterator[Realization]:
    """Yield each realisation as it finishes."""
    waiting = iter(indices)
    running: set[Any] = set()
    while True:
        room = max(0, _TASKS_PER_WORKER * pool.size() - len(running))
        for index in itertools.islice(waiting, room):
            task = partial(realize, **inputs(index)) if inputs else realize
            running.add(pool.submit(_realize_one, task, settings, index))
        if not running:
            return
        error = None
        for future in pool.wait(running):
            running.remove(future)
            try:
                finished = pool.result(future)
            except Exception as caught:  # It is raised below, after what did finish is handed over.
                error = caught
            else:
                yield finished
        if error is not None:
            raise error


def _realize_one(realize: Realize, settings: Any, index: int) -> Realization:
    global _has_computed
    rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(index,)))
    started = time.perf_counter()
    with _one_thread(), compiling.watching() as compiled:
        result = dict(realize(settings, rng))
    seconds = time.perf_counter() - started
    failures = result.get("failures", {})
    result["failures"] = {str(design): _explain(why) for design, why in failures.items()}
    was_first = not _has_computed
    _has_computed = True
    return Realization(index, result, seconds, compiled.is_set(), was_first)


def _explain(why: object) -> str:
    if isinstance(why, Exception):
        return f"{type(why).__name__}: {why}"
    return str(why)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Limit the libraries that are loaded, and through the environment those still to be."""
    environment = worker_environment()
    before = {name: os.environ.get(name) for name in environment}
    os.environ.update(environment)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
