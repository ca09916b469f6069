"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write in place of ``path``, which it replaces if the block succeeds.

    Whenever the process or the power stops, ``path`` is the whole old file or the whole new one.

    Example:
        >>> with atomic_write("note.txt") as partial:
        ...     _ = partial.write_text("whole")
    """
    partial = Path(path).with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise type(error)(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()
