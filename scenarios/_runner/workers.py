"""Computing realisations in other processes: local ones, or a Dask cluster's.

Even a single job gets a process of its own. That keeps the frameworks' global state out of the
caller, and keeps Ctrl-C away from SCS, which would report it as a failed solve.
"""

import contextlib
import itertools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from multiprocessing import resource_tracker
from typing import Any, Protocol, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from . import compiling

T = TypeVar("T")
Realize = Callable[[Any, np.random.Generator], Mapping[str, Any]]
Inputs = Callable[[int], Mapping[str, Any]]

# One thread each: workers do not compete, and sums are taken in the same order everywhere.
ONE_THREAD = dict.fromkeys(
    (
        *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
        *("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"),
    ),
    "1",
)
QUIET_TENSORFLOW = {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_ENABLE_ONEDNN_OPTS": "0"}

# A Dask worker may have several threads, but Sionna has one generator per process.
ONE_AT_A_TIME = threading.Lock()
KEPT: dict[Hashable, Any] = {}


class Pool(Protocol):
    """Workers that take tasks and give back futures."""

    def size(self) -> int: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def wait(self, futures: Iterable[Any]) -> Iterable[Any]:
        """The futures that are done, as soon as there is one."""

    def result(self, future: Any) -> Any:
        """The task's value, its exception, or an OSError if its worker was lost."""


def per_worker(build: Callable[..., T], /, **options: Any) -> T:
    """``build(**options)``, made once per worker and run, and again for other options.

    For what is slow to make and serves every realisation, such as the designs for a fixed
    channel. Options are plain values and arrays, and are compared by content.
    ``functools.cache`` cannot do this in a script, whose functions reach a worker as copies.

    Example:
        >>> per_worker(np.eye, N=3) is per_worker(np.eye, N=3)
        True
    """
    import joblib

    # With the code, since two lambdas share a name, and a notebook defines a function anew.
    name = build.__module__, build.__qualname__, getattr(build, "__code__", None)
    content = joblib.hash(options)
    if name not in KEPT or KEPT[name][0] != content:
        KEPT[name] = content, build(**options)
    return KEPT[name][1]


def compute(
    pool: Pool, realize: Realize, settings: Any, indices: Iterable[int], inputs: Inputs | None
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each realisation as it finishes. Few are queued at once, so memory stays flat."""
    waiting = iter(indices)
    running: set[Any] = set()
    while True:
        for index in itertools.islice(waiting, max(0, 2 * pool.size() - len(running))):
            task = partial(realize, **inputs(index)) if inputs else realize
            running.add(pool.submit(_realize_one, task, settings, index))
        if not running:
            return
        error = None
        for future in pool.wait(running):
            running.remove(future)
            try:
                finished = pool.result(future)
            except Exception as caught:  # Hand over what did finish before giving up.
                error = caught
            else:
                yield finished
        if error:
            raise error


def _realize_one(realize: Realize, settings: Any, index: int) -> tuple[int, dict[str, Any]]:
    rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(index,)))
    # One realisation speaks for all, since the workers compile the same kernels.
    with _one_thread(), contextlib.nullcontext() if index else compiling.announced():
        result = dict(realize(settings, rng))
    failures = result.get("failures", {})
    result["failures"] = {str(design): _explain(why) for design, why in failures.items()}
    return index, result


def _explain(why: object) -> str:
    return f"{type(why).__name__}: {why}" if isinstance(why, Exception) else str(why)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Limit the libraries that are loaded, and through the environment those still to be."""
    before = {name: os.environ.get(name) for name in ONE_THREAD | QUIET_TENSORFLOW}
    os.environ.update(QUIET_TENSORFLOW | {k: v for k, v in before.items() if v} | ONE_THREAD)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


class LocalPool:
    """Processes on this machine, from joblib's executor."""

    def __init__(self, jobs: int | None, tasks: int) -> None:
        import joblib
        from joblib.externals import loky

        self._loky = loky
        self._other_threads = set(threading.enumerate())
        self._size = min(jobs or joblib.cpu_count(), tasks)
        with _ctrl_c_held():
            self._executor = loky.ProcessPoolExecutor(
                self._size,
                initializer=_leave_with_parent,
                initargs=(os.getpid(),),
                env={k: os.environ.get(k, v) for k, v in QUIET_TENSORFLOW.items()} | ONE_THREAD,
            )

    def size(self) -> int:
        return self._size

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with _ctrl_c_held(), self._reporting_death():
            return self._executor.submit(function, *arguments)

    def wait(self, futures: Iterable[Any]) -> Iterable[Any]:
        return self._loky.wait(futures, return_when=self._loky.FIRST_COMPLETED).done

    def result(self, future: Any) -> Any:
        with self._reporting_death():
            return future.result()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        # This thread frees the pool's semaphores; if Python exits first, they are called leaks.
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(timeout=2)

    @contextlib.contextmanager
    def _reporting_death(self) -> Iterator[None]:
        try:
            yield
        except self._loky.process_executor.TerminatedWorkerError as error:
            raise ChildProcessError(
                "a worker process died: killed, crashed or out of memory (fewer --jobs need less)"
            ) from error


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Processes started inside never see Ctrl-C, which the terminal sends to all of them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Its first start would let the signal through again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _leave_with_parent(parent: int) -> None:
    """A parent that gets SIGKILL cannot stop its workers, so they watch it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
