"""Worker processes on this machine, as a pool."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle

from . import compiling
from .handover import Handover, WorkerSession
from .workers import worker_environment

_PARENT_CHECK_SECONDS = 0.5
_FEEDER_PATIENCE_SECONDS = 2

# In a worker: the run that it was started for.
_session: WorkerSession


class LocalPool:
    """Processes from joblib's executor, loky.

    Args:
        jobs: How many. None gives one per core.
        tasks: How many tasks there will be. No more processes than that are started.
        handover: The caller's code and values.
    """

    def __init__(self, jobs: int | None, tasks: int, handover: Handover) -> None:
        import joblib
        from joblib.externals import loky

        self._loky = loky
        self._other_threads = set(threading.enumerate())
        self._size = min(jobs or joblib.cpu_count(), tasks)
        with _ctrl_c_blocked():
            permit = loky.backend.get_context().Semaphore()
        compiling.share_permit(permit)
        # A block of its own, since loky lets the signal through again with its first semaphore.
        with _ctrl_c_blocked():
            self._executor = loky.ProcessPoolExecutor(
                self._size,
                initializer=_start_worker,
                initargs=(os.getpid(), handover, permit),
                env=worker_environment(),
            )

    def size(self) -> int:
        return self._size

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        task = cloudpickle.dumps((function, arguments))
        with _ctrl_c_blocked(), self._reporting_death():
            return self._executor.submit(_call, task)

    def wait(self, futures: Iterable[Any]) -> Iterable[Any]:
        return self._loky.wait(futures, return_when=self._loky.FIRST_COMPLETED).done

    def result(self, future: Any) -> Any:
        with self._reporting_death():
            return future.result()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        # This thread frees the pool's semaphores. If Python exits first, they are called leaks.
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(timeout=_FEEDER_PATIENCE_SECONDS)

    @contextlib.contextmanager
    def _reporting_death(self) -> Iterator[None]:
        try:
            yield
        except self._loky.process_executor.TerminatedWorkerError as error:
            raise ChildProcessError(
                "a worker process died: killed, crashed or out of memory (fewer --jobs need less)"
            ) from error


@contextlib.contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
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


def _start_worker(parent: int, handover: Handover, permit: Any) -> None:
    global _session
    _session = WorkerSession(handover)
    compiling.share_permit(permit)
    _allow_growth()
    if os.name == "posix":
        threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()


def _allow_growth() -> None:
    """Where psutil is installed, loky replaces a worker that grows by 300 MB and warns of a leak.

    A worker grows so much when a later realisation is the first to compile, or to need a large
    draw. The executor has no argument for this.
    """
    from joblib.externals.loky import process_executor

    process_executor._USE_PSUTIL = False


def _call(task: bytes) -> Any:
    return _session.call(task)


def _exit_with_parent(parent: int) -> None:
    """A parent that gets SIGKILL cannot stop its workers, so they watch it."""
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_SECONDS)
    os._exit(1)
