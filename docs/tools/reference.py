"""The pages of the reference, generated from the packages' public names and the commands' flags."""

import dataclasses
import importlib
import inspect
import shutil
import textwrap
from pathlib import Path
from typing import Any

from scenarios._runner.catalog import COMMANDS
from scenarios._runner.help import full_help

MODULES = ("precoders", "linksim", "linksim.plots", "scenarios")


def public_objects() -> dict[str, Any]:
    """Everything that the packages export, by its full name."""
    objects = {}
    for module_name in MODULES:
        module = importlib.import_module(module_name)
        for name in sorted(module.__all__, key=str.lower):
            objects[f"{module_name}.{name}"] = getattr(module, name)
    return objects


def pages() -> dict[str, str]:
    """The reStructuredText of each page, by its file name."""
    texts = {f"{name}.rst": _module_page(name) for name in MODULES}
    texts["commands.rst"] = _commands_page()
    return texts


def write(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, text in pages().items():
        (folder / name).write_text(text, "utf-8")


def _module_page(module_name: str) -> str:
    parts = [_heading(module_name, "="), f".. automodule:: {module_name}"]
    for full_name, value in public_objects().items():
        owner, _, name = full_name.rpartition(".")
        if owner == module_name:
            parts.append(_entry(owner, name, value))
    return "\n\n".join(parts) + "\n"


def _entry(owner: str, name: str, value: Any) -> str:
    if inspect.ismodule(value):
        return f".. automodule:: {owner}.{name}\n   :members:\n\n.. currentmodule:: {owner}"
    if inspect.isclass(value):
        options = "   :members:"
        if dataclasses.is_dataclass(value) and "Attributes:" in value.__doc__:
            fields = ", ".join(field.name for field in dataclasses.fields(value))
            options += f"\n   :exclude-members: {fields}"
        return f".. autoclass:: {name}\n{options}"
    if callable(value):
        return f".. autofunction:: {name}"
    return f".. py:data:: {name}\n   :value: {value!r}"


def _commands_page() -> str:
    parts = [_heading("Commands", "="), "This is what ``linksim COMMAND --help`` prints."]
    for name in COMMANDS:
        settings = importlib.import_module(f"scenarios.{name}").Settings
        text = full_help(settings, f"linksim {name}")
        parts.append(_heading(f"linksim {name}", "-"))
        parts.append(".. code-block:: text\n\n" + textwrap.indent(text, "   "))
    return "\n\n".join(parts) + "\n"


def _heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}"
