"""Hand each keyword of ``compare`` to the call that takes it: the design, the link or ``measure``.

The names are read from those calls' signatures, so a new setting needs no line here.
"""

import difflib
import inspect
from collections.abc import Callable
from typing import Any

from precoders._shared import Settings, as_integer

from .._block_format import BlockFormat
from .._checks import MODULATIONS
from .designs import BUDGETS, with_impairments
from .simulation import CODED_BLOCKS, TARGET_ERRORS, UNCODED_BLOCKS, LinkSimulation

_STOPPING = {"target_errors", "min_blocks", "max_blocks"}
# ``compare`` supplies these itself.
_SUPPLIED = {"self", "h", "w", "method", "function"}


def _parameters(function: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {each.name for each in parameters if each.kind != each.VAR_KEYWORD} - _SUPPLIED


_DESIGN = _parameters(Settings)


def sort_keywords(keywords: dict[str, Any], sends: bool) -> tuple[dict[str, Any], LinkSimulation]:
    """The keywords of the design, with the errors as ``impairments``; and the link.

    Args:
        sends: Whether the link will be used. If not, its keywords are refused.
    """
    for_design = with_impairments(_among(keywords, _DESIGN))
    for_design = {name: value for name, value in for_design.items() if value is not None}
    if "maximize" in for_design and not for_design.keys() & set(BUDGETS):
        raise ValueError(f"maximize needs a budget: one of {', '.join(BUDGETS)}")
    others = {name: value for name, value in keywords.items() if name not in _DESIGN}
    if sends:
        from .._sionna.link import MulticastLink  # Without Sionna, this fails before any design.

        link_names = _parameters(MulticastLink.__init__)
        _require_known(others, _DESIGN | link_names | _STOPPING, "compare")
    else:
        link_names = set()
        _require_known(others, _DESIGN, "with power_db=[] there is no link, so compare")

    block_names = _parameters(BlockFormat)
    block_keywords = _among(others, block_names)
    if for_design.get("codeword") in MODULATIONS:
        block_keywords.setdefault("modulation", for_design["codeword"])
    block = BlockFormat(**block_keywords)
    return for_design, LinkSimulation(
        world={},
        block=block,
        options=_among(others, link_names - block_names),
        stopping=_stopping(block, **_among(others, _STOPPING)),
    )


def _stopping(
    block: BlockFormat,
    target_errors: int = TARGET_ERRORS,
    min_blocks: int | None = None,
    max_blocks: int | None = None,
) -> dict[str, int]:
    """Shorter than ``measure``'s own defaults, since the counts add up over the channels."""
    fewest, most = CODED_BLOCKS if block.coded else UNCODED_BLOCKS
    min_blocks = as_integer("min_blocks", fewest if min_blocks is None else min_blocks, 1)
    if max_blocks is None:
        max_blocks = max(most, min_blocks)
    return {
        "target_errors": as_integer("target_errors", target_errors, 1),
        "min_blocks": min_blocks,
        "max_blocks": as_integer("max_blocks", max_blocks, 1),
    }


def _among(keywords: dict[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name in names}


def _require_known(keywords: dict[str, Any], known: set[str], subject: str) -> None:
    for name in keywords:
        if name not in known:
            similar = difflib.get_close_matches(name, known, n=1)
            advice = f"; did you mean {similar[0]}?" if similar else ""
            raise ValueError(f"{subject} takes no keyword {name}{advice}")
