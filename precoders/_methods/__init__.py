"""The table of design methods. A new method is one file or folder here, and one row below."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, NamedTuple

GOALS = ("worst", "fair", "sum")

# The settings name a caller's own method by this prefix and the function's name.
FUNCTION_PREFIX = "function:"

# The outage targets that sampling can resolve.
_SAMPLED = (1e-8, 0.99)
# Above an outage of 0.5, the constraints of the Gaussian approximations are not convex.
_UP_TO_HALF = (0.0, 0.5)


class Method(NamedTuple):
    """A method, and what it can take.

    Attributes:
        location: Of its function from a ``Problem`` to a ``Solution``, within this package.
        outage_range: The least and the largest outage target.
        only_gaussian: Its mathematics covers no impairment but Gaussian phase errors.
        phase_only: It can keep all amplitudes equal.
        goals: What it can maximise within a budget, its default first. Only ``"worst"`` has a
            counterpart at a target.
        budget: It can take a ``Problem.budget`` in one solve, and a codeword.
        lmmse: It can design for several groups whose users combine their antennas.
        flat_target: Without a budget, it takes only one group and no codeword.
        verified: It bounds each user's true outage on fresh draws.
        threaded: The channels of a batch may run in threads.
    """

    location: str
    outage_range: tuple[float, float] = (0.0, 1.0)
    only_gaussian: bool = False
    phase_only: bool = False
    goals: tuple[str, ...] = ("worst",)
    budget: bool = False
    lmmse: bool = False
    flat_target: bool = False
    verified: bool = False
    threaded: bool = False

    @property
    def solve(self) -> Callable[[Any], Any]:
        """The function. It is imported only now, because the methods import the settings."""
        return resolve_name(f"{__name__}.{self.location}")


TABLE = {
    "non-robust": Method("relaxations.non_robust:solve"),
    "ga": Method("relaxations.ga:solve", _UP_TO_HALF, only_gaussian=True),
    "tb": Method("relaxations.tb:solve", only_gaussian=True),
    "ga-conservative": Method("relaxations.ga:solve_conservative", _UP_TO_HALF, only_gaussian=True),
    "margin": Method("margin:solve", _SAMPLED, budget=True, lmmse=True, verified=True),
    "direct": Method(
        "direct.method:solve",
        _SAMPLED,
        phase_only=True,
        goals=GOALS,
        budget=True,
        lmmse=True,
        verified=True,
        threaded=True,
    ),
    "rzf": Method("rzf:solve"),
    "wmmse": Method("wmmse.method:solve", _SAMPLED, goals=("fair", "sum"), budget=True, lmmse=True),
    "gradient": Method(
        "gradient.method:solve", _SAMPLED, goals=GOALS, budget=True, lmmse=True, flat_target=True
    ),
}

_FUNCTION = Method("function:solve", _SAMPLED, goals=GOALS, budget=True, lmmse=True, verified=True)

METHODS = tuple(name for name, row in TABLE.items() if "worst" in row.goals and not row.flat_target)
"""The methods that design for a target, with any number of groups."""

ALL_METHODS = tuple(TABLE)
"""Those, and the ones that mostly or only spend a budget."""


def method_named(method: Any) -> Method:
    """The row of a method's name, or of a caller's function."""
    if callable(method) or method.startswith(FUNCTION_PREFIX):
        return _FUNCTION
    return TABLE[method]
