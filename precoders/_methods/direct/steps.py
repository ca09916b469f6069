"""Landing each group on a step of a rate table, so that no SINR is wasted between two steps.

The search so far has maximised a smooth stand-in for the table. Once each group has a step, the
goal becomes the most SINR to *spare* above all their thresholds, and the steps can be had if that
is not negative. Choosing them is a knapsack problem, which a local search solves roughly:

1. Each group takes its nearest step.
2. Groups go down until the steps can be had.
3. Groups go up, alone, in pairs or in exchange for another's step, while the draws agree.

A group's *price* is the Lagrange multiplier of its threshold: raising the threshold by a neper
takes that much from the spare SINR. The prices tell which moves deserve a trial. Steps are counted
from 1, and step 0 is silence.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from precoders._base.inputs import Reals
from precoders._kernels.goal import FAIR, WORST

from .candidate import Candidate
from .goal import Goal
from .power_control import group_prices, scale_streams
from .trust_region import improve, surrogate_step

# The steps are chosen up to this many times, with so many rounds of refinement after each.
_MOST_CHOICES = 3
_ROUNDS_PER_CHOICE = 4
# Pairs and exchanges are formed among this many groups that go up most cheaply, and as many that
# go down most cheaply. Among all groups, their number would be cubic.
_SHORTLIST = 6
# Going up ends when this many moves in a row have failed their trial.
_MOST_FAILURES = 8
# Under "fair", the log rate of a silent group. Serving it outweighs any steps of the others.
_LOG_OF_SILENCE = -100.0


@dataclass(frozen=True)
class _Ladder:
    """A rate table, as one goal values it.

    Attributes:
        thresholds: ``[steps + 1]``: the SINR that each step needs, in nepers.
        values: ``[groups, steps + 1]``: what each step of each group adds to the objective.
        lowest: ``[groups]``: the lowest step that meets the group's floor.
    """

    smooth_goal: Goal
    thresholds: Reals
    values: Reals
    lowest: np.ndarray

    @classmethod
    def of(cls, goal: Goal) -> Self:
        rates = goal.rates
        assert rates is not None
        if goal.kind == FAIR:
            values = np.append(_LOG_OF_SILENCE, np.log(rates.efficiencies))
        else:
            values = np.append(0.0, rates.efficiencies)
        # Silence has no threshold. It is priced as a neper below the first step.
        thresholds = np.append(rates.step_levels()[0] - 1, rates.step_levels())
        return cls(goal, thresholds, rates.weights[:, None] * values, rates.lowest_steps())

    def nearest_steps(self, sinr_nepers: Reals) -> np.ndarray:
        pooled = self.smooth_goal.pooled(sinr_nepers)
        nearest = 1 + abs(pooled[:, None] - self.thresholds[1:]).argmin(axis=1)
        return np.where(self.smooth_goal.served, np.maximum(nearest, self.lowest), 0)

    def goal(self, steps: np.ndarray) -> Goal:
        """The goal of the most SINR to spare above ``steps``."""
        problem = self.smooth_goal.problem
        backoff = self.smooth_goal.backoff + self.thresholds[steps][problem.group]
        return Goal(problem, WORST, steps > 0, backoff)


@dataclass(frozen=True)
class _Choice:
    """The groups' ``steps``, a candidate whose goal they are, and the groups' ``prices``."""

    steps: np.ndarray
    candidate: Candidate
    prices: Reals

    @property
    def spare(self) -> float:
        return self.candidate.objective


def onto_steps(candidate: Candidate) -> Candidate:
    """From a candidate for the smooth rates, one whose groups lie just above steps of the table."""
    ladder = _Ladder.of(candidate.goal)
    steps = ladder.nearest_steps(candidate.quantiles.sinr_nepers)
    for attempt in range(_MOST_CHOICES):
        choice = _go_up(ladder, _go_down(ladder, _try_steps(ladder, steps, candidate)))
        if attempt > 0 and np.array_equal(choice.steps, steps):
            return choice.candidate
        steps = choice.steps
        # Refinement may leave enough to spare for another step.
        candidate = improve(choice.candidate, _ROUNDS_PER_CHOICE)
    return _go_down(ladder, _try_steps(ladder, steps, candidate)).candidate


def _try_steps(ladder: _Ladder, steps: np.ndarray, candidate: Candidate) -> _Choice:
    """Adapt the candidate to ``steps`` by one step of its search, which the draws judge."""
    goal = ladder.goal(steps)
    problem = goal.problem
    silenced = not np.array_equal(goal.served, candidate.goal.served)
    candidate = candidate.with_goal(goal)
    if silenced:
        candidate = candidate.with_beams(
            scale_streams(problem, candidate.w, np.where(goal.served, 1.0, 0.0))
        )
    if candidate.surrogate is None:
        candidate = improve(candidate)
        return _Choice(steps, candidate, group_prices(goal, candidate.quantiles))
    climb, _, shares = surrogate_step(candidate)
    candidate = replace(candidate, iterations=candidate.iterations + climb.iterations)
    better = max(candidate.with_beams(climb.w[0]), candidate, key=lambda each: each.objective)
    prices = np.bincount(problem.group, shares, problem.streams).astype(float)
    return _Choice(steps, better, prices)


def _go_down(ladder: _Ladder, choice: _Choice) -> _Choice:
    """Lower the groups that lose least for the SINR that they free, until the steps can be had."""
    while choice.spare < 0:
        groups, gains, costs = _single_moves(ladder, choice, -1)
        if not len(groups):
            break
        order = np.argsort(gains / np.minimum(costs, -1e-12), kind="stable")
        # The prices hold only to first order, so several groups go down only as far as is sure to
        # be needed.
        freed = -np.cumsum(costs[order])
        count = max(int(np.sum(freed < -choice.spare / 2)), 1)
        steps = choice.steps.copy()
        steps[groups[order[:count]]] -= 1
        if not steps.any():
            steps[groups[order[count - 1]]] += 1
        choice = _try_steps(ladder, steps, choice.candidate)
    return choice


def _go_up(ladder: _Ladder, choice: _Choice) -> _Choice:
    """Take moves that raise the objective, for as long as one passes its trial."""
    while True:
        for move in _promising_moves(ladder, choice):
            trial = _try_steps(ladder, choice.steps + move, choice.candidate)
            if trial.spare >= 0:
                choice = trial
                break
        else:
            return choice


def _single_moves(ladder: _Ladder, choice: _Choice, by: int) -> tuple[np.ndarray, Reals, Reals]:
    """The groups that can move ``by`` a step, the objective that each gains, and the SINR it costs.

    A silent group stays silent, since it has no beam left, and one group at least is served.
    """
    steps = choice.steps
    in_range = (ladder.lowest <= steps + by) & (steps + by < len(ladder.thresholds))
    groups = np.flatnonzero(in_range & (steps > 0) & (steps.sum() + by > 0))
    old = steps[groups]
    gains = ladder.values[groups, old + by] - ladder.values[groups, old]
    costs = choice.prices[groups] * (ladder.thresholds[old + by] - ladder.thresholds[old])
    return groups, gains, costs


def _promising_moves(ladder: _Ladder, choice: _Choice) -> Iterator[np.ndarray]:
    """Changes of the steps that gain, and that the prices allow, in the order of their trials.

    Each trial costs a climb. So moves that concern different groups are first tried all together.
    """
    moves, gains, costs = _all_moves(ladder, choice)
    allowed = np.flatnonzero((gains > 1e-9) & (costs <= choice.spare))
    ranked = allowed[np.argsort(costs[allowed] / gains[allowed], kind="stable")]

    together = np.zeros_like(choice.steps)
    spare = choice.spare
    for index in ranked:
        if costs[index] <= spare and not together[moves[index] != 0].any():
            together = together + moves[index]
            spare -= costs[index]
    if np.count_nonzero(together > 0) > 2:
        yield together
    yield from moves[ranked[:_MOST_FAILURES]]


def _all_moves(ladder: _Ladder, choice: _Choice) -> tuple[np.ndarray, Reals, Reals]:
    """``[moves, groups]``: one or two groups go up, and perhaps one goes down; gains; and costs."""
    up, up_gains, up_costs = _single_moves(ladder, choice, 1)
    down, down_gains, down_costs = _single_moves(ladder, choice, -1)
    cheapest_up = up[np.argsort(up_costs / up_gains)[:_SHORTLIST]]
    cheapest_down = down[np.argsort(down_costs / -down_gains)[:_SHORTLIST]]

    one_up = np.eye(len(choice.steps), dtype=int)
    # One step of a weak group can take as much power as two of stronger ones.
    pairs = [one_up[first] + one_up[second] for first, second in combinations(cheapest_up, 2)]
    exchanges = [
        rise - one_up[group]
        for rise in [*one_up[cheapest_up], *pairs]
        for group in cheapest_down
        if not rise[group]
    ]
    moves = np.array([*one_up[up], *pairs, *exchanges], int).reshape(-1, len(choice.steps))
    rises = moves[:, up] > 0
    falls = moves[:, down] < 0
    return moves, rises @ up_gains + falls @ down_gains, rises @ up_costs + falls @ down_costs
