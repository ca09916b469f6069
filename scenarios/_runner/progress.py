"""The progress bar of a run, with an estimate of the time that is left."""

import math
import sys

from tqdm import tqdm

from .workers import Realization

_BAR_FORMAT = "{l_bar}{bar}| {n_fmt}/{total_fmt} realisations [{elapsed}{postfix}]"
_TERMINAL_INTERVAL_SECONDS = 0.1
# A batch job's log stays short.
_LOG_INTERVAL_SECONDS = 10


class ProgressBar:
    """Counts realisations on standard error.

    The estimate rests on the realisations that are like those to come. A worker's first one also
    imports the libraries, and after an installation it compiles the kernels, so it is left out.
    """

    def __init__(self, name: str, total: int, done: int) -> None:
        self._typical_count = 0
        self._typical_seconds = 0.0
        self._left = total - done
        is_terminal = sys.stderr.isatty()
        self._interval = _TERMINAL_INTERVAL_SECONDS if is_terminal else _LOG_INTERVAL_SECONDS
        self._bar = tqdm(
            desc=name,
            total=total,
            initial=done,
            bar_format=_BAR_FORMAT,
            mininterval=0,
            miniters=1,
            delay=0 if is_terminal else 1e-3,  # A log gets no empty bar above an early error.
        )

    def count(self, finished: Realization, workers: int) -> None:
        self._left -= 1
        if not (finished.was_first or finished.compiled):
            self._typical_count += 1
            self._typical_seconds += finished.seconds
        estimate = ""
        if self._typical_count > 0 and self._left > 0:
            rounds = math.ceil(self._left / workers)
            seconds_left = rounds * self._typical_seconds / self._typical_count
            estimate = f"about {tqdm.format_interval(seconds_left)} left"
        self._bar.set_postfix_str(estimate, refresh=False)
        self._bar.update()
        self._bar.mininterval = self._interval  # The first realisation has been shown at once.

    def close(self) -> None:
        self._bar.close()


def tell(message: str) -> None:
    """Print a line on standard error, above any bar."""
    tqdm.write(message, file=sys.stderr)
