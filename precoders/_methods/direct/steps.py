"""Landing each group on a step of a rate table, so that no SINR is wasted between two."""

from dataclasses import replace

import numpy as np

from precoders._base.inputs import Reals
from precoders._kernels.goal import FAIR, WORST
from precoders._outage.quantiles import Quantiles

from .goal import Goal
from .refine import Refinement

# How often steps are chosen anew from the draws, and the rounds of refinement after each choice.
_CHOICES, _ROUNDS = 3, 4


def onto_steps(search: Refinement) -> None:
    """Turn a search for smooth rates into one for the most to spare above a step for each group.

    From the nearest steps, groups go down until all can be held. Then one or two go up, alone or
    in exchange for another's step, while the matched surrogate and then the draws agree to it.
    """
    ladder = _Ladder(search)
    for _ in range(_CHOICES):
        before = ladder.steps
        ladder.settle(search.held)
        if np.array_equal(before, ladder.steps) and search.goal.kind == WORST:
            return
        search.held = search.estimator(ladder.held.w)
        search.run(_ROUNDS, ladder.goal(ladder.steps))
    ladder.settle(search.held, climbing=False)
    search.held, search.goal = ladder.held, ladder.goal(ladder.steps)


class _Ladder:
    """Step 0 is a group's silence. ``held``, ``spare`` and ``prices`` are those of ``steps``."""

    def __init__(self, search: Refinement) -> None:
        self._search, self._smooth, rates = search, search.goal, search.goal.rates
        assert rates is not None
        self._levels, worth = rates.step_levels(), rates.efficiencies
        # To be fair, serving a group at all outweighs any steps of the others.
        fair = search.goal.kind == FAIR
        worth = np.append(-100.0, np.log(worth)) if fair else np.append(0.0, worth)
        self._worth, self._lowest = rates.weights[:, None] * worth, rates.lowest_steps()
        nearest = abs(search.goal.held(search.held.sinr_nepers)[:, None] - self._levels).argmin(
            axis=1
        )
        self.steps = np.maximum(nearest + 1, self._lowest) * search.goal.served
        self.held, self.spare = search.held, 0.0
        self.prices: np.ndarray = np.zeros(len(nearest))

    def goal(self, steps: np.ndarray) -> Goal:
        backoff = self._smooth.backoff + self._levels[steps - 1][self._smooth.problem.group]
        return Goal(self._smooth.problem, WORST, steps > 0, backoff)

    def settle(self, held: Quantiles, climbing: bool = True) -> None:
        self.held = held
        self._move(self.steps, always=True)
        while self.spare < 0 and np.isfinite((change := self._changes(-1))[0]).any():
            lowered = np.argmax(change[0] / np.minimum(change[1], -1e-12) * -1)
            self._move(self.steps - (np.arange(len(self.steps)) == lowered), always=True)
        while climbing and any(self._move(steps) for steps in self._exchanges()):
            pass

    def _changes(self, by: int) -> tuple[Reals, Reals]:
        """For each group, what a step adds to the goal, and the level that it takes."""
        steps, groups = self.steps, np.arange(len(self.steps))
        new = (steps + by).clip(0, len(self._levels))
        possible = (
            (new != steps) & (steps > 0) & (new >= self._lowest) & (new + steps.sum() > steps)
        )
        gain = np.where(possible, self._worth[groups, new] - self._worth[groups, steps], -np.inf)
        levels = np.append(self._levels[0] - 1, self._levels)
        return gain, self.prices * (levels[new] - levels[steps])

    def _exchanges(self) -> list[np.ndarray]:
        """The most promising moves that the prices do not rule out, a few for each group."""
        (up, cost), (down, saving) = self._changes(1), self._changes(-1)
        # One group goes up, perhaps with a later one; and perhaps a third goes down.
        gain = up[:, None, None] + np.append(up, 0)[:, None] + np.append(down, 0)
        taken = cost[:, None, None] + np.append(cost, 0)[:, None] + np.append(saving, 0)
        a, b, c = np.indices(gain.shape)
        moves = (a < b) & (a != c) & ((b != c) | (b == len(up))) & (gain > 1e-9)
        moves &= taken <= self.spare
        ranked = np.argwhere(moves)[np.argsort(taken[moves] / gain[moves], kind="stable")]
        one = np.eye(len(up) + 1, len(up), dtype=int)
        return [self.steps + one[a] + one[b] - one[c] for a, b, c in ranked[: 2 * len(up)]]

    def _move(self, steps: np.ndarray, always: bool = False) -> bool:
        goal, problem = self.goal(steps), self._smooth.problem
        start = replace(self.held, w=self.held.w * np.tile(steps > 0, problem.elements.bands))
        if not np.array_equal(start.w, self.held.w):
            start = self._search.estimator(start.w)
        climb, level, shares = self._search.propose(goal, start)
        if not always and goal.held(level)[0] < 0:
            return False
        # The draws decide. A surrogate matched to its own levels would compound its error.
        trial = self._search.estimator(climb.w[0])
        held = max(trial, start, key=lambda each: goal.held(each.sinr_nepers)[0])
        if (spare := float(goal.held(held.sinr_nepers)[0])) < 0 and not always:
            return False
        self.steps, self.spare, self.held = steps, spare, held
        self.prices = np.bincount(problem.group, shares, problem.streams)
        return True
