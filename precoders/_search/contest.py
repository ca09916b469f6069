"""Where the surrogate is poor, starts of several kinds are compared on sampled quantiles."""

from dataclasses import replace

import numpy as np

from .._inputs import Complexes, Reals
from .._outage.tail import Tail, Tuner
from .._problem import Problem
from .explore import explore
from .refine import Refinement
from .surrogate import Surrogate

# As a share of the amplitude: a surrogate this far off may rank the optima wrongly.
_MISFIT = 0.02
# Successive halving: the entrants that go on, and the rounds of refinement that each is given.
_HEATS = ((12, 2), (5, 3), (2, 5))
# The share of the usual draws on which they are compared.
_EFFORT = 0.25
# Other starts are optima for these shares of the surrogate's kappa, which overstates deep fades.
_CAUTIONS = (0.5, 0.0)
# Under correlated errors: how many antennas serve as a phase reference, and the least weight.
_REFERENCES, _LEAST_TAPER = 4, 0.1


def is_poor(surrogate: Surrogate, tail: Tail) -> bool:
    """Whether, on the users who decide the power, the surrogate errs by more than sampling does."""
    modelled = replace(tail, amplitude=surrogate.amplitude(tail.w))
    deciding = tail.binding | modelled.binding
    error = np.sqrt(np.mean((modelled.amplitude - tail.amplitude)[deciding] ** 2))
    return bool(error > (_MISFIT + 2 * tail.noise) * tail.worst)


def contest(
    surrogate: Surrogate, optima: Complexes, rng: np.random.Generator
) -> tuple[Complexes, int]:
    """The best beamformer that ``optima`` or other starts lead to, and the iterations taken."""
    problem, starts, iterations = surrogate.problem, [*optima], 0
    if problem.streams == 1:
        others, iterations = _other_starts(problem, rng)
        starts += others
    tuner = Tuner(problem, _EFFORT)
    field = entrants = [Refinement(surrogate, tuner, tuner.tail(w)) for w in starts]
    for places, rounds in _HEATS:
        field = sorted(field, key=lambda entrant: -entrant.merit)[:places]
        for entrant in field:
            entrant.run(rounds)
    winner = max(field, key=lambda entrant: entrant.merit)
    return winner.tail.w, iterations + sum(entrant.iterations for entrant in entrants)


def _other_starts(problem: Problem, rng: np.random.Generator) -> tuple[list[Complexes], int]:
    starts, iterations, plain = [], 0, np.ones(problem.antennas)
    variants = [(caution, plain) for caution in _CAUTIONS]
    if not problem.settings.phase_only:
        # One antenna alone has no phase to lose, which wins when errors are large and outage rare.
        reach = abs(problem.gains).max(axis=(1, 2)).min(axis=0)
        starts += [(np.arange(problem.antennas) == k)[:, None] + 0j for k in np.argsort(-reach)[:2]]
        variants += [(0.0, taper) for taper in _tapers(problem)]
    for caution, taper in variants:
        tapered = Surrogate.gaussian(replace(problem, gains=problem.gains * taper), np.float32)
        found = explore(tapered.with_kappa(caution * tapered.model.kappa), rng)
        starts += [w / np.sqrt(problem.cost(w)) for w in found.w * taper[:, None]]
        iterations += found.iterations
    return starts, iterations


def _tapers(problem: Problem) -> list[Reals]:
    """Under correlated errors, weights that favour the antennas whose phase tracks a chosen one."""
    if problem.errors.factor is None:
        return []
    rows = problem.errors.factor[: problem.antennas]
    chosen = rows[np.linspace(0, problem.antennas - 1, _REFERENCES).astype(int)]
    tapers = [_LEAST_TAPER + np.exp(-np.sum((rows - row) ** 2, axis=1)) for row in chosen]
    return list(np.unique(np.round(tapers, 3), axis=0))
