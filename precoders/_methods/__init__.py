"""The table of design methods. A new method is one file here and one row below."""

from typing import NamedTuple

RAREST_TARGET = 1e-8


class Method(NamedTuple):
    """``solve`` names a function of this package, from a ``Problem`` to a ``Solution``."""

    solve: str
    outage_range: tuple[float, float] = (0.0, 1.0)


# Above an outage of 0.5 the GA constraints are not convex.
TABLE = {
    "non-robust": Method("non_robust:solve"),
    "ga": Method("ga:solve", (0.0, 0.5)),
    "tb": Method("tb:solve"),
    "ga-conservative": Method("ga:solve_conservative", (0.0, 0.5)),
    "margin": Method("margin:solve", (RAREST_TARGET, 0.99)),
    "direct": Method("direct:solve", (RAREST_TARGET, 0.99)),
}

METHODS = tuple(TABLE)
"""The names that ``method`` takes."""
