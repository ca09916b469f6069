"""From a path to the one array that the caller wants, which may lie in two files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .choice import Inventory, choose, is_more_than_a_number, join_as_stated
from .containers import select
from .formats import OpenFile, opened
from .options import ArrayOptions
from .parts import without_columns
from .refusals import Unreadable, naming_the_file
from .variables import Index, Variable
from .wording import listing


@dataclass(frozen=True)
class ChosenArray:
    """The wanted array of an open file, and the other arrays in that file."""

    file: OpenFile
    variable: Variable
    others: list[Variable]

    def describe(self, options: ArrayOptions) -> str:
        """The format, the array, those that were passed over, and what was made of the array."""
        text = self.file.kind
        if self.variable.name:
            noun = "sheet" if self.file.kind == "workbook" else "variable"
            text += f", {noun} {self.variable.name!r}"
        passed_over = [repr(each.name) for each in self.others if is_more_than_a_number(each)]
        if passed_over and options.variable is None:
            text += f" (not {listing(passed_over, 4)})"
        return ", ".join([text, *self.variable.notes])


@contextmanager
def opened_array(path: Path, options: ArrayOptions) -> Iterator[ChosenArray]:
    """The wanted array, which can be loaded inside the block. A refusal there names the file."""
    with ExitStack() as files, naming_the_file(path):
        file = files.enter_context(opened(path, options))
        if options.second_file is None:
            variable, others = choose(file.content, options)
            yield ChosenArray(file, _less_skipped_columns(variable, file, options), others)
        else:
            second_file = files.enter_context(opened(options.second_file, options))
            yield _from_two_files(file, second_file, options)


def _from_two_files(file: OpenFile, second_file: OpenFile, options: ArrayOptions) -> ChosenArray:
    if file.path.samefile(second_file.path):
        raise Unreadable(f"{options.second_flag} names the same file; it needs the other part's")
    first, others = _one_part(file, options.variable, options)

    # The second file holds its part under the same name as the first, or else alone.
    with naming_the_file(second_file.path):
        shares_the_name = first.name and select(second_file.content, first.name)
        second, _ = _one_part(second_file, first.name if shares_the_name else None, options)

    def load_second(index: Index) -> np.ndarray:
        with naming_the_file(second_file.path):
            return second.load(index)

    joined = join_as_stated(
        replace(first, name=first.name or "first file"),
        replace(second, name=second.name or "second file", load=load_second),
        options=options,
    )
    part = "phases" if joined.is_polar else "imaginary parts"
    joined = replace(joined, name=first.name).noting(f"{part} from {second_file.path}")
    return ChosenArray(file, joined, others)


def _one_part(
    file: OpenFile, name: str | None, options: ArrayOptions
) -> tuple[Variable, list[Variable]]:
    """The array of a file that holds one part of each entry, and the file's other arrays."""
    inventory = Inventory(file.content, options.polar)
    if name is None:
        name = inventory.only_candidate()
    if name in inventory.parts:
        raise Unreadable(f"it holds both parts, as {name!r}, so leave out {options.second_flag}")
    part = _less_skipped_columns(inventory.open(name), file, options)
    return part, [each for each in inventory.variables if each.name != name]


def _less_skipped_columns(variable: Variable, file: OpenFile, options: ArrayOptions) -> Variable:
    if file.is_table or not options.skipped:  # A table's reader has left them out already.
        return variable
    return without_columns(variable, options.skipped)
