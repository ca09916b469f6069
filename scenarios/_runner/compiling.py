"""Saying why a command waits the first time that it is run: once, whichever process compiles."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

NOTICE = "Compiling kernels, which can take a minute. They are kept for later runs.\n"

# The process that takes this semaphore prints the notice. It is never given back.
_permit: Any = None


@contextlib.contextmanager
def announced() -> Iterator[None]:
    """Print the notice once if a kernel is compiled within, here or in a worker."""
    global _permit
    if _permit is not None:  # An enclosing block sees to it.
        yield
        return
    _permit = threading.Semaphore()
    # Numba is not worth its import to a command that designs nothing in this process.
    watch = watching if "numba" in sys.modules else contextlib.nullcontext
    try:
        with watch():
            yield
    finally:
        _permit = None


def announce() -> None:
    """Print the notice, unless it has been printed."""
    if _permit is not None and _permit.acquire(False):
        print(NOTICE, end="", file=sys.stderr, flush=True)


def share_permit(semaphore: Any) -> None:
    """Go on with a semaphore that several processes share. A spent permit stays spent."""
    global _permit
    if _permit is not None and not _permit.acquire(False):
        semaphore.acquire(False)
    _permit = semaphore


@contextlib.contextmanager
def watching() -> Iterator[threading.Event]:
    """Announce a kernel that Numba does not find in its cache, and set the event that it yields."""
    from numba.core import event

    compiled = threading.Event()

    class CompileListener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            # A function without a cache is compiled in every run, so the notice would be untrue.
            if started.data["dispatcher"].stats.cache_path:
                compiled.set()
                announce()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", CompileListener()):
        yield compiled
