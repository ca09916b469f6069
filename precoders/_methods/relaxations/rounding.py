"""Gaussian randomised rounding, from the relaxation's matrices to a beamformer.

This is Algorithm 1 of Yue, Wu and So, "A Robust Design for MISO Physical-Layer Multicasting over
Line-of-Sight Channels". Its lines are:

     1      Input: the optimal W* and the number of trials I.
     2      If the rank of W* exceeds 1:
     3-6        for each of I trials, draw w from CN(0, W*) (line 4), and scale it until it meets
                every user's constraint (line 5);
     7          keep the w of least power.
     8-10   Otherwise take the w with w w^H = W*.
    11      Output: w.

With several groups, a trial draws a column from each group's matrix, and line 5 gives each column
its own power. Candidates are ``[candidates, antennas, groups]``, and each group is one stream.

A user's constraint is ``snr(w) >= 1``, with the method's own ``Constraint`` (see ``tb.py``). That
"SNR" is the wanted power over the target, less the interference and the method's allowance for the
errors, in units of the noise. It is proportional to the power, concave in the groups' powers, and
may be negative. Its *slopes*, ``[candidates, users, groups]``, are its derivatives in the logarithm
of each group's power, and add up to it. The *cost* is the total or the peak power.
"""

from collections.abc import Iterator

import numpy as np

from precoders._base.errors import RoundingError, name_users
from precoders._base.inputs import Complexes, Reals
from precoders._methods.least_powers import least_powers
from precoders._methods.problem import Problem

from .constraint import Constraint
from .sdp import Relaxation

# Line 2 skips the trials if the other eigenvalues add up to no more than this share of the largest.
# That is stricter than the numerical rank: needless trials cost only time.
_RANK_ONE = 1e-5
# Within this factor of the relaxation's cost (0.002 dB), no trial can do noticeably better.
_TIGHT = 1.0005
# Candidates are drawn in batches whose matrices hold about this many numbers, to bound the memory.
_DRAWN_AT_ONCE = 2**22
# The whole constraint is evaluated in smaller batches, so that an early winner spares the rest.
_EVALUATED_AT_ONCE = 2**15
# A candidate is dropped unless its lower bound is below this share of the best cost so far.
_STILL_PROMISING = 1 - 1e-6
# The powers of several groups settle in about three steps.
_MOST_STEPS = 12


def round_to_beamformer(
    problem: Problem, constraint: Constraint, relaxation: Relaxation, user_numbers: np.ndarray
) -> tuple[Complexes, str]:
    """The feasible candidate of least power, ``[antennas, groups]``, and how it was found.

    ``user_numbers`` are the users' rows in the caller's h, for a message.
    """
    # W* = root @ root^H. The solver leaves slightly negative eigenvalues, so Cholesky would fail.
    eigenvalues, eigenvectors = np.linalg.eigh(relaxation.matrices)
    eigenvalues = np.maximum(eigenvalues, 0)
    roots = eigenvectors * np.sqrt(eigenvalues)[:, None]
    # The eigenvalues are in rising order, so the last is the largest.
    principal = roots[None, :, :, -1].mT
    has_rank_one = eigenvalues[:, :-1].sum(axis=1) <= _RANK_ONE * eigenvalues[:, -1]

    best = None
    if problem.streams > 1:
        # Random draws are seldom good for all groups at once, so the principal directions compete.
        best = _cheapest(problem, constraint, principal)
        if best is not None and problem.cost(best) <= _TIGHT * relaxation.cost:
            if has_rank_one.all():
                return best, "the relaxation has rank one"
            return best, "the principal directions reach the relaxation's bound"
    elif has_rank_one.all():  # Lines 8 to 10.
        best = _cheapest(problem, constraint, principal)
        if best is not None:
            return best, "the relaxation has rank one"

    for candidates in _draw_candidates(problem, roots):  # Lines 3 to 7.
        best = _cheapest(problem, constraint, candidates, best)

    trials = problem.settings.trials
    if best is None:
        (snr,) = constraint.snr(principal)
        users = user_numbers[snr <= max(snr.min(), 0)]
        raise RoundingError(
            f"rounding failed: none of {trials} candidates is feasible at any power (the "
            f"principal direction fails {name_users(users)}); use method 'direct', or more trials",
            users,
        )
    return best, f"best of {trials} rounding trials"


def _draw_candidates(problem: Problem, roots: Complexes) -> Iterator[Complexes]:
    """Line 4, in batches: ``root @ standard complex normal``, up to a scale that line 5 resets."""
    rng = np.random.default_rng(problem.settings.seed)
    trials = problem.settings.trials
    numbers_per_candidate = problem.streams * (problem.antennas**2 + problem.users)
    batch = max(1, _DRAWN_AT_ONCE // numbers_per_candidate)
    for start in range(0, trials, batch):
        count = min(batch, trials - start)
        real_and_imaginary = rng.standard_normal((count, problem.streams, 2 * problem.antennas))
        normal = real_and_imaginary.view(complex).transpose(1, 0, 2)  # [groups, count, antennas]
        yield (normal @ roots.mT).transpose(1, 2, 0)


def _cheapest(
    problem: Problem, constraint: Constraint, candidates: Complexes, best: Complexes | None = None
) -> Complexes | None:
    """Lines 5 and 7: the candidate that serves all at the least cost, unless ``best`` is cheaper.

    The result is that of scaling every candidate, but most are never evaluated in full. The
    constraint's linear part leaves out the allowance for the errors' spread. So it overstates the
    SNR, and gives a lower bound on a candidate's cost.
    Candidates are taken by rising bound, until the bound reaches the best cost so far.
    """
    least_cost = np.inf if best is None else float(problem.cost(best))
    linear_part = Constraint(constraint.weights, constraint.linear)
    candidates = _at_least_powers(problem, candidates, linear_part.slopes(candidates))
    candidates = candidates[np.argsort(problem.cost(candidates))]  # Infeasible ones, NaN, go last.

    # A user's constraint has an entry for each pair of terms, a term being a path of an antenna.
    batch = max(1, _EVALUATED_AT_ONCE // (problem.users * problem.errors.terms**2))
    for start in range(0, len(candidates), batch):
        w = candidates[start : start + batch]
        if not problem.cost(w[0]) < least_cost:
            break
        # Newton's method on the groups' powers. A tangent lies above a concave SNR, so each step
        # gives a tighter lower bound on the cost.
        for _ in range(_MOST_STEPS):
            w = w[problem.cost(w) < least_cost * _STILL_PROMISING]
            if len(w) == 0:
                break
            slopes = constraint.slopes(w)

            # Line 5. The SNR is proportional to the power, so w / sqrt(worst SNR) serves all.
            worst_snr = slopes.sum(axis=2).min(axis=1)
            cost = np.full(len(w), np.inf)
            np.divide(problem.cost(w), worst_snr, out=cost, where=worst_snr > 0)
            winner = cost.argmin()
            if cost[winner] < least_cost:  # Line 7.
                least_cost = cost[winner]
                best = w[winner] / np.sqrt(worst_snr[winner])

            w = _at_least_powers(problem, w, slopes)
    return best


def _at_least_powers(problem: Problem, w: Complexes, slopes: Reals) -> Complexes:
    """``w`` with its columns at the least powers that ``slopes`` allow; NaN where none do."""
    return w * np.sqrt(least_powers(slopes, problem.group))[:, None]
