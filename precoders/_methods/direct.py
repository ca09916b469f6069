"""The true problem: explore a surrogate, refine on sampled quantiles, verify on fresh draws."""

from .._outage import Stream, Tuner, generator, verify
from .._problem import Problem, Solution
from .._search import Refinement, Surrogate, contest, explore, is_poor

_ROUNDS = 20
# Sampling noise of this share of the amplitude (0.02 dB) is worth more draws.
_NOISE = 0.0023


def solve(problem: Problem) -> Solution:
    rng = generator(problem.settings.seed, Stream.STARTS)
    surrogate, tuner = Surrogate.gaussian(problem), Tuner(problem)
    found = explore(surrogate, rng)
    tail, iterations = tuner.tail(found.w[0]), found.iterations
    if is_poor(surrogate, tail, tuner.noise(tail)):
        w, more = contest(surrogate, found.w, rng)
        tail, iterations = tuner.tail(w), iterations + more

    search = Refinement(surrogate, tuner, tail, iterations=iterations)
    search.run(_ROUNDS)
    finer = Tuner(problem, effort=min((tuner.noise(search.tail) / _NOISE) ** 2, 16))
    if finer.draws >= 2 * tuner.draws:
        search = Refinement(surrogate, finer, finer.tail(search.tail.w), 5.0, search.iterations)
        search.run(_ROUNDS // 4)

    snr, safety = verify(problem, search.tail)
    stop_reason = (
        "converged: another correction would gain less than sampling can tell"
        if search.converged
        else "the limit of correction rounds was reached"
    )
    return Solution(search.tail.w, snr, search.iterations, stop_reason, safety=safety)
