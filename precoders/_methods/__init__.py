"""The table of design methods. A new method is one file here and one row below."""

from typing import NamedTuple

# The outage targets that sampling can verify.
_VERIFIED = (1e-8, 0.99)

GOALS = ("worst", "fair", "sum")


class Method(NamedTuple):
    """A method, and what it can take.

    Attributes:
        solve: Names a function of this package, from a ``Problem`` to a ``Solution``.
        only_gaussian: Its mathematics covers no impairment but Gaussian phase errors.
        phase_only: It can hold all amplitudes equal.
        goals: What it can maximise within a budget, its default first. Only ``"worst"`` has a
            counterpart at a target.
        budget: It can take a ``Problem.budget`` in one solve, and a codeword.
        threaded: The channels of a batch may run in threads.
    """

    solve: str
    outage_range: tuple[float, float] = (0.0, 1.0)
    only_gaussian: bool = False
    phase_only: bool = False
    goals: tuple[str, ...] = ("worst",)
    budget: bool = False
    threaded: bool = False


# Above an outage of 0.5 the GA constraints are not convex.
TABLE = {
    "non-robust": Method("relaxations.non_robust:solve"),
    "ga": Method("relaxations.ga:solve", (0.0, 0.5), only_gaussian=True),
    "tb": Method("relaxations.tb:solve", only_gaussian=True),
    "ga-conservative": Method("relaxations.ga:solve_conservative", (0.0, 0.5), only_gaussian=True),
    "margin": Method("margin:solve", _VERIFIED, budget=True),
    "direct": Method(
        "direct.method:solve", _VERIFIED, phase_only=True, goals=GOALS, budget=True, threaded=True
    ),
    "rzf": Method("rzf:solve"),
    "wmmse": Method("wmmse.method:solve", _VERIFIED, goals=GOALS[1:], budget=True),
}

METHODS = tuple(name for name, method in TABLE.items() if "worst" in method.goals)
"""The methods that design for a target."""

ALL_METHODS = tuple(TABLE)
"""Those, and the ones that only spend a budget."""
