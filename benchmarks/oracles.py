"""Lets a benchmark import the package ``tests/oracles`` by its name, as the tests do."""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parents[1] / "tests" / "oracles")]
