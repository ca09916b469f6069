"""Which of a file's arrays is the channel."""

import re
from collections.abc import Sequence

from .containers import Node, select, survey
from .parts import pair, part_pairs, polar_pairs, split_part
from .polar import Polar, split_polar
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
    if imaginary is not None and (phase is not None or polar):
        raise ValueError("--imaginary is for a real part's partner, and --phase for a gain's")
    if second is not None and name in (None, second):
        raise ValueError(f"{flag} {second} needs --variable, to name the other part")
    likeliest, partners = _offers(list(survey(root)), polar)
    if name is None:
        name = _only_candidate(likeliest).name
    taken = partners.get(name, [name]) if second is None else [name, second]
    chosen, *rest = (_open(root, each, likeliest) for each in taken)
    if imaginary is not None and polar_pairs(taken):
        raise ValueError(f"{imaginary!r} is named as a phase; give it as --phase {imaginary}")
    if rest:
        cartesian = phase is None and (imaginary is not None or part_pairs(taken))
        chosen = pair(chosen, rest[0], None if cartesian else polar or Polar())
    for parts in partners.values():
        if taken == parts[:1] and not part_pairs(parts) and not (polar and polar.is_single):
            raise ValueError(f"{name!r} holds only the gains; add --phase {parts[1]}")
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
    # Beside a complex array, gains and angles are more often those of its paths.
    if polar or not any(each.is_complex for each in offered.values()):
        reals = [each for each in reals if each.name in offered]
        for first, second in polar_pairs([each.name for each in reals]):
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
        shapes = [each.shape for each in candidates if each.is_matrix and not each.is_complex]
        advice = "; if it is one of two parts, name the phase with --phase"
        if not any(split_polar(each.name)[0] for each in matrices):
            advice += " or the imaginary part with --imaginary"
        raise ValueError(
            f"several variables could be meant: {listing(candidates)}; choose one with --variable"
            + advice * (len(set(shapes)) < len(shapes))
        )
    return candidates[0]
