"""The largest relaxations that are tried. A larger one is refused before anything is built."""

import math

from precoders._base.errors import TooLargeError
from precoders._methods.problem import Problem

# For one group. With several, the entries of all their matrices together have the same limit.
MAX_ANTENNAS = 128
# Correlation fills the maps in, but SCS pays far less for a coefficient than for a cone's row.
MAX_CORRELATED_COEFFICIENTS = 2**25
# With more users than this, the solver sees only an active set of them.
MOST_USERS_AT_ONCE = 512
# The others are only checked, for which this many coefficients take about 0.6 GB.
_MOST_CHECKED_COEFFICIENTS = 2**22


def require_size(problem: Problem, coefficients_per_group: int, limit: int) -> None:
    """Refuse a relaxation that would not finish. ``limit`` is on what the solver sees at once."""
    coefficients = coefficients_per_group * problem.streams
    if problem.users > MOST_USERS_AT_ONCE:
        in_proportion = limit * problem.users // MOST_USERS_AT_ONCE
        limit = max(limit, min(in_proportion, _MOST_CHECKED_COEFFICIENTS))
    most_antennas = math.isqrt(MAX_ANTENNAS**2 // problem.streams)
    if problem.antennas <= most_antennas and coefficients <= limit:
        return

    size = f"{problem.antennas} antennas and {problem.users} users"
    if problem.streams > 1:
        size += f" in {problem.streams} groups"
    raise TooLargeError(
        f"the semidefinite relaxation for {size} is too large to finish: it has {coefficients:,} "
        f"coefficients, and the limits are {limit:,} coefficients and {most_antennas} antennas; "
        "use method 'direct'"
    )
