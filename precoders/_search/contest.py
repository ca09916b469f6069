"""Where the surrogate is poor, starts of several kinds compete on the sampled truth."""

from dataclasses import replace

import numpy as np

from .._inputs import Complexes, Reals
from .._outage import Tail, Tuner
from .._problem import Problem
from .explore import explore
from .refine import Refinement
from .surrogate import Surrogate

# As a share of the amplitude: a surrogate this far off may rank the optima wrongly.
_MISFIT = 0.02
# The entrants that go on, and the correction rounds that each is given.
_HEATS = ((12, 2), (5, 3), (2, 5))


def is_poor(surrogate: Surrogate, tail: Tail, noise: float) -> bool:
    """Whether, on the users who decide the power, the surrogate errs by more than sampling does."""
    modelled = surrogate.amplitude(tail.w)
    deciding = tail.binding | (modelled <= modelled.min() + 0.05 * abs(modelled.min()))
    error = np.sqrt(np.mean((modelled - tail.amplitude)[deciding] ** 2))
    return bool(error > (_MISFIT + 2 * noise) * tail.worst)


def contest(
    surrogate: Surrogate, optima: Complexes, rng: np.random.Generator
) -> tuple[Complexes, int]:
    """The best beamformer that ``optima`` or other starts lead to, and the iterations taken."""
    problem = surrogate.problem
    # One antenna alone has no phase to lose, which wins when errors are large and outage is rare.
    reach = abs(problem.gains).max(axis=1).min(axis=0)
    alone = np.zeros((2, problem.antennas), complex)
    alone[[0, 1], np.resize(np.argsort(-reach), 2)] = 1
    starts, iterations = [*optima, *alone], 0
    plain = np.ones(problem.antennas)
    for caution, taper in [(0.5, plain), (0.0, plain), *((0.0, t) for t in _tapers(problem))]:
        tapered = Surrogate.gaussian(replace(problem, gains=problem.gains * taper))
        found = explore(tapered.with_kappa(caution * tapered.model.kappa), rng)
        starts += [w / np.sqrt(problem.cost(w)) for w in found.w * taper]
        iterations += found.iterations

    tuner = Tuner(problem, effort=0.25)
    field = entrants = [Refinement(surrogate, tuner, tuner.tail(w)) for w in starts]
    for places, rounds in _HEATS:
        field = sorted(field, key=lambda entrant: -entrant.tail.worst)[:places]
        for entrant in field:
            entrant.run(rounds)
    winner = max(field, key=lambda entrant: entrant.tail.worst)
    return winner.tail.w, iterations + sum(entrant.iterations for entrant in entrants)


def _tapers(problem: Problem) -> list[Reals]:
    """Under correlated errors, weights that favour the antennas whose phase tracks a chosen one."""
    if problem.errors.factor is None:
        return []
    rows = problem.errors.factor[: problem.antennas]
    chosen = rows[np.linspace(0, problem.antennas - 1, 4).astype(int)]
    tapers = [0.1 + np.exp(-np.sum((rows - row) ** 2, axis=1)) for row in chosen]
    return list(np.unique(np.round(tapers, 3), axis=0))
