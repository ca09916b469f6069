"""The `linksim` command: picks a scenario and imports only that one."""

import sys
from collections.abc import Sequence
from importlib import import_module, metadata

from ._runner import command, errors
from ._runner.catalog import COMMANDS


def main(arguments: Sequence[str] | None = None) -> None:
    """Run ``linksim COMMAND --flags``. A failure is one line and a ``SystemExit``."""
    name, *flags = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in ("-h", "--help"):
        listing = "\n".join(f"  {each:<12}{job}" for each, job in COMMANDS.items())
        print(f"usage: linksim COMMAND [--flags]\n\n{listing}\n")
        print("`linksim COMMAND --help` lists a command's flags.")
    elif name == "--version":
        print(metadata.version("multicast-linksim"))
    elif name in COMMANDS:
        with errors.one_line_errors(f"linksim {name}"):
            module = import_module(f"scenarios.{name}")
        command.main(module.Settings, module.run, flags)
    else:
        errors.fail("linksim", f"no command {name!r}; choose from {', '.join(COMMANDS)}", 2)
