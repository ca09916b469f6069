"""How a file is refused. Any other exception is a fault of ours, and is left to show."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# The packages that decode a format for us.
_DECODERS = ("h5py", "openpyxl", "zipfile")


class Unreadable(ValueError):
    """Why a file cannot be read as asked. The message calls the file "it"."""


class Damaged(Unreadable):
    """The bytes of a file break the rules of its format."""

    def __init__(self, detail: object) -> None:
        super().__init__(f"it is truncated or damaged ({detail})")


@contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
    """Turn a refusal, or the failure of a decoder, into a ``ValueError`` that names the file."""
    try:
        yield
    except Unreadable as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    except Exception as error:
        if not _comes_from_a_decoder(error):
            raise
        raise ValueError(f"cannot read {path}: {Damaged(error)}") from error


def _comes_from_a_decoder(error: Exception) -> bool:
    """Whether the exception was raised inside one of ``_DECODERS``.

    Its type cannot tell. On a corrupt file they raise ``KeyError``, ``TypeError`` and the like,
    just as a fault of ours would.
    """
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package in _DECODERS:
            return True
    return False
