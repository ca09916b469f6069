"""From the words on a command line to a dataclass of settings. The parser itself is tyro's."""

import contextlib
import io
import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeVar

import tyro

from .errors import BAD_FLAGS_STATUS, did_you_mean, fail
from .flag_table import FlagEntry, flag_table
from .help import full_help, short_help
from .settings import Flags

S = TypeVar("S")

# A range of more values than this is a slip, and could fill the memory.
MOST_RANGE_VALUES = 10_000
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_FRACTION = rf"{_NUMBER}(?:/{_NUMBER})?"
_RANGE = rf"{_FRACTION}(?::{_FRACTION}){{1,2}}"


def parse(settings_type: type[S], arguments: Sequence[str], program: str) -> S:
    """Make settings from flags. Help, and a line on bad flags, end in ``SystemExit``."""
    table = []
    # Any other type may use features of tyro's that the table of flags knows nothing of.
    if isinstance(settings_type, type) and issubclass(settings_type, Flags):
        table = flag_table(settings_type)
        if "--help" in arguments or "-h" in arguments:
            describe = full_help if "--help" in arguments else short_help
            print(describe(settings_type, program))
            raise SystemExit(0)
    try:
        arguments = expand_shorthand(arguments, table)
    except ValueError as error:
        fail(program, str(error), BAD_FLAGS_STATUS)

    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            return tyro.cli(
                settings_type, args=arguments, prog=program, config=(tyro.conf.OmitArgPrefixes,)
            )
    except SystemExit as stop:
        if not stop.code:
            raise
        message = _unknown_flag(arguments, table) or _first_paragraph(complaint.getvalue())
        fail(program, f"{message} (see --help)", BAD_FLAGS_STATUS)


def expand_shorthand(arguments: Sequence[str], table: Sequence[FlagEntry]) -> list[str]:
    """Write out the fractions and ranges among the values of numeric flags."""
    numeric = {
        spelling: entry
        for entry in table
        if entry.kinds & {int, float} and str not in entry.kinds
        for spelling in entry.spellings
    }
    expanded = []
    current = ""
    for argument in arguments:
        value = argument
        if argument.startswith("--"):
            current = _flag_in(argument)
            value = argument.partition("=")[2]
        is_shorthand = re.fullmatch(f"{_RANGE}|{_NUMBER}/{_NUMBER}", value)
        if current not in numeric or not is_shorthand:
            expanded.append(argument)
            continue
        if value != argument:
            expanded.append(current)
        try:
            expanded += _written_out(value, numeric[current])
        except (ValueError, ZeroDivisionError, OverflowError) as error:
            reason = error if isinstance(error, ValueError) else "it is not a finite number"
            raise ValueError(f"{current} {value}: {reason}") from error
    return expanded


def _written_out(text: str, entry: FlagEntry) -> list[str]:
    """The values of a fraction, or of a range as MATLAB writes it: start:stop or start:step:stop.

    The arithmetic is exact, so that 0:0.1:0.3 ends in 0.3.
    """
    numbers = [_as_fraction(part) for part in text.split(":")]
    if len(numbers) > 1:
        if not entry.kinds & {tuple, list}:
            raise ValueError("this flag takes one value, not a range")
        if len(numbers) == 2:
            numbers.insert(1, Fraction(1))
        numbers = _range(*numbers)
    return [str(number if number.denominator == 1 else float(number)) for number in numbers]


def _as_fraction(text: str) -> Fraction:
    numerator, _, denominator = text.partition("/")
    return Fraction(numerator) / Fraction(denominator or 1)


def _range(start: Fraction, step: Fraction, stop: Fraction) -> list[Fraction]:
    count = math.floor((stop - start) / step) + 1 if step else 0
    # Python's order, 0:10:2, would read as the one value 0.
    if count < 1 or (count == 1 and start != stop):
        raise ValueError(
            "a range is START:STEP:STOP, as in MATLAB, and this step does not lead from the start "
            "to the stop; 0:2:10 is 0 2 4 6 8 10"
        )
    if count > MOST_RANGE_VALUES:
        raise ValueError(f"a range may have at most {MOST_RANGE_VALUES:,} values")
    return [start + index * step for index in range(count)]


def _flag_in(argument: str) -> str:
    return argument.partition("=")[0].replace("_", "-")


def _unknown_flag(arguments: Sequence[str], table: Sequence[FlagEntry]) -> str:
    """A message on the first flag that does not exist, or nothing."""
    known = [spelling for entry in table for spelling in entry.spellings]
    suggested = [entry.spellings[0] for entry in table if entry.spellings]
    for argument in arguments:
        is_flag = re.match(r"--?[A-Za-z]", argument) and argument not in ("-inf", "-nan")
        if table and is_flag and _flag_in(argument) not in known:
            typed = argument.partition("=")[0]
            return f"Unrecognized options: {typed}{did_you_mean(_flag_in(argument), suggested)}"
    return ""


def _first_paragraph(complaint: str) -> str:
    """The start of tyro's message, without its title, its colours and its frame."""
    colours_and_frame = r"\x1b\[[0-9;]*m|│"
    text = re.sub(colours_and_frame, "", complaint).strip()
    _title, _, body = text.partition("\n")
    # The rule between paragraphs is drawn in ASCII on a terminal without UTF-8.
    paragraph = re.split("───|---", body.strip().lstrip("-"))[0]
    message = " ".join(paragraph.split()) or " ".join(text.split())
    return re.sub(r"^Error parsing \w+: ", "", message)
