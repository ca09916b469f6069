"""A dataclass of settings in its other forms: flags, JSON and a shell command."""

import dataclasses
import enum
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .catalog import COMMANDS

# These settings say where, how and how far to run. They change no realisation.
OPERATIONAL = frozenset(
    {"out", "realizations", "jobs", "scheduler", "report_only", "resume_anyway"}
)
SCENARIO_FOLDER = Path(__file__).resolve().parents[1]


class Default(int):
    """A default that a scenario can tell from the same number given by its user.

    Example:
        >>> Default(20) == 20, isinstance(20, Default)
        (True, False)
    """


class Origin(NamedTuple):
    """Where a scenario is defined.

    Attributes:
        name: The name of a command of ``linksim``, or the file name of a user's script.
        script: The path of a user's script. It is None for a command.
    """

    name: str
    script: Path | None


def origin(settings_type: type) -> Origin:
    module = sys.modules.get(settings_type.__module__)
    file = getattr(module, "__file__", None) or settings_type.__module__
    script = Path(file).absolute()
    if is_built_in_script(script):
        return Origin(script.stem, None)
    return Origin(script.name, script)


def is_built_in_script(path: Path) -> bool:
    """Whether this file is one of the commands of ``linksim``."""
    return path.stem in COMMANDS and path.parent.resolve() == SCENARIO_FOLDER


def flag(name: str) -> str:
    """A setting as it is typed, for a message.

    Args:
        name: The name of a field of the settings.

    Returns:
        Its flag.

    Example:
        >>> flag("snr_db")
        '--snr-db'
    """
    return "--" + name.replace("_", "-")


def leaves(settings: Any) -> Iterator[tuple[str, Any]]:
    """The name and value of every setting, those of nested dataclasses included."""
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if dataclasses.is_dataclass(value):
            yield from leaves(value)
        else:
            yield field.name, value


def each_value(value: Any) -> Sequence[Any]:
    """The entries of a setting that may be one value or several."""
    return value if isinstance(value, tuple | list) else (value,)


def as_json(settings: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in leaves(settings)}


def default_of(field: dataclasses.Field) -> Any:
    """A field's default value, or ``dataclasses.MISSING``."""
    if field.default_factory is dataclasses.MISSING:
        return field.default
    return field.default_factory()


def defaults_as_json(settings_type: type) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    for field in dataclasses.fields(settings_type):
        default = default_of(field)
        if dataclasses.is_dataclass(default):
            defaults |= as_json(default)
        elif default is not dataclasses.MISSING:
            defaults[field.name] = _plain(default)
    return defaults


def as_arguments(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[str]:
    """The flags that turn the defaults into these values."""
    arguments: list[str] = []
    for name, value in values.items():
        if name in defaults and value == defaults[name]:
            continue
        is_switch = isinstance(value, bool) and isinstance(defaults.get(name), bool)
        if is_switch:
            arguments.append(flag(name if value else f"no_{name}"))
        elif isinstance(value, list):
            arguments += [flag(name), *map(str, value)]
        elif isinstance(value, str) and value.startswith("-"):
            arguments.append(f"{flag(name)}={value}")  # On its own, it would be read as a flag.
        else:
            arguments += [flag(name), str(value)]
    return arguments


def repeat_command(settings: Any, directory: str | None = None) -> str:
    """A shell command that gives the same results from any folder, on any workers.

    Args:
        directory: The folder from which a method such as ``mine.py:beam`` is found, if any.
    """
    values = as_json(settings)
    for setting in OPERATIONAL - {"out", "realizations"}:
        del values[setting]

    # A setting is written out if its default could mean something else the next time.
    defaults = defaults_as_json(type(settings))
    del defaults["out"]
    if isinstance(defaults["realizations"], Default):
        del defaults["realizations"]

    name, script = origin(type(settings))
    program = ["python", str(script)] if script else ["linksim", name]
    command = shlex.join([*program, *as_arguments(values, defaults)])
    if directory is None:
        return command
    return f"cd {shlex.quote(directory)} && {command}"


def as_typed(value: Any) -> str:
    """A setting's value as it is typed."""
    if isinstance(value, list | tuple):
        return " ".join(map(str, value)) or "empty"
    return str(value)


def _plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, enum.Enum):
        return value.name
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    return value
