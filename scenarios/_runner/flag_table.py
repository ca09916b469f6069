"""The flags of a dataclass of settings, each with its type, default, help and topic."""

import ast
import dataclasses
import functools
import inspect
import itertools
import textwrap
import typing
from dataclasses import dataclass
from typing import Annotated, Any

import tyro

from .arguments import default_of, flag

_POSITIONAL_MARK = typing.get_args(tyro.conf.Positional[int])[1]


@dataclass(frozen=True)
class FlagEntry:
    """One setting, as the command line sees it.

    Attributes:
        name: The name of the field.
        annotation: Its type.
        default: Its default, or ``dataclasses.MISSING``.
        owner: The dataclass that has the field: the settings, or a dataclass nested in them.
    """

    name: str
    annotation: Any
    default: Any
    owner: type

    @property
    def is_positional(self) -> bool:
        return _POSITIONAL_MARK in self.marks

    @property
    def is_switch(self) -> bool:
        return self.kinds == {bool}

    @property
    def spellings(self) -> list[str]:
        if self.is_positional:
            return []
        if self.is_switch:
            return [flag(self.name), flag(f"no_{self.name}")]
        return [flag(self.name)]

    @property
    def marks(self) -> tuple[Any, ...]:
        """What ``typing.Annotated`` adds to the type."""
        return getattr(self.annotation, "__metadata__", ())

    @property
    def kinds(self) -> set[Any]:
        """The types within the annotation: ``{tuple, float, NoneType}``, for example."""
        return {typing.get_origin(part) or part for part in _parts(self.annotation)}

    @property
    def choices(self) -> list[str]:
        """The values that a ``Literal`` allows."""
        parts = _parts(self.annotation)
        literals = [part for part in parts if typing.get_origin(part) is typing.Literal]
        return [str(choice) for literal in literals for choice in typing.get_args(literal)]

    @property
    def topic(self) -> type:
        """The class that first declared the field. Others may only have changed its default."""
        return self._declared_in()[-1]

    @property
    def help(self) -> str:
        for mark in self.marks:
            if isinstance(getattr(mark, "help", None), str):
                return mark.help
        for cls in self._declared_in():
            text = _field_descriptions(cls).get(self.name)
            if text:
                return text
        return ""

    def _declared_in(self) -> list[type]:
        return [cls for cls in self.owner.__mro__ if self.name in inspect.get_annotations(cls)]


def flag_table(settings_type: type) -> list[FlagEntry]:
    """Every setting. The fields of a nested dataclass are flags like any other."""
    annotations = typing.get_type_hints(settings_type, include_extras=True)
    table = []
    for field in dataclasses.fields(settings_type):
        default = default_of(field)
        if dataclasses.is_dataclass(default):
            for entry in flag_table(type(default)):
                nested_default = getattr(default, entry.name, entry.default)
                table.append(dataclasses.replace(entry, default=nested_default))
        elif field.init:
            table.append(FlagEntry(field.name, annotations[field.name], default, settings_type))
    return table


def _parts(annotation: Any) -> list[Any]:
    """An annotation and all the types within it."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is Annotated:
        return _parts(arguments[0])
    if origin is typing.Literal:
        return [annotation]
    return [annotation, *(part for argument in arguments for part in _parts(argument))]


@functools.cache
def _field_descriptions(cls: type) -> dict[str, str]:
    """The docstring below each field of a class, or else the comment beside or above it."""
    try:
        source = textwrap.dedent(inspect.getsource(cls))
        (definition,) = ast.parse(source).body
    except (OSError, TypeError, SyntaxError):  # The class was made at run time, and has no source.
        return {}
    assert isinstance(definition, ast.ClassDef)
    lines = source.splitlines()
    descriptions = {}
    for statement, following in itertools.pairwise([*definition.body, None]):
        if not (isinstance(statement, ast.AnnAssign) and isinstance(statement.target, ast.Name)):
            continue
        if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
            text = str(following.value.value)
        else:
            text = _comment(lines, statement.lineno - 1)
        descriptions[statement.target.id] = " ".join(text.split())
    return descriptions


def _comment(lines: list[str], index: int) -> str:
    beside = lines[index].partition(" # ")[2]
    above = lines[index - 1].strip()
    if beside.startswith(("type:", "noqa")):
        beside = ""
    if not beside and above.startswith("#"):
        return above.lstrip("#: ")
    return beside
