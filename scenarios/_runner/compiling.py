"""Saying why a command waits, the first time that it is run."""

import contextlib
import sys
from collections.abc import Iterator

NOTICE = "Compiling kernels, which can take a minute. They are kept for later runs.\n"


@contextlib.contextmanager
def announced() -> Iterator[None]:
    """Print the notice once, if Numba finds a kernel missing from its cache."""
    if "numba" not in sys.modules:  # Not worth its import for a command that designs nothing.
        yield
        return
    from numba.core import event

    class Once(event.Listener):
        notice = NOTICE

        def on_start(self, started: event.Event) -> None:
            if started.data["dispatcher"].stats.cache_path:  # Others are compiled in every run.
                print(self.notice, end="", file=sys.stderr, flush=True)
                self.notice = ""

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Once()):
        yield
