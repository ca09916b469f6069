"""Running tasks on several cores. The compiled kernels release the GIL, so threads suffice."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()


def in_threads(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return ``[task(item) for item in items]``, computed on up to ``thread_count()`` threads.

    Numba's own pool is not used: it is process-wide, and is unsafe either under fork or under a
    caller's threads.
    """
    if len(items) < 2 or thread_count() == 1:
        return [task(item) for item in items]
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}

    def work() -> None:
        _this_thread.in_task = True
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                results[index] = task(item)
        finally:
            _this_thread.in_task = False
            waiting.clear()  # After an error or Ctrl-C, the other threads stop too.

    # The caller works too: if it slept, the new threads would tend to start on one core.
    new_threads = max(min(thread_count(), len(items)) - 1, 1)
    with ThreadPoolExecutor(new_threads) as pool:
        futures = [pool.submit(work) for _ in range(new_threads)]
        work()
    for future in futures:
        future.result()
    return [results[index] for index in range(len(items))]


def thread_count() -> int:
    """One thread per usable core, unless ``OMP_NUM_THREADS`` asks for fewer, as worker pools do."""
    if getattr(_this_thread, "in_task", False):  # The other cores have tasks of their own.
        return 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    # The variable may list a number for each level of nesting. The first is ours.
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if not asked.isdecimal():
        return cores
    return max(1, min(int(asked), cores))
