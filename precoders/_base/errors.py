"""The ways in which a well-posed design can fail, and the wording of errors and warnings."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class DesignError(RuntimeError):
    """No beamformer was found. The message names the cause and what to try.

    Attributes:
        users: Rows of ``h`` that the failure concerns; empty if it is not tied to any.
    """

    def __init__(self, message: str, users: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.users = tuple(int(user) for user in users)


class InfeasibleError(DesignError):
    """The method's constraint cannot be met at any power."""

    def __init__(self, message: str, users: Iterable[int] = (), highest: float = 0.0) -> None:
        super().__init__(message, users)
        # The factor on all targets that the failed search expects to meet; 0 if it cannot tell.
        self._highest = highest


class RoundingError(DesignError):
    """The relaxation was solved, but no rounded candidate is feasible."""


class SolverError(DesignError):
    """The convex solver gave no usable answer."""


class VerificationError(DesignError):
    """A beamformer was found, but its outage could not be verified."""


class TooLargeError(DesignError):
    """The problem is past the method's size limit."""


class ChannelValueError(DesignError, ValueError):
    """One channel's gains are out of range, or the caller's own method failed on that channel.

    It is a ``ValueError`` because the input is at fault. It is a ``DesignError`` so that the other
    channels of a batch still get their designs.
    """


class AssumptionWarning(UserWarning):
    """A result depends on a value that the caller did not state."""


@contextmanager
def naming_channel(index: tuple[int, ...]) -> Iterator[None]:
    """Make a failure say which channel of a batch it concerns. A lone channel has no index."""
    try:
        yield
    except DesignError as error:
        if index:
            error.args = (f"channel h{list(index)}: {error}",)
        raise


def name_users(users: Iterable[int], most: int = 8) -> str:
    """Spell out row indices for a message: ``user 3``, or ``users 0, 1 and 40 more``."""
    rows = [str(user) for user in users]
    if len(rows) == 1:
        return f"user {rows[0]}"
    listed = ", ".join(rows[:most])
    if len(rows) > most:
        return f"users {listed} and {len(rows) - most} more"
    return f"users {listed}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the caller's own line, however deep in the library the cause was found."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("precoders", "linksim"):
            break
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
