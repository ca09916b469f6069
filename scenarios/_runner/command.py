"""Running one scenario as a command."""

import atexit
import contextlib
import dataclasses
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from . import compiling
from .arguments import leaves, origin
from .errors import one_line_errors, warn_of
from .parsing import parse
from .settings import Flags, RunSettings

S = TypeVar("S")

# Python looks for garbage after this many allocations. Its own threshold is 700.
_ALLOCATIONS_PER_COLLECTION = 50_000


def main(
    settings_type: type[S], run: Callable[[S], object], arguments: Sequence[str] | None = None
) -> None:
    """Read a dataclass of settings from the command line and pass it to ``run``.

    Bad flags, ``ValueError``, ``DesignError``, ``OSError``, a missing package and Ctrl-C each
    end in one line on standard error and a non-zero exit. ``python -X dev`` keeps tracebacks.

    Args:
        settings_type: A dataclass. Each field becomes a flag, and its docstring the help.
        run: Does the work.
        arguments: The words after the program's name. By default those of ``sys.argv``.

    Example:
        >>> main(RunSettings, lambda settings: print(settings.seed), ["--seed", "7"])
        7
    """
    name, script = origin(settings_type)
    program = name if script else f"linksim {name}"
    if arguments is None:
        arguments = sys.argv[1:]
    with _terminate_like_ctrl_c(), _fewer_collections():
        with one_line_errors(program):
            settings = parse(settings_type, arguments, program)
        names = list(dict(leaves(settings))) if dataclasses.is_dataclass(settings) else []
        with one_line_errors(program, names), compiling.announced():
            # The runner checks a campaign's settings, since it may be called from Python too.
            if isinstance(settings, Flags) and not isinstance(settings, RunSettings):
                settings.require_runnable()
                warn_of(settings.doubts())
            run(settings)


@contextlib.contextmanager
def _terminate_like_ctrl_c() -> Iterator[None]:
    """A batch system ends a job with SIGTERM. The job's log should then say how to resume."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextlib.contextmanager
def _fewer_collections() -> Iterator[None]:
    """Searching the imported libraries for garbage costs a second, which no worker can share."""
    atexit.register(gc.freeze)
    previous = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*previous)
