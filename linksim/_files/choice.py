"""Which of a file's arrays is the channel, and which holds its second part."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

from .containers import Node, select, survey
from .options import ArrayOptions
from .parts import names_a_part, pair, part_pairs, polar_pairs
from .polar import Polar, polar_mark, seems_polar
from .refusals import Unreadable
from .variables import Variable
from .wording import listing, spell

_CHANNEL_NAME = re.compile(r"(?:^|\.)h(?![a-z]{2})|(?-i:H)|chan|coef|csi|cfr|cir(?![a-z])", re.I)


class Inventory:
    """The arrays that a file offers. Two that are named as the parts of one count as one.

    Attributes:
        parts: For each such joined array, the names of its two parts.
    """

    def __init__(self, root: dict[str, Node], polar: Polar | None) -> None:
        self._root = root
        self._offered = {variable.name: variable for variable in survey(root)}
        self.parts: dict[str, tuple[str, str]] = {}
        self._join_real_and_imaginary()
        self._join_gains_and_phases(is_asked_for=polar is not None)

    @property
    def variables(self) -> list[Variable]:
        """The likeliest channel first."""
        return sorted(self._offered.values(), key=_unlikeliness)

    def open(self, name: str) -> Variable:
        """The array of that name, ready to load."""
        if name and list(self._root) == [""]:
            raise Unreadable(f"it holds one array with no name, so leave out --variable {name}")
        found = select(self._root, name)
        if found is None:
            inside = [each for each in self.variables if each.name.startswith(name)]
            offered = listing(inside or self.variables) or "none"
            raise Unreadable(f"it has no numeric variable {name!r}; it has {offered}")
        subject = f"variable {name!r}" if name else "it"
        if found.problem:
            raise Unreadable(f"{subject} is {found.problem}")
        if not found.size:
            raise Unreadable(f"{subject} is empty: its shape is {spell(found.shape)}")
        return found

    def only_candidate(self) -> str:
        """The name of the one array that can be the channel."""
        candidates = [each for each in self.variables if is_more_than_a_number(each)]
        candidates = candidates or self.variables
        if not candidates:
            raise Unreadable("it holds no array of numbers, only text, objects or nothing at all")

        # Positions, delays and frequencies are real, and often saved beside the channel.
        complex_ones = [each for each in candidates if each.is_complex]
        has_matrix = any(each.is_matrix or each.problem for each in candidates)
        if len(complex_ones) == 1 and (complex_ones[0].is_matrix or not has_matrix):
            return complex_ones[0].name
        if len(candidates) > 1:
            raise Unreadable(
                f"several variables could be meant: {listing(candidates)}; choose one with "
                f"--variable{self._advice_on_parts(candidates)}"
            )
        return candidates[0].name

    def _advice_on_parts(self, candidates: Sequence[Variable]) -> str:
        """How to join two real arrays of one shape, if there are such."""
        reals = [each for each in candidates if each.is_real]
        shapes = [each.shape for each in reals]
        alike = [each for each in reals if shapes.count(each.shape) > 1]
        alike = [each for each in alike if each.is_matrix] or alike
        if not alike:
            return ""
        if len(alike) != 2:
            return "; name its phase with --phase, or its imaginary part with --imaginary"

        first, second = (shlex.quote(each.name) for each in alike)
        corners = [self.open(each.name).corner() for each in alike]
        suspicion = None
        if corners[0].shape == corners[1].shape:
            suspicion = seems_polar(*corners)
        if _are_gain_and_phase(second, first) or (suspicion and suspicion.likeliest.phase_first):
            return f"; if they are gain and phase, give --variable {second} --phase {first}"
        if _are_gain_and_phase(first, second) or suspicion:
            return f"; if they are gain and phase, give --variable {first} --phase {second}"
        return (
            f"; for a real and an imaginary part, give --variable {first} --imaginary {second}, "
            f"and for a gain and a phase --variable {first} --phase {second}"
        )

    def _join_real_and_imaginary(self) -> None:
        reals = [each for each in self._offered.values() if each.is_real]
        has_complex = any(each.is_complex for each in self._offered.values())
        for real, imaginary in part_pairs([each.name for each in reals]):
            name = reals[real].name
            # Beside a complex array, a mere letter is no mark: think of an identity I and a
            # covariance Q.
            if names_a_part(name) or _CHANNEL_NAME.search(name) or not has_complex:
                self._join(reals[real], reals[imaginary], None)

    def _join_gains_and_phases(self, is_asked_for: bool) -> None:
        reals = [each for each in self._offered.values() if each.is_real]
        rivals = [name for name, each in self._offered.items() if each.is_complex]
        has_named_rival = any(map(_CHANNEL_NAME.search, rivals))
        for gain, phase in polar_pairs([each.name for each in reals]):
            # Beside a complex channel, gains and angles are more often those of its paths.
            is_best_named = _CHANNEL_NAME.search(reals[gain].name) and not has_named_rival
            if is_asked_for or not rivals or is_best_named:
                self._join(reals[gain], reals[phase], Polar())

    def _join(self, first: Variable, second: Variable, polar: Polar | None) -> None:
        if first.shape != second.shape:
            return
        joined = pair(first, second, polar)
        self._offered[joined.name] = joined
        self.parts[joined.name] = (first.name, second.name)
        del self._offered[first.name]
        del self._offered[second.name]


def choose(root: dict[str, Node], options: ArrayOptions) -> tuple[Variable, list[Variable]]:
    """The array that the caller names or the only one that can be meant, and the file's others."""
    second = options.second
    if second is not None and options.variable in (None, second):
        raise Unreadable(
            f"{options.second_flag} {second} needs --variable, to name the other part; "
            "or it names a second file, but there is none of that name"
        )
    inventory = Inventory(root, options.polar)
    name = inventory.only_candidate() if options.variable is None else options.variable

    used: tuple[str, ...]
    if second is not None:
        used = (name, str(second))
        chosen = join_as_stated(*map(inventory.open, used), options=options)
    elif name in inventory.parts:
        used = inventory.parts[name]
        units = None if part_pairs(used) else _units_in_order(options)
        chosen = pair(inventory.open(used[0]), inventory.open(used[1]), units)
    else:
        used = (name,)
        chosen = inventory.open(name)
        _refuse_half_of_a_polar_pair(name, inventory, options.polar)
    if chosen.doubt:
        raise Unreadable(chosen.doubt)
    others = [each for each in inventory.variables if each.name not in (chosen.name, *used)]
    return chosen, others


def join_as_stated(first: Variable, second: Variable, *, options: ArrayOptions) -> Variable:
    """An array, joined with the one that ``--imaginary`` or ``--phase`` names."""
    if options.second_is_phase or options.polar:
        return pair(first, second, _units_in_order(options))
    if _are_gain_and_phase(first.name, second.name):
        raise Unreadable(f"those are named as gain and phase; give it as --phase {options.second}")
    return pair(first, second)


def is_more_than_a_number(variable: Variable) -> bool:
    """Scalars beside a channel, such as its carrier, are neither candidates nor worth a word."""
    return variable.size > 1 or bool(variable.problem)


def _units_in_order(options: ArrayOptions) -> Polar:
    """The stated units, for two arrays of which the gain is known to be the first."""
    return replace(options.polar or Polar(), phase_first=False)


def _refuse_half_of_a_polar_pair(name: str, inventory: Inventory, polar: Polar | None) -> None:
    if polar and polar.lacks_a_unit:  # The caller asks for gains alone, or for phases alone.
        return
    for gain, phase in inventory.parts.values():
        if name in (gain, phase) and not part_pairs([gain, phase]):
            raise Unreadable(
                f"{name!r} holds only one of gain and phase; give --variable {gain} --phase {phase}"
            )


def _unlikeliness(variable: Variable) -> tuple[bool, ...]:
    """The marks against an array as the channel, the gravest first."""
    return (
        variable.size <= 1,
        not variable.is_complex,
        not _CHANNEL_NAME.search(variable.name),
        not variable.is_matrix,
    )


def _are_gain_and_phase(first: str, second: str) -> bool:
    """Whether the first is called a gain, or the second a phase, and the other is not."""
    first_mark, second_mark = (
        "" if names_a_part(name) else polar_mark(name) for name in (first, second)
    )
    return first_mark != second_mark and (first_mark == "gain" or second_mark == "phase")
