"""A run's record, run.json: writing, reading and comparing it."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .arguments import OPERATIONAL, as_json, as_typed, flag, leaves, origin, repeat_command
from .fingerprint import ALL_VALUES, fingerprint, installed_versions
from .methods import loaded_methods
from .settings import RunSettings
from .sources import digest, digest_input

FORMAT_VERSION = 2
# Raise this when the same values get other digests. Records without it have version 1.
DIGEST_VERSION = 2
RECORD = "run.json"
# What every record holds. A run of a user's method also has "directory", from where that is found.
_FIELD_TYPES: dict[str, Any] = {
    "run_id": str,
    "scenario": str,
    "command": str,
    "settings": dict,
    "file_sha256": dict,
    "code_sha256": dict | str | None,  # Format 1 has one digest, of a part of the script.
    "versions": list,
    "resumed_across": list,
}

Record = dict[str, Any]


class NoRecordError(ValueError):
    """A folder has no usable record."""


def describe_settings(settings: RunSettings) -> Record:
    """The part of a record that says what was asked for."""
    input_files = {}
    for name, value in leaves(settings):
        content = None if name in OPERATIONAL else digest_input(value, Path(settings.out))
        if content:
            input_files[name] = content
    return {
        "scenario": origin(type(settings)).name,
        "settings": as_json(settings),
        "file_sha256": input_files,
    }


def describe_run(settings: RunSettings, *functions: Callable[..., object] | None) -> Record:
    """The content of ``run.json`` for a new run of these functions."""
    asked = describe_settings(settings)
    code = fingerprint(settings, *functions)
    versions = installed_versions()
    # An input file is known by its content, so that it may move.
    decisive = {
        name: value
        for name, value in asked["settings"].items()
        if name not in OPERATIONAL and name not in asked["file_sha256"]
    }
    identity = [asked["scenario"], decisive, asked["file_sha256"], code, versions]
    directory = os.getcwd() if loaded_methods(settings) else None
    return {
        "format_version": FORMAT_VERSION,
        "run_id": digest(json.dumps(identity, sort_keys=True)),
        "command": repeat_command(settings, directory),
        "directory": directory,
        **asked,
        "code_sha256": code,
        "digest_version": DIGEST_VERSION,
        "versions": [versions],
        "resumed_across": [],
    }


def differences(stored: Record, asked: Record, defaults: dict[str, Any]) -> list[str]:
    """A phrase on each setting in which two runs differ."""
    if stored["scenario"] != asked["scenario"]:
        return [f"the scenario was {stored['scenario']}, now {asked['scenario']}"]
    found = []
    for name, now in asked["settings"].items():
        # A setting that did not exist when the run began had its default value.
        was = stored["settings"].get(name, defaults.get(name))
        if name in stored["file_sha256"] and name in asked["file_sha256"]:
            if stored["file_sha256"][name] != asked["file_sha256"][name]:
                found.append(f"the content of {flag(name)} {as_typed(now)} is not what it was")
        elif name not in OPERATIONAL and was != now:
            found.append(f"{flag(name)} was {as_typed(was)}, now {as_typed(now)}")
    return found


def changes(stored: Record, asked: Record) -> list[str]:
    """A phrase on whatever else may make the next realisations unlike those that are stored."""
    if not isinstance(stored["code_sha256"], dict):
        return ["an earlier release of multicast-linksim began it"]
    return [
        *_changes_of_code(stored, asked),
        *_changes_of_inputs(stored["file_sha256"], asked["file_sha256"]),
        *_changes_of_versions(stored["versions"][-1], asked["versions"][-1]),
    ]


def _changes_of_code(stored: Record, asked: Record) -> list[str]:
    was = stored["code_sha256"]
    now = asked["code_sha256"]
    changed = [part for part in sorted(was | now) if was.get(part) != now.get(part)]
    if stored.get("digest_version") != DIGEST_VERSION:
        files = [f"{part} changed" for part in changed if not part.startswith("the value")]
        return [*files, "its values cannot be compared with those of another release"]
    if any(part.endswith(".py") for part in changed):  # The values include the functions' code.
        changed = [part for part in changed if part != ALL_VALUES]
    return [f"{part} changed" for part in changed]


def _changes_of_inputs(was: dict[str, str], now: dict[str, str]) -> list[str]:
    appeared = [f"what {flag(name)} names has appeared" for name in now if name not in was]
    gone = [f"what {flag(name)} names has gone" for name in was if name not in now]
    return appeared + gone


def _changes_of_versions(was: dict[str, str], now: dict[str, str]) -> list[str]:
    return [
        f"{package} was {was.get(package, 'absent')}, now {now.get(package, 'absent')}"
        for package in was | now
        if was.get(package) != now.get(package)
    ]


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    damaged = NoRecordError(f"{path} is damaged, or is not the record of a run")
    try:
        record = json.loads(path.read_bytes())
        version = int(record["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise NoRecordError(f"{folder} holds no run: it has no {RECORD}") from None
    except (ValueError, KeyError, TypeError):
        raise damaged from None
    check_version(path, version)
    record.setdefault("resumed_across", [])  # Format 1 lacks it.
    for name, expected in _FIELD_TYPES.items():
        if name not in record or not isinstance(record[name], expected):
            raise damaged
    if not record["versions"] or not isinstance(record.get("directory"), str | None):
        raise damaged
    return record


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this multicast-linksim reads up to "
            f"{FORMAT_VERSION}: upgrade it"
        )
