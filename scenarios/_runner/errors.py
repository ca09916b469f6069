"""A failure as one line on standard error, in the words of the command line."""

import contextlib
import difflib
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from typing import NoReturn

from .arguments import flag

BAD_FLAGS_STATUS = 2
# A shell's status for a program that Ctrl-C has ended.
INTERRUPTED_STATUS = 130
_MOST_SUGGESTIONS = 3
# difflib's measure of likeness, from 0 to 1. One wrong letter in four still passes.
_LEAST_LIKENESS = 0.7


def fail(program: str, message: str, status: int = 1) -> NoReturn:
    print(f"{program}: {' '.join(message.splitlines())}", file=sys.stderr)
    raise SystemExit(status)


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        print(f"Warning: {doubt}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def one_line_errors(program: str, settings: Collection[str] = ()) -> Iterator[None]:
    """Report the failures that a user can act on. A fault in the code keeps its traceback.

    Args:
        settings: The names of the command's settings, which a message should spell as flags.
    """
    try:
        yield
    except KeyboardInterrupt as stop:
        fail(program, _with_notes("Interrupted", stop), INTERRUPTED_STATUS)
    except BrokenPipeError:
        # The reader has gone (`| head`). Keep Python from complaining again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except (ValueError, OSError, ImportError, MemoryError) as error:
        if sys.flags.dev_mode:
            raise
        message = with_flags(str(error), settings) or type(error).__name__
        fail(program, _with_notes(message, error))
    except RuntimeError as error:
        from precoders import DesignError

        if not isinstance(error, DesignError):
            raise
        fail(program, str(error))


def with_flags(message: str, settings: Collection[str]) -> str:
    """The library's refusal of a keyword, with the flag of the same name in its place.

    Only the subject of the message is replaced. Later words may be prose, or the user's own text.

    Example:
        >>> with_flags("snr_db must be finite, got nan", ["snr_db"])
        '--snr-db must be finite, got nan'
    """
    subject = re.match(r"(\w+)(?= (?:must|needs|takes|is|cannot|[\d.]+) )", message)
    if subject is None or subject.group() not in settings:
        return message
    return flag(subject.group()) + message[subject.end() :]


def did_you_mean(typed: str, known: Collection[str]) -> str:
    """The end of a message that suggests what was meant, or nothing if no name is near.

    Example:
        >>> did_you_mean("--snr", ["--snr-db", "--seed"])
        '; did you mean --snr-db?'
    """
    word = typed.lstrip("-").lower()
    by_word = {name.lstrip("-"): name for name in known}
    # A name that was cut short, perhaps of its unit, is likelier than a slip of the finger.
    near = [each for each in by_word if len(word) > 1 and each.startswith(word)]
    if not near:
        near = difflib.get_close_matches(word, by_word, n=1, cutoff=_LEAST_LIKENESS)
    if not near:
        near = [each for each in by_word if word in each.split("-")]
    if not near:
        return ""
    names = [by_word[each] for each in near[:_MOST_SUGGESTIONS]]
    return f"; did you mean {' or '.join(names)}?"


def _with_notes(message: str, error: BaseException) -> str:
    notes = getattr(error, "__notes__", [])
    if not notes:
        return message
    return " ".join([f"{message.rstrip('.')}.", *notes])
