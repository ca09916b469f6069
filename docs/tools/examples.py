"""Run the examples of a page or a notebook, and check or rewrite the output that it shows.

In a page, every ``python`` block runs, in order and in one namespace. A ``text`` block directly
after it shows what it prints. An ``sh`` block of ``linksim`` commands runs if it has such an
output too. A ``py`` block never runs: it needs what the tests lack, such as Sionna RT.

    python -m docs.tools.examples docs/groups.md docs/tutorials/paper.ipynb

rewrites the outputs of those files. Read the prose again afterwards, since it may quote them.
"""

import contextlib
import io
import json
import math
import re
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from precoders._shared import AssumptionWarning

_BLOCK = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?",
    re.MULTILINE,
)
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
# Optima of nearly the same power may load different antennas most.
_BUSIEST_ANTENNA = re.compile(r"Most loaded antenna.*")

# Processors round differently, so a search may end at another optimum of nearly the same power.
_DECIBELS_APART = 0.2
_SHARE_APART = 0.02
# The two frameworks draw different noise. This is 2.5 standard deviations of the difference
# between two counts of 100 errors.
_RATES_APART = 0.35
# A number with at least this many decimals is taken for a probability or an error rate.
_DECIMALS_OF_A_RATE = 3


class Example(NamedTuple):
    """Python source, and what the manual says that it prints, if it says so."""

    source: str
    shown: str | None


def examples_of(path: Path) -> list[Example]:
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return [_from_cell(cell) for cell in cells if cell["cell_type"] == "code"]
    return [_from_block(block) for block in _runnable_blocks(text)]


def run(examples: list[Example], folder: Path) -> Iterator[str]:
    """What each example prints when it runs in ``folder``. To assume errors or a target fails."""
    namespace = {"__name__": "examples"}
    for number, example in enumerate(examples):
        # From a real file, because the frameworks' compilers read a function's source.
        script = folder / f"example_{number}.py"
        script.write_text(example.source, "utf-8")
        printed = io.StringIO()
        with (
            contextlib.chdir(folder),
            contextlib.redirect_stdout(printed),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("error", AssumptionWarning)
            exec(compile(example.source, script, "exec"), namespace)
        yield printed.getvalue()


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words and whole numbers, and nearly the same decimals."""
    shown_parts = _NUMBER.split(_BUSIEST_ANTENNA.sub("", shown))
    printed_parts = _NUMBER.split(_BUSIEST_ANTENNA.sub("", printed))
    # The pattern has one group, so words and numbers alternate.
    shown_words = ["".join(words.split()) for words in shown_parts[::2]]
    printed_words = ["".join(words.split()) for words in printed_parts[::2]]
    if shown_words != printed_words:
        return False
    return all(map(_is_near, shown_parts[1::2], printed_parts[1::2]))


def _is_near(shown: str, printed: str) -> bool:
    decimals = len(shown.partition(".")[2])
    if "e" in shown:
        return math.isclose(float(shown), float(printed), rel_tol=_RATES_APART)
    if decimals == 0:
        return float(shown) == float(printed)
    if decimals >= _DECIMALS_OF_A_RATE and abs(float(shown)) < 1:
        last_digits = 2 * 10**-decimals
        return math.isclose(float(shown), float(printed), rel_tol=_RATES_APART, abs_tol=last_digits)
    return math.isclose(float(shown), float(printed), rel_tol=_SHARE_APART, abs_tol=_DECIBELS_APART)


def _runnable_blocks(text: str) -> list[re.Match[str]]:
    blocks = _BLOCK.finditer(text)
    return [each for each in blocks if each["language"] == "python" or each["output"] is not None]


def _from_block(block: re.Match[str]) -> Example:
    if block["language"] == "sh":
        return Example(_as_python(block["code"]), block["output"])
    return Example(block["code"], block["output"])


def _from_cell(cell: dict) -> Example:
    source = "".join(cell["source"])
    if source.startswith("%%sh\n"):
        source = _as_python(source.removeprefix("%%sh\n"))
    streams = [output for output in cell["outputs"] if output.get("name") == "stdout"]
    return Example(source, "".join("".join(stream["text"]) for stream in streams))


def _as_python(commands: str) -> str:
    """Calls of the ``linksim`` command, which are quicker within this process."""
    lines = ["from scenarios._cli import main as linksim_command"]
    for command in commands.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(command, comments=True)
        if program != "linksim":
            raise ValueError(f"only linksim commands can be run, got {command!r}")
        lines.append(f"linksim_command({arguments!r})")
    return "\n".join(lines)


def _rewrite_page(path: Path, folder: Path) -> None:
    outputs = list(run(examples_of(path), folder))
    text = path.read_text("utf-8")
    # From the end, so that the positions of the earlier blocks stay valid.
    for block, printed in reversed(list(zip(_runnable_blocks(text), outputs, strict=True))):
        if block["output"] is not None:
            lines = "".join(line.rstrip() + "\n" for line in printed.splitlines())
            text = text[: block.start("output")] + lines + text[block.end("output") :]
    path.write_text(text, "utf-8")


def _rewrite_notebook(path: Path, folder: Path) -> None:
    """Run it in Jupyter, which also draws its figures. This needs the extra ``docs``."""
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(folder), record_timing=False, coalesce_streams=True)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Progress bars and the frameworks' notices go to standard error.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite = _rewrite_notebook if name.endswith(".ipynb") else _rewrite_page
        with tempfile.TemporaryDirectory() as scratch:
            rewrite(Path(name).resolve(), Path(scratch))
