"""The `linksim` command: it picks a scenario, and imports only that one."""

import sys
from collections.abc import Sequence
from importlib import import_module

from precoders import __version__

from ._runner import command
from ._runner.catalog import COMMANDS
from ._runner.errors import BAD_FLAGS_STATUS, did_you_mean, fail, one_line_errors


def main(arguments: Sequence[str] | None = None) -> None:
    """Run ``linksim COMMAND --flags``. A failure is one line and a ``SystemExit``."""
    if arguments is None:
        arguments = sys.argv[1:]
    name, *flags = arguments or ["--help"]
    if name in ("-h", "--help"):
        _list_commands()
    elif name == "--version":
        print(__version__)
    elif name in COMMANDS:
        with one_line_errors(f"linksim {name}"):
            module = import_module(f"scenarios.{name}")
        command.main(module.Settings, module.run, flags)
    else:
        advice = did_you_mean(name, COMMANDS) or f"; choose from {', '.join(COMMANDS)}"
        fail("linksim", f"no command {name!r}{advice}", BAD_FLAGS_STATUS)


def _list_commands() -> None:
    print("usage: linksim COMMAND [--flags]\n")
    for name, job in COMMANDS.items():
        print(f"  {name:<12}{job}")
    print("\n`linksim COMMAND -h` shows a command's main flags with examples, and --help has all.")
