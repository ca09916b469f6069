"""Which of a file's arrays is the channel."""

import re
import shlex
from collections.abc import Sequence

from .containers import Node, select, survey
from .parts import pair, part_pairs, polar_pairs, split_part
from .polar import Polar, seems_polar, split_polar
from .variables import Variable, listing, spell

_CHANNEL_NAME = re.compile(r"(?:^|\.)h(?![a-z]{2})|(?-i:H)|chan|coef|csi|cfr|cir(?![a-z])", re.I)


def choose(
    root: dict[str, Node],
    name: str | None,
    imaginary: str | None,
    phase: str | None,
    polar: Polar | None,
) -> tuple[Variable, list[Variable]]:
    """The variable of that name or the only one that can be the channel, and the file's others."""
    flag, second = ("--imaginary", imaginary) if phase is None else ("--phase", phase)
    if imaginary is not None and phase is not None:
        raise ValueError("--imaginary is for a real part's partner, and --phase for a gain's")
    if second is not None and name in (None, second):
        raise ValueError(f"{flag} {second} needs --variable, to name the other part")
    likeliest, partners = _offers(list(survey(root)), polar)
    if name is None:
        name = _only_candidate(likeliest).name
    taken = partners.get(name, [name]) if second is None else [name, second]
    chosen, *rest = (_open(root, each, likeliest) for each in taken)
    if imaginary is not None and not polar and _named_polar(taken):
        raise ValueError(f"those are named as gain and phase; give it as --phase {imaginary}")
    if rest:
        cartesian = phase is None and (not polar if imaginary else part_pairs(taken))
        units = (polar or Polar())._replace(phase_first=False)
        chosen = pair(chosen, rest[0], None if cartesian else units)
    for parts in partners.values():
        if not (rest or part_pairs(parts) or (polar and polar.is_single)) and name in parts:
            raise ValueError(
                f"{name!r} holds only one of gain and phase; give --variable {parts[0]} --phase "
                + parts[1]
            )
    if chosen.doubt:
        raise ValueError(chosen.doubt)
    others = [each for each in likeliest if each.name not in (chosen.name, *taken)]
    return chosen, others


def described(kind: str, chosen: Variable, others: list[Variable]) -> str:
    name = f", {'sheet' if kind == 'workbook' else 'variable'} {chosen.name!r}" * bool(chosen.name)
    unused = [repr(each.name) for each in others if each.size > 1 or each.problem]
    return ", ".join(
        [f"{kind}{name}{f' (not {listing(unused, 4)})' * bool(unused)}", *chosen.notes]
    )


def _offers(
    variables: list[Variable], polar: Polar | None
) -> tuple[list[Variable], dict[str, list[str]]]:
    """The variables, likeliest first and with named parts joined, and the parts of the joined."""
    offered = {each.name: each for each in variables}
    partners = {}

    def join(first: Variable, second: Variable, units: Polar | None) -> None:
        if first.shape == second.shape:
            both = pair(first, second, units)
            offered[both.name], partners[both.name] = both, [first.name, second.name]
            del offered[first.name], offered[second.name]

    reals = [each for each in variables if not (each.is_complex or each.problem)]
    for first, second in part_pairs([each.name for each in reals]):
        # Beside a complex array, a mere letter, as of an identity I and a covariance Q, is no mark.
        marked = split_part(reals[first].name)[0] or _CHANNEL_NAME.search(reals[first].name)
        if marked or not any(each.is_complex for each in variables):
            join(reals[first], reals[second], None)
    reals = [each for each in reals if each.name in offered]
    rivals = [name for name, each in offered.items() if each.is_complex]
    for first, second in polar_pairs([each.name for each in reals]):
        # Beside a complex channel, gains and angles are more often those of its paths.
        named = [bool(_CHANNEL_NAME.search(name)) for name in (reals[first].name, *rivals)]
        if polar or not rivals or (named[0] and not any(named[1:])):
            join(reals[first], reals[second], Polar())
    return sorted(offered.values(), key=_unlikeliness), partners


def _open(root: dict[str, Node], name: str, offered: Sequence[Variable]) -> Variable:
    if name and list(root) == [""]:
        raise ValueError(f"it holds one array with no name, so leave out --variable {name}")
    if (found := select(root, name)) is None:
        inside = [each for each in offered if each.name.startswith(name)]
        raise ValueError(
            f"it has no numeric variable {name!r}; it has {listing(inside or offered) or 'none'}"
        )
    subject = f"variable {name!r}" if name else "it"
    if found.problem:
        raise ValueError(f"{subject} is {found.problem}")
    if not found.size:
        raise ValueError(f"{subject} is empty: its shape is {spell(found.shape)}")
    return found


def _unlikeliness(variable: Variable) -> tuple[bool, ...]:
    named = _CHANNEL_NAME.search(variable.name)
    return variable.size <= 1, not variable.is_complex, not named, not variable.is_matrix


def _only_candidate(variables: Sequence[Variable]) -> Variable:
    candidates = [each for each in variables if each.size > 1 or each.problem] or variables
    if not candidates:
        raise ValueError("it holds no array of numbers, only text, objects or nothing at all")
    # Positions, delays and frequencies are real, and often saved beside the channel.
    complex_ones = [each for each in candidates if each.is_complex]
    matrices = [each for each in candidates if each.is_matrix or each.problem]
    if len(complex_ones) == 1 and (complex_ones[0].is_matrix or not matrices):
        return complex_ones[0]
    if len(candidates) > 1:
        raise ValueError(
            f"several variables could be meant: {listing(candidates)}; choose one with --variable"
            + _two_parts([each for each in candidates if not (each.is_complex or each.problem)])
        )
    return candidates[0]


def _two_parts(reals: Sequence[Variable]) -> str:
    """How to join two real arrays of one shape, if there are such."""
    shapes = [each.shape for each in reals]
    alike = [each for each in reals if shapes.count(each.shape) > 1]
    alike = [each for each in alike if each.is_matrix] or alike
    if len(alike) != 2:
        return "; name its phase with --phase, or its imaginary part with --imaginary" * bool(alike)
    first, second = (shlex.quote(each.name) for each in alike)
    polar = seems_polar(*(each.corner() for each in alike))
    if not (polar or _named_polar([first, second]) or _named_polar([second, first])):
        return (
            f"; for a real and an imaginary part, give --variable {first} --imaginary {second}, "
            f"and for a gain and a phase --variable {first} --phase {second}"
        )
    if _named_polar([second, first]) or (polar and polar.phase_first):
        first, second = second, first
    return f"; if they are gain and phase, give --variable {first} --phase {second}"


def _named_polar(names: Sequence[str]) -> bool:
    """Whether the first is called a gain, or the second a phase."""
    first, second = ("" if split_part(name)[0] else split_polar(name)[0] for name in names)
    return (first == "gain" or second == "phase") and first != second
