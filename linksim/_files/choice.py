"""Which of a file's arrays is the channel."""

import re
from collections.abc import Sequence

from .containers import Node, select, survey
from .parts import pair, part_pairs, split_part
from .variables import Variable, listing, spell

_CHANNEL_NAME = re.compile(r"(?:^|\.)h(?![a-z]{2})|(?-i:H)|chan|coef|csi|cfr|cir(?![a-z])", re.I)


def choose(
    root: dict[str, Node], name: str | None, imaginary: str | None
) -> tuple[Variable, list[Variable]]:
    """The variable of that name or the only one that can be the channel, and the file's others."""
    if imaginary is not None and name in (None, imaginary):
        raise ValueError(f"--imaginary {imaginary} needs --variable, to name the other, real part")
    variables = list(survey(root))
    offered = {each.name: each for each in variables}
    names = {each.name: [each.name] for each in variables}
    reals = [each for each in variables if not (each.is_complex or each.problem)]
    for first, second in part_pairs([each.name for each in reals]):
        real, imag = reals[first], reals[second]
        # Beside a complex array, a mere letter, as of an identity I and a covariance Q, is no mark.
        marked = split_part(real.name)[0] or _CHANNEL_NAME.search(real.name)
        if real.shape == imag.shape and (marked or not any(each.is_complex for each in variables)):
            both = pair(real, imag)
            offered[both.name], names[both.name] = both, [real.name, imag.name]
            del offered[real.name], offered[imag.name]
    likeliest = sorted(offered.values(), key=_unlikeliness)
    if name is None:
        name = _only_candidate(likeliest).name
    taken = names.get(name, [name]) if imaginary is None else [name, imaginary]
    parts = [_open(root, each, likeliest) for each in taken]
    chosen = pair(*parts) if parts[1:] else parts[0]
    if chosen.doubt:
        raise ValueError(chosen.doubt)
    others = [each for each in likeliest if each.name not in (chosen.name, *taken)]
    return chosen, others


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
        twins = len(set(shapes)) < len(shapes)
        raise ValueError(
            f"several variables could be meant: {listing(candidates)}; choose one with --variable"
            + ", and its imaginary part, if that is stored apart, with --imaginary" * twins
        )
    return candidates[0]
