"""A failure as one line on standard error."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import NoReturn


def fail(program: str, message: str, status: int = 1) -> NoReturn:
    print(f"{program}: {' '.join(message.splitlines())}", file=sys.stderr)
    raise SystemExit(status)


@contextlib.contextmanager
def one_line_errors(program: str) -> Iterator[None]:
    """Report the failures that a user can act on; a fault in the code keeps its traceback."""
    try:
        yield
    except KeyboardInterrupt as stop:
        fail(program, _with_notes("Interrupted", stop), 130)
    except BrokenPipeError:
        # The reader has gone (`| head`); keep Python from complaining again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except (ValueError, OSError, ImportError, MemoryError) as error:
        if sys.flags.dev_mode:
            raise
        fail(program, _with_notes(str(error) or type(error).__name__, error))
    except RuntimeError as error:
        from precoders import DesignError

        if not isinstance(error, DesignError):
            raise
        fail(program, str(error))


def _with_notes(message: str, error: BaseException) -> str:
    notes = getattr(error, "__notes__", [])
    return " ".join([f"{message.rstrip('.')}.", *notes]) if notes else message
