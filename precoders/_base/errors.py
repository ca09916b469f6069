"""The ways in which a well-posed design can fail."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class DesignError(RuntimeError):
    """No beamformer could be had. The message names the cause and what to try.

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
        # The factor on all targets that the failed search thinks it can meet; 0 if it cannot tell.
        self._highest = highest


class RoundingError(DesignError):
    """The relaxation was solved, but no rounded candidate is feasible."""


class SolverError(DesignError):
    """The convex solver gave no usable answer."""


class VerificationError(DesignError):
    """A beamformer was found, but its outage could not be verified."""


class TooLargeError(DesignError):
    """The problem is past the method's size limit."""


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
    """Spell out row indices for a message: ``user 3``, ``users 0, 1 and 40 more``."""
    rows = [str(user) for user in users]
    rest = f" and {len(rows) - most} more" if len(rows) > most else ""
    return f"user{'s' * (len(rows) != 1)} {', '.join(rows[:most])}{rest}"
