"""A run's record, run.json: writing, reading and comparing it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .arguments import OPERATIONAL, as_json, flag, leaves, origin, repeat_command
from .fingerprint import fingerprint, installed_versions
from .settings import RunSettings
from .sources import digest, digest_input

FORMAT_VERSION = 2
RECORD = "run.json"
RECORD_FIELDS = {
    **dict.fromkeys(("run_id", "scenario", "command"), str),
    **dict.fromkeys(("settings", "file_sha256"), dict),
    **dict.fromkeys(("versions", "resumed_across"), list),
    "code_sha256": dict | str | None,  # Format 1 has one digest, of a part of the script.
}

Record = dict[str, Any]


def describe(settings: RunSettings, *functions: Callable[..., object] | None) -> Record:
    """The content of ``run.json`` for a new run."""
    name = origin(type(settings)).name
    values = as_json(settings)
    files = {
        setting: content
        for setting, value in leaves(settings)
        if setting not in OPERATIONAL and (content := digest_input(value, Path(settings.out)))
    }
    code, versions = fingerprint(settings, *functions), installed_versions()
    decisive = {k: v for k, v in values.items() if k not in OPERATIONAL and k not in files}
    return {
        "format_version": FORMAT_VERSION,
        "run_id": digest(json.dumps([name, decisive, files, code, versions], sort_keys=True)),
        "scenario": name,
        "command": repeat_command(settings),
        "settings": values,
        "file_sha256": files,
        "code_sha256": code,
        "versions": [versions],
        "resumed_across": [],
    }


def differences(stored: Record, asked: Record, defaults: dict[str, Any]) -> list[str]:
    """The settings in which two runs differ."""
    if stored["scenario"] != asked["scenario"]:
        return [f"the scenario was {stored['scenario']}, now {asked['scenario']}"]
    found = []
    for name, now in asked["settings"].items():
        # A setting that did not exist when the run began had its default value.
        was = stored["settings"].get(name, defaults.get(name))
        if name in stored["file_sha256"] and name in asked["file_sha256"]:
            if stored["file_sha256"][name] != asked["file_sha256"][name]:
                found.append(f"the content of {flag(name)} {show(now)} is not what it was")
        elif name not in OPERATIONAL and was != now:
            found.append(f"{flag(name)} was {show(was)}, now {show(now)}")
    return found


def changes(stored: Record, asked: Record) -> list[str]:
    """What else may make the next realisations unlike those that are stored."""
    was, now = stored["code_sha256"], asked["code_sha256"]
    if not isinstance(was, dict):
        return ["an earlier release of multicast-linksim began it"]
    found = [f"{part} changed" for part in sorted(was | now) if was.get(part) != now.get(part)]
    for name in sorted(stored["file_sha256"].keys() ^ asked["file_sha256"].keys()):
        found.append(
            f"what {flag(name)} names has {'appeared' if name in asked['file_sha256'] else 'gone'}"
        )
    was, now = stored["versions"][-1], asked["versions"][-1]
    return found + [
        f"{package} was {was.get(package, 'absent')}, now {now.get(package, 'absent')}"
        for package in was | now
        if was.get(package) != now.get(package)
    ]


def show(value: Any) -> str:
    """A setting's value as it is typed."""
    return (" ".join(map(str, value)) or "empty") if isinstance(value, list) else str(value)


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
        version = int(record["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise NoRecordError(f"{folder} holds no run: it has no {RECORD}") from None
    except (ValueError, KeyError, TypeError):
        record, version = {}, FORMAT_VERSION
    check_version(path, version)
    record.setdefault("resumed_across", [])
    sound = all(name in record and isinstance(record[name], t) for name, t in RECORD_FIELDS.items())  # type: ignore[arg-type]
    if not (sound and record["versions"]):
        raise NoRecordError(f"{path} is damaged, or is not the record of a run")
    return record


class NoRecordError(ValueError):
    """A folder has no usable record."""


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this multicast-linksim reads up to "
            f"{FORMAT_VERSION}: upgrade it"
        )
