"""`linksim report DIR`: redraw a stored run, finished or not, without computing."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import tyro

from scenarios import Summary, main
from scenarios._runner.arguments import as_arguments, defaults_as_json, repeat_command
from scenarios._runner.campaign import report
from scenarios._runner.catalog import COMMANDS
from scenarios._runner.parsing import parse
from scenarios._runner.record import read_record
from scenarios._runner.settings import Flags
from scenarios._runner.store import Store


@dataclass(frozen=True)
class Settings(Flags):
    """Redraw the tables, figures and report of a stored run, finished or not."""

    folder: tyro.conf.Positional[Path]
    """The --out of the run."""


def run(settings: Settings) -> Summary:
    """Rebuild the scenario's settings from the run's record, and draw what is stored."""
    folder = Path(settings.folder)
    record = read_record(folder)
    name = record["scenario"]
    # A folder may come from anyone, so it never chooses code outside this package to run.
    scenario = import_module(f"scenarios.{name}") if name in COMMANDS else None
    if scenario is None or not hasattr(scenario, "summarize"):
        raise ValueError(
            f"{folder} was written by the script {name}, which alone can draw it: "
            f"{record['command']} --report-only"
        )
    values = record["settings"] | {"out": str(folder), "report_only": True}
    arguments = as_arguments(values, defaults_as_json(scenario.Settings))
    stored = parse(scenario.Settings, arguments, f"linksim report: {folder / 'run.json'}")
    record["command"] = repeat_command(stored, record.get("directory"))  # The run may have moved.
    return report(Store(folder, record), stored, scenario.summarize)


if __name__ == "__main__":
    main(Settings, run)
