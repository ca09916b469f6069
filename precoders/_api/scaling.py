"""Run a method, and scale its beamformer: until it just meets the targets, or to a budget."""

from dataclasses import replace

import numpy as np

from precoders._methods.highest_target import highest_target
from precoders._methods.problem import Problem, Solution
from precoders._model import cost
from precoders._model.signals import Signals
from precoders._outage.held import held_scores

from .normalise import require_budget_in_range

# This factor on the power keeps a binding constraint on the safe side of rounding.
HEADROOM = 1 + 1e-10


def run_method(problem: Problem) -> Solution:
    return problem.settings.abilities.solve(problem)


def at_targets(problem: Problem) -> Solution:
    """A solution in which the worst user just meets the method's own constraint."""
    solution = run_method(problem)
    if solution.noise_rise is None:
        return solution
    return _with_power_times(HEADROOM / solution.noise_rise.min(), problem, solution)


def within_budget(problem: Problem, budget: float) -> Solution:
    """A solution that uses the budget up, with each user's ``sinr``."""
    budget = budget / HEADROOM
    abilities = problem.settings.abilities
    if problem.proportional and "worst" in abilities.goals:
        return _by_proportion(problem, budget)
    require_budget_in_range(budget)
    if abilities.budget:
        return _in_one_solve(problem, budget)
    return _by_trying_targets(problem, budget)


def _by_proportion(problem: Problem, budget: float) -> Solution:
    """Without interference, the beam of least power for a target is the best for any budget."""
    solution = at_targets(problem)
    factor = budget / float(problem.cost(solution.w))
    solution = replace(solution, w=solution.w * factor**0.5, sinr=solution.noise_rise * factor)
    if solution.relaxation_cost is not None:
        solution = replace(solution, relaxation_cost=solution.relaxation_cost * factor)
    if solution.relaxation_matrices is not None:
        solution = replace(solution, relaxation_matrices=solution.relaxation_matrices * factor)
    return solution


def _in_one_solve(problem: Problem, budget: float) -> Solution:
    solution = run_method(replace(problem, budget=budget))
    if solution.sinr is not None:
        return solution
    # The method promises nothing, so the SINRs are estimated on fresh draws.
    w = solution.w * (budget / problem.cost(solution.w)) ** 0.5
    draws = cost.unverified_draws(problem, problem.outage)
    sinr = held_scores(Signals.of(problem, w), problem.outage, problem.draws, draws)
    return replace(solution, w=w, sinr=sinr)


def _by_trying_targets(problem: Problem, budget: float) -> Solution:
    target, solution = highest_target(run_method, problem, budget)
    solution = _with_power_times(budget / float(problem.cost(solution.w)), problem, solution)
    return replace(solution, sinr=target * solution.noise_rise / solution.noise_rise.min())


def _with_power_times(factor: float, problem: Problem, solution: Solution) -> Solution:
    w = solution.w * np.sqrt(factor)
    bound = solution.relaxation_cost
    if bound is not None:
        # A feasible beamformer bounds the optimum from above, whatever the solver's tolerance.
        bound = min(bound, float(problem.cost(w)))
    return replace(solution, w=w, noise_rise=solution.noise_rise * factor, relaxation_cost=bound)
