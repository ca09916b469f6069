"""Where the surrogate is poor, starts of several kinds are compared on sampled quantiles."""

from dataclasses import replace

import numpy as np

from .._compiled.compute import squared_norm
from .._inputs import Complexes, Reals
from .._outage.tail import Tail, Tuner, root_mean_square
from .._problem import Problem
from .explore import explore
from .refine import Refinement
from .surrogate import Climb, Surrogate

# As shares of the amplitude: a surrogate this far off may rank its optima wrongly, and one this
# far off may lack the true one altogether.
_MISFIT, _GROSS_MISFIT = 0.02, 0.06
# Among more users than this, its errors average out, and it has the optimum however far off it is.
_CROWD = 64
# Successive halving: the entrants that go on, and the rounds of refinement that each is given.
_HEATS = ((12, 1), (5, 2), (2, 3))
# One that trails by this many nepers before a heat drops out; the gap halves with each heat.
_HOPELESS = 0.5
# The share of the usual draws on which they are compared.
_EFFORT = 0.25
# Other starts are optima for these shares of the surrogate's kappa, which overstates deep fades.
_CAUTIONS = (0.5, 0.0)
# Under correlated errors: how many antennas serve as a phase reference, and the least weight.
_REFERENCES, _LEAST_TAPER = 4, 0.1


def contest(
    surrogate: Surrogate, optima: Climb, tail: Tail, rng: np.random.Generator
) -> tuple[Complexes | None, int]:
    """The best beamformer that ``optima`` or other starts lead to, and the iterations taken.

    None if the surrogate agrees with ``tail``, the truth at its best optimum, or has no rival.
    """
    problem, misfit, iterations = surrogate.problem, _misfit(surrogate, tail), 0
    if not misfit > _MISFIT:
        return None, 0
    reach = misfit * (1 if surrogate.logarithmic else abs(optima.value[0]))
    starts = [*optima.w[optima.value >= optima.value[0] - reach]]
    if problem.streams == 1 and (misfit > _GROSS_MISFIT or problem.errors.factor is not None):
        others, iterations = _other_starts(problem, rng)
        starts += others
    if len(starts) < 2:
        return None, 0
    tuner = Tuner(problem, _EFFORT * problem.settings.effort**0.5)
    field = entrants = [Refinement(surrogate, tuner, tuner.tail(w)) for w in starts]
    for heat, (places, rounds) in enumerate(_HEATS):
        field = sorted(field, key=lambda entrant: -entrant.merit)[:places]
        field = [each for each in field if each.merit >= field[0].merit - _HOPELESS / 2**heat]
        for entrant in field if len(field) > 1 else ():
            entrant.run(rounds)
    winner = max(field, key=lambda entrant: entrant.merit)
    return winner.tail.w, iterations + sum(entrant.iterations for entrant in entrants)


def _misfit(surrogate: Surrogate, tail: Tail) -> float:
    """The surrogate's relative error on the users who decide the power, beyond sampling noise."""
    modelled = replace(tail, amplitude=surrogate.amplitude(tail.w))
    deciding = tail.binding | modelled.binding
    error = root_mean_square((modelled.amplitude - tail.amplitude)[deciding])
    return float(error / max(tail.worst, 1e-100) - 2 * tail.noise)


def single_antennas(problem: Problem) -> list[Complexes]:
    """The best two. One alone has no phase to lose, which wins under large errors."""
    if problem.settings.phase_only or problem.streams > 1:
        return []
    reach = squared_norm(problem.gains.sum(axis=2).mT).min(axis=0)
    return [(np.arange(problem.antennas) == k)[:, None] + 0j for k in np.argsort(-reach)[:2]]


def _other_starts(problem: Problem, rng: np.random.Generator) -> tuple[list[Complexes], int]:
    starts, iterations, plain = single_antennas(problem), 0, np.ones(problem.antennas)
    variants = [(caution, plain) for caution in _CAUTIONS if problem.users <= _CROWD]
    if not problem.settings.phase_only:
        variants += [(0.0, taper) for taper in _tapers(problem)]
    for caution, taper in variants:
        tapered = Surrogate.gaussian(replace(problem, gains=problem.gains * taper))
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
