"""The true problem: explore a surrogate, refine on sampled quantiles, verify on fresh draws."""

from dataclasses import replace

import numpy as np

from .._errors import DesignError, InfeasibleError
from .._outage.signals import Stream, generator
from .._outage.tail import Tuner
from .._outage.verification import require_samples
from .._problem import Problem, Solution
from .._search.certify import INTERFERENCE_EFFORT, balanced, certify, out_of_reach
from .._search.contest import contest, single_antennas
from .._search.explore import explore
from .._search.grid import search_grid
from .._search.refine import Refinement
from .._search.surrogate import Climb, Surrogate
from . import non_robust

# Rounds of refinement: on the usual draws, and then on more, starting from this pull.
_ROUNDS, _FINER_ROUNDS, _FINER_PULL = 20, 5, 5.0
# Sampling noise of this share of the amplitude (0.02 dB) is worth more draws, up to so many times.
_NOISE, _MOST_EFFORT = 0.0023, 8
# With fewer measured samples in outage than this, refinement would only fit their noise.
_FEWEST_HITS = 30
# No finer sampling can make up a shortfall of this share of the amplitude.
_HOPELESS = 0.05
# After a failure, a relaxation of up to this many coefficients is asked whether any design exists.
_LARGEST_DIAGNOSIS = 2**15


def solve(problem: Problem) -> Solution:
    require_samples(problem)
    rng, tuner = generator(problem.settings.seed, Stream.STARTS), Tuner(problem)
    surrogate = Surrogate.gaussian(problem)
    found = explore(surrogate, rng)
    try:
        if problem.settings.phase_bits:
            tail, iterations = search_grid(surrogate, found.w, tuner, rng)
            stop_reason = "the best setting that the walks over the grid visited"
        else:
            search = _refined(surrogate, tuner, found, rng)
            tail, iterations = search.tail, search.iterations
            stop_reason = (
                "converged: another correction would gain less than sampling can tell"
                if search.converged
                else "the limit of correction rounds was reached"
            )
        w, snr, safety = certify(problem, tail)
    except InfeasibleError as error:
        raise _diagnosed(problem, error) from None
    return Solution(w, snr, found.iterations + iterations, stop_reason, safety=safety)


def _refined(
    surrogate: Surrogate, tuner: Tuner, optima: Climb, rng: np.random.Generator
) -> Refinement:
    problem = surrogate.problem
    search = Refinement(surrogate, tuner, tuner.tail(optima.w[0]))
    if problem.draws.available(Stream.TUNING) * problem.outage.min() < _FEWEST_HITS:
        return replace(search, converged=True)
    winner, search.iterations = contest(surrogate, optima, search.tail, rng)
    if winner is not None:
        search.tail = tuner.tail(winner)
    search.run(_ROUNDS)
    if surrogate.free_power and search.tail.worst < 1 - _HOPELESS:
        search.tail = balanced(tuner, search.tail)
        if search.tail.worst < 1 - _HOPELESS:
            raise out_of_reach(problem, search.tail)

    effort = min((search.tail.noise / search.gain / _NOISE) ** 2, _MOST_EFFORT)
    if problem.streams > 1 and search.tail.noise:
        effort = INTERFERENCE_EFFORT
    # A power of two, so that the channels of a batch share their draws.
    effort = 2 ** int(np.log2(max(effort, 1)))
    finer = Tuner(problem, effort, thorough=True) if effort > 1 or tuner.is_rare else tuner
    if finer.effort >= 2 * tuner.effort or finer.is_rare:
        search = replace(
            search, tuner=finer, tail=finer.tail(search.tail.w), pull=_FINER_PULL, converged=False
        )
        search.run(_FINER_ROUNDS)
    # The quantile has a kink where all antennas but one are off, which no smooth step can reach.
    for w in single_antennas(problem)[:1]:
        bar = search.tail.worst * (1 - 2 * search.tail.noise)
        if (
            np.linalg.norm(problem.gains.sum(axis=2) @ w, axis=1).min() > bar
            and (alone := search.tuner.tail(w)).worst > bar
        ):
            search.tail = alone
    return search


def _diagnosed(problem: Problem, error: InfeasibleError) -> InfeasibleError:
    """The search's failure proves nothing. Where the relaxation can, say so in its place."""
    if problem.users * problem.streams * problem.antennas**2 <= _LARGEST_DIAGNOSIS:
        try:
            non_robust.solve(problem)
        except InfeasibleError:
            return InfeasibleError(
                "the semidefinite relaxation is infeasible even without errors, so no power can "
                f"serve all groups:{str(error).partition(':')[2]}",
                error.users,
            )
        except DesignError:
            pass
    return error
