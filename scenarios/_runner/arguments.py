"""Settings in their other forms: flags, JSON and a command."""

import dataclasses
import enum
import shlex
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .catalog import COMMANDS

# These say where, how and how far to run; they do not change any realisation.
OPERATIONAL = frozenset(
    {"out", "realizations", "jobs", "scheduler", "report_only", "resume_anyway"}
)


class Default(int):
    """A default that a scenario can tell from the same number given by its user.

    Example:
        >>> Default(20) == 20, isinstance(20, Default)
        (True, False)
    """


class Origin(NamedTuple):
    """Where a scenario is defined: in this package (``script`` is None), or by a user."""

    name: str
    script: Path | None


def origin(settings_type: type) -> Origin:
    module = sys.modules.get(settings_type.__module__)
    script = Path(getattr(module, "__file__", None) or settings_type.__module__).absolute()
    if script.stem in COMMANDS and script.parent.resolve() == Path(__file__).resolve().parents[1]:
        return Origin(script.stem, None)
    return Origin(script.name, script)


def flag(name: str) -> str:
    """A setting as it is typed, for a message.

    Example:
        >>> flag("snr_db")
        '--snr-db'
    """
    return "--" + name.replace("_", "-")


def leaves(settings: Any) -> Iterator[tuple[str, Any]]:
    """Every setting by name, those of nested dataclasses included."""
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if dataclasses.is_dataclass(value):
            yield from leaves(value)
        else:
            yield field.name, value


def as_json(settings: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in leaves(settings)}


def defaults_as_json(settings_type: type) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    for field in dataclasses.fields(settings_type):
        factory = field.default_factory
        value = field.default if factory is dataclasses.MISSING else factory()
        if dataclasses.is_dataclass(value):
            defaults |= as_json(value)
        elif value is not dataclasses.MISSING:
            defaults[field.name] = _plain(value)
    return defaults


def as_arguments(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[str]:
    """The flags that turn the defaults into these values."""
    arguments: list[str] = []
    for name, value in values.items():
        if name in defaults and value == defaults[name]:
            continue
        if isinstance(value, bool) and isinstance(defaults.get(name), bool):
            arguments.append(flag(name if value else f"no_{name}"))
        elif isinstance(value, list):
            arguments += [flag(name), *map(str, value)]
        elif isinstance(value, str) and value.startswith("-"):
            arguments.append(f"{flag(name)}={value}")
        else:
            arguments += [flag(name), str(value)]
    return arguments


def repeat_command(settings: Any) -> str:
    """A shell command that gives the same results from any folder, on any workers."""
    name, script = origin(type(settings))
    values = as_json(settings)
    for setting in OPERATIONAL - {"out", "realizations"}:
        del values[setting]
    program = ["python", str(script)] if script else ["linksim", name]
    defaults = defaults_as_json(type(settings))
    defaults.pop("out")  # The default is relative to wherever the command was typed.
    if isinstance(defaults["realizations"], Default):
        del defaults["realizations"]
    return shlex.join([*program, *as_arguments(values, defaults)])


def _plain(value: Any) -> Any:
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
