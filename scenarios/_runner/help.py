"""A command's help: `-h` fits a screen, and `--help` has every flag by topic."""

import dataclasses
import inspect
import re
import shutil
import textwrap
from pathlib import Path

from .arguments import as_typed, flag, origin
from .catalog import SHORT_HELP, ShortHelp
from .flag_table import FlagEntry, flag_table

# Longer lines are hard to read, however wide the terminal is.
_WIDEST = 100
# Where the descriptions begin.
_DESCRIPTION_COLUMN = 26
_MOST_SHORT_FLAGS = 12
# What `-h` shows of a user's script, after the first of the script's own flags.
_COMMON_SETTINGS = ("methods", "realizations", "out")
_SHORTHAND = "A number may be a fraction, as in 1/2, and a list a range START:STEP:STOP."


def short_help(settings_type: type, program: str) -> str:
    """The flags that matter most, each with its first sentence, and some examples."""
    table = flag_table(settings_type)
    by_name = {entry.name: entry for entry in table}
    guide = _short_help_of(settings_type, table)
    lines = [_usage(program, table), *_wrap(_paragraphs(settings_type)[0]), ""]
    for name in guide.settings.split():
        entry = by_name[name]
        first_sentence = re.split(r"(?<=\w)[.;:](?: |$)", entry.help)[0]
        label = name.upper() if entry.is_positional else flag(name)
        lines += _row(label, f"{first_sentence} {_default(entry)}")
    lines += _examples(program, guide)
    if len(table) > len(guide.settings.split()):
        lines.append(f"--help lists all {len(table)} flags, by topic.")
    return "\n".join(lines)


def full_help(settings_type: type, program: str) -> str:
    """Every flag, under the first line of the docstring of the class that declares it."""
    table = flag_table(settings_type)
    lines = [_usage(program, table)]
    for paragraph in _paragraphs(settings_type):
        lines += ["", *_wrap(paragraph)]
    lines += ["", *_wrap(f"-h is the short form of --help. Defaults are in brackets. {_SHORTHAND}")]

    for topic, entries in _by_topic(settings_type, table).items():
        heading = "This command" if topic is settings_type else _paragraphs(topic)[0].rstrip(".")
        lines += ["", *_wrap(f"{heading}:")]
        for entry in entries:
            lines += _row(_with_values(entry), f"{entry.help} {_default(entry)}")
    lines += _examples(program, _short_help_of(settings_type, table))
    return "\n".join(lines)


def _short_help_of(settings_type: type, table: list[FlagEntry]) -> ShortHelp:
    name, script = origin(settings_type)
    if script is None:
        return SHORT_HELP[name]
    common = [entry.name for entry in table if entry.name in _COMMON_SETTINGS]
    in_order = [entry for entries in _by_topic(settings_type, table).values() for entry in entries]
    others = [entry.name for entry in in_order if entry.name not in common]
    return ShortHelp(" ".join(others[: _MOST_SHORT_FLAGS - len(common)] + common), examples=())


def _by_topic(settings_type: type, table: list[FlagEntry]) -> dict[type, list[FlagEntry]]:
    """A scenario's own flags first, then the groups that it shares, then the nested ones."""
    topics: dict[type, list[FlagEntry]] = {base: [] for base in settings_type.__mro__}
    for entry in table:
        topics.setdefault(entry.topic, []).append(entry)
    return {topic: entries for topic, entries in topics.items() if entries}


def _usage(program: str, table: list[FlagEntry]) -> str:
    words = [entry.name.upper() for entry in table if entry.is_positional]
    if len(words) < len(table):
        words.append("[--flags]")
    return f"usage: {program} {' '.join(words)}"


def _examples(program: str, guide: ShortHelp) -> list[str]:
    if not guide.examples:
        return []
    return ["", *(f"  {program} {arguments}" for arguments in guide.examples)]


def _paragraphs(cls: type) -> list[str]:
    """A class's docstring, without the sections that are meant for programmers."""
    text = inspect.cleandoc(cls.__doc__ or "")
    if not text or text.startswith(f"{cls.__name__}("):  # A dataclass's stand-in for a docstring.
        return [cls.__name__]
    prose = re.split(r"^(?:Examples?|Attributes|Args):", text, flags=re.MULTILINE)[0]
    return [" ".join(paragraph.split()) for paragraph in prose.strip().split("\n\n")]


def _with_values(entry: FlagEntry) -> str:
    """A flag, and what follows it."""
    if entry.is_positional:
        return entry.name.upper()
    if entry.is_switch:
        return ", ".join(entry.spellings)
    kinds = entry.kinds
    if entry.choices:
        value = "|".join(entry.choices)
    elif bool in kinds:
        value = "True|False"
    elif Path in kinds:
        value = "PATH"
    elif float in kinds:
        value = "X"
    elif int in kinds:
        value = "N"
    else:
        value = "TEXT"
    if kinds & {tuple, list}:
        value += " ..."
    return f"{flag(entry.name)} {value}"


def _default(entry: FlagEntry) -> str:
    default = entry.default
    if default is dataclasses.MISSING or default is None or default is False:
        return ""
    if isinstance(default, tuple | list) and not default:
        return ""
    if default is True:
        return "[on]"
    without_zero_decimals = re.sub(r"(?<=\d)\.0\b", "", as_typed(default))
    return f"[{without_zero_decimals}]"


def _row(label: str, description: str) -> list[str]:
    label = f"  {label}  "
    lines = _wrap(description, indent=_DESCRIPTION_COLUMN)
    if not lines or len(label) > _DESCRIPTION_COLUMN:
        return [label.rstrip(), *lines]
    first, *rest = lines
    return [label + first[len(label) :], *rest]


def _wrap(text: str, indent: int = 0) -> list[str]:
    width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    return textwrap.wrap(
        text.strip(),
        max(width, 2 * _DESCRIPTION_COLUMN),
        initial_indent=" " * indent,
        subsequent_indent=" " * indent,
        break_on_hyphens=False,
        break_long_words=False,
    )
