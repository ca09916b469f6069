"""The global part of the search: multi-start on a surrogate, then basin hopping from the best."""

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.inputs import Complexes, Reals
from precoders._kernels.distinct import pick_distinct
from precoders._kernels.goal import SUM
from precoders._methods.problem import Problem
from precoders._model import cost

from .goal import Goal
from .surrogate import Climb, Surrogate, joined

# Temperatures of the soft minimum. A hot start finds the broad basins, which win among many users,
# but merges narrow ones, which can win among few. So starts begin at each of these in turn.
_HOT = np.array([0.05, 0.6, 0.17, 0.0])
# They are first compared at this temperature per user of a stream, and the best cooled on.
_COMPARED, _COLD = 0.002, np.array([0.005, 0.001])
# Gains below this share of the temperature end a climb, and gains below the second a first one.
_TOLERANCE, _ROUGH = 4e-3, 2.5e-4
# More starts are taken if the first optima differ by this much.
_WIDE_SPREAD = 0.05
# A hop moves one of the best by this much of its length.
_HOP = 0.8
_KEPT = 4
# Beamformers that overlap by more than this are one optimum.
_SAME = 0.99
# Among more users than this, one stands for the stronger ones within these angles (in radians).
_MANY_USERS, _ALIKE = 64, (0.2, 0.06)


def explore(surrogate: Surrogate, goal: Goal, rng: np.random.Generator) -> Climb:
    """A few different local optima of the surrogate, best first.

    Neighbouring subcarriers, or users on one bearing, need not all take part until the end.
    """
    problem = surrogate.problem
    for angle in _ALIKE if problem.users > _MANY_USERS and surrogate.unit else ():
        if (chosen := _representatives(problem, angle)) is None:
            break
        some = Surrogate.gaussian(problem[chosen])
        found = _multi_start(some, Goal.of(some.problem), rng)
        whole = surrogate.climb(goal, found.w, _COLD, _TOLERANCE)
        if surrogate.levels(whole.w[0]).min() > some.levels(found.w[0]).min() - angle / 4:
            return _best(whole)._replace(iterations=found.iterations + whole.iterations)
    return _multi_start(surrogate, goal, rng)


def polish(surrogate: Surrogate, goal: Goal, starts: Complexes) -> Climb:
    """The optima that ``starts`` lie near, best first."""
    return _best(surrogate.climb(goal, starts, np.append(3 * _COLD[0], _COLD), _TOLERANCE))


def _multi_start(surrogate: Surrogate, goal: Goal, rng: np.random.Generator) -> Climb:
    problem, effort = surrogate.problem, surrogate.problem.settings.effort
    crowding, propose = problem.users / problem.streams, _Starts(problem, goal, rng)
    compared = _COMPARED * min(max(crowding - 8, 8), 500)

    def generation(w: Complexes) -> Climb:
        hot = np.resize(_HOT, len(w)) + compared * np.resize([2, 0], len(w))
        schedule = np.stack(
            [hot, np.sqrt(hot * compared) * (hot > 6 * compared), 0 * hot + compared]
        )
        tolerance, temperature = _ROUGH / compared, compared
        found = surrogate.climb(goal, w, schedule.T, tolerance)
        while (temperature := temperature / 3) > 2 * _COLD[0]:  # Successive halving.
            better = _best(found, max(len(found.w) // 2, _KEPT))
            found = surrogate.climb(goal, better.w, np.array([temperature]), _TOLERANCE)
            found = found._replace(iterations=found.iterations + better.iterations)
        return found

    count, most = cost.start_counts(problem, surrogate.nanoseconds, propose.coupling, effort)
    found = [generation(propose(count - count // 4, first=True))]
    if most > count and np.ptp(found[0].value) > _WIDE_SPREAD:
        found.append(generation(propose(most - count)))
        count = most
    for _ in range(cost.hop_generations(problem) * (count > 3)):
        found = [_best(joined(found))]
        parents = found[0].w[np.arange(count // 4) % len(found[0].w)]
        found.append(generation(propose.near(parents)))
    best = _best(joined(found))
    last = surrogate.climb(goal, best.w, _COLD, _TOLERANCE)
    return _best(last)._replace(iterations=best.iterations + last.iterations)


class _Starts:
    """Regularised zero-forcing towards random mixtures of each group's users; for one, any mixture.

    Optimal beamformers have that form, in the span of the channels, however many the antennas.
    """

    def __init__(self, problem: Problem, goal: Goal, rng: np.random.Generator) -> None:
        self._problem, self._goal, self._rng = problem, goal, rng
        middle = problem.elements.thinned(1).index
        rows = problem.h[:, middle].sum(axis=3) * problem.gain[:, None, None]
        size = np.sqrt(squared_norm(rows, 3) / len(middle)) + 1e-30
        rows = (rows / size[:, None, None, None]).swapaxes(0, 1)
        self._left, self._singular, self._right = np.linalg.svd(
            rows.reshape(len(middle), -1, problem.antennas), full_matrices=False
        )
        own = problem.group[:, None] == np.arange(problem.streams)
        # Between equal powers, which suit interference, and those that make up for path loss.
        self._wanted = np.repeat(own / size[:, None] ** 0.5, rows.shape[2], axis=0)
        self._phases = problem.users * rows.shape[2] > problem.streams
        # The squared correlation of a user with all others. With a beam each, no phase is open.
        coupling = np.sum(self._singular**4) / np.sum(self._singular**2) - 1 / rows.shape[2]
        self.coupling = (
            cost.FULL_COUPLING if goal.kind == SUM else max(coupling, 1e-3) * self._phases
        )

    def __call__(self, count: int, first: bool = False) -> Complexes:
        """The ``first`` has the phases at which each group is cheapest to reach."""
        problem, rng, singular = self._problem, self._rng, self._singular
        mixtures = rng.standard_normal((count, len(self._wanted), 2)).view(complex)
        mixtures = mixtures[:, None].repeat(len(singular), axis=1)
        regulariser = 10 ** rng.uniform(-2.5, 0, (count, 1, 1))
        if first:
            mixtures[0], regulariser[0] = 1, 0.1
            ease = self._left * (singular / np.sqrt(singular**2 + 0.5))[:, None]
            for own in self._wanted.T[self._goal.served] > 0 if self._phases else ():
                leading = np.linalg.svd(ease[:, own], full_matrices=False)[0][..., :1]
                mixtures[0][:, own] = np.exp(1j * np.angle(leading))
        inverse = (singular / (singular**2 + regulariser))[..., None]
        if problem.streams == 1:  # With no nulls to keep, every direction deserves the same chance.
            inverse[first:] = 1
        along = self._left.conj().mT @ (mixtures * self._wanted)
        w = (self._right.conj().mT @ (inverse * along)).swapaxes(1, 2)
        # Paths can cancel, and then only the errors carry a signal.
        w = w + 1e-9 * self._goal.served
        w = w.reshape(count, problem.antennas, -1)
        return w * np.sqrt((problem.budget or problem.streams) / problem.cost(w))[:, None, None]

    def near(self, parents: Complexes) -> Complexes:
        """With sub-bands, only about one is moved at a time."""
        bands, moves = self._problem.elements.bands, self(len(parents))
        sizes = _sizes(moves) if self._goal.kind == SUM else _sizes(parents)
        moved = self._rng.random((len(parents), 1, bands)) < 1.5 / bands
        return parents + _HOP * sizes * _unit(moves) * moved.repeat(self._problem.streams, axis=2)


def _representatives(problem: Problem, angle: float) -> np.ndarray | None:
    """Weak users such that every other is a stronger copy of one; None if they would be many."""
    rows = problem.gains.reshape(problem.users, -1)
    norms = np.sqrt(squared_norm(rows))
    unit, overlap = rows / norms[:, None], np.cos(angle)
    # Their share is first estimated from a few, because picking takes quadratic time.
    trial = unit[:: problem.users // 24 + 1].conj()
    if np.mean(1 / (abs(np.einsum("ik,jk->ij", trial, unit)) > overlap).sum(axis=1)) > 1 / 3:
        return None
    needs, chosen = np.array([problem.outage, problem.errors.kind]).T.copy(), problem.users // 3
    picked = pick_distinct(unit[:, None], norms.argsort(), overlap, chosen, needs)
    return picked if len(picked) < chosen else None


def _best(found: Climb, most: int = _KEPT) -> Climb:
    """The ``most`` best beamformers that are not close to a better one."""
    best = pick_distinct(_unit(found.w).mT, (-found.value).argsort(), _SAME, most)
    return Climb(found.w[best], found.value[best], found.multiplier[best], found.iterations)


def _unit(w: Complexes) -> Complexes:
    """Each column at unit norm."""
    return w / (_sizes(w) + 1e-300)


def _sizes(w: Complexes) -> Reals:
    return np.sqrt(squared_norm(w.mT))[:, None]
