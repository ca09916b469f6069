"""Running one scenario as a command: from its flags to its settings."""

import atexit
import contextlib
import gc
import io
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import tyro

from . import compiling
from .arguments import origin
from .errors import fail, one_line_errors
from .settings import Flags, RunSettings

S = TypeVar("S")


def main(
    settings_type: type[S], run: Callable[[S], object], arguments: Sequence[str] | None = None
) -> None:
    """Read a dataclass of settings from the command line and pass it to ``run``.

    Bad flags, ``ValueError``, ``DesignError``, ``OSError``, a missing package and Ctrl-C each
    end in one line on standard error and a non-zero exit. ``python -X dev`` keeps tracebacks.

    Example:
        >>> main(RunSettings, lambda settings: print(settings.seed), ["--seed", "7"])
        7
    """
    source = origin(settings_type)
    program = source.name if source.script else f"linksim {source.name}"
    with one_line_errors(program), _terminate_like_ctrl_c(), _fewer_collections():
        settings = parse(settings_type, sys.argv[1:] if arguments is None else arguments, program)
        # The runner checks a campaign's settings, also when it is called from Python.
        if isinstance(settings, Flags) and not isinstance(settings, RunSettings):
            settings.require_runnable()
        with compiling.announced():
            run(settings)


def parse(settings_type: type[S], arguments: Sequence[str], program: str) -> S:
    """Make settings from flags; the fields of a nested dataclass are flags like any other."""
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            return tyro.cli(
                settings_type, args=arguments, prog=program, config=(tyro.conf.OmitArgPrefixes,)
            )
    except SystemExit as stop:
        if not stop.code:
            raise
        fail(program, f"{_unbox(complaint.getvalue())} (see --help)", 2)


@contextlib.contextmanager
def _terminate_like_ctrl_c() -> Iterator[None]:
    """A batch system ends a job with SIGTERM: leave word of how to resume in its log."""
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
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*previous)


def _unbox(text: str) -> str:
    """The first paragraph of the message that tyro prints, in a frame if the terminal has UTF-8."""
    text = re.sub(r"\x1b\[[0-9;]*m|│", "", text).strip()
    body = text.partition("\n")[2].strip().lstrip("-")
    message = " ".join(re.split("───|---", body)[0].split()) or " ".join(text.split())
    return re.sub(r"^Error parsing \w+: ", "", message)
