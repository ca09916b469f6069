"""Lower confidence bounds on each user's SINR, from draws that the search has never seen.

A value ``x`` is safe for a user if ``P(SINR < x) <= outage``. Among ``n`` fresh draws, let ``k``
fall below ``x``. If ``x`` were unsafe, so few would do so with a probability of at most

    P(Binomial(n, outage) <= k)

The bound is the highest edge of a histogram at which that is within the user's share of the risk:
the exact test of Clopper and Pearson. The count rises with ``x``, so trying all edges risks no more
than trying the lowest unsafe one. Every ``n`` is fixed before any draw is seen.

That share is ``RISK / (attempts * users)``, where ``RISK`` is 0.001.

Counting needs about ``1 / outage`` draws for each miss. Unless the errors are measured samples, a
rarer outage than ``RAREST_COUNTED`` is therefore estimated by independent runs of weighted draws.
Its bound is a Student-t one on the estimate's logarithm, so its confidence is approximate.

Bounds are linear. A *score* is the value that is bounded, under one draw: the SINR over its target,
or the tolerable rise of the noise. Losses and leads are in nepers, ``log(ratio of SINRs) / 2``.
``Quantiles`` defines the slopes: ``outage_slope`` and ``tail_slope`` are nepers per unit of
log(outage), and ``scale_slope`` is the noise's share of the noise plus interference.
"""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from precoders._base.errors import TooLargeError, VerificationError, name_users
from precoders._base.inputs import Complexes, Reals
from precoders._kernels.histograms import bins_within
from precoders._methods.problem import Problem, Safety
from precoders._model import cost
from precoders._model.draws import TUNING_SHARE, Purpose
from precoders._model.samples import too_few_samples
from precoders._model.signals import Signals, by_value

from .counting import RISK, chunk_ends, count, most_misses
from .quantiles import WINDOW, Quantiles
from .rare import RUNS, Sampler

# Counting gives an exact bound, so it is preferred for as long as it is affordable.
RAREST_COUNTED = 1e-3
# With interference, up to this many beamformers are verified for one design.
MOST_ATTEMPTS = 4

# The bins of a user's histogram, which reach from 0 to a cap a little above its expected score.
_BINS = 2048
# Even without errors, the cap lies this far above the expected amplitude.
_CAP_CLEARANCE = 4 * cost.USUAL_LOSS
# With interference, the users' tolerable noises lie far apart. Only the lowest decide the power, so
# no cap on them exceeds this multiple of the lowest.
_CAP_SPREAD = 4
# The share of a bin that is given up to rounding: discrete errors put much mass on one value.
_ROUNDING = 0.1
# The search averages the SINRs at outages within a share ``WINDOW`` of the target. The bound lies
# at an outage that is lower by a share ``z / sqrt(misses)``, which is kept this many times smaller.
_WINDOW_CLEARANCE = 1.4
# Below this SINR, in nepers, a user hears nothing, and needs no draws to show it.
_SILENT = -30
# The users whose histograms of all weighted runs are held in memory together.
_USERS_AT_ONCE = 32


class Verification:
    """The sample sizes for verifying one beamformer, and the bounds that they give.

    Args:
        expected: The search's estimate. It only sizes the samples and their histograms, so if it
            is wrong, power is lost and safety is not.
        lead: ``[users]``: the nepers by which each is expected to exceed what is needed of it.
        loss: The nepers by which a bound may lie below the truth, time permitting.
        attempts: How many beamformers the caller may verify. They share the risk equally.
    """

    def __init__(
        self, problem: Problem, expected: Quantiles, lead: Reals, loss: float, attempts: int = 1
    ) -> None:
        self._problem = problem
        self._expected = expected
        self._loss = loss
        self._risk = RISK / attempts / problem.users
        self._counted = (problem.outage >= RAREST_COUNTED) | (problem.errors.samples is not None)
        wanted = self._misses_for(lead, share=1)[self._counted]
        share = cost.affordable_share(problem, wanted, problem.outage[self._counted], loss)
        misses = self._misses_for(lead, np.where(self._counted, share, 1))
        self._misses = np.maximum(misses, cost.FEWEST_MISSES)
        draws = cost.verification_draws(problem, self._misses, problem.outage)
        self._draws = np.minimum(draws, problem.draws.available(Purpose.VERIFICATION))

    @property
    def standard_error(self) -> Reals:
        """``[users]``: of each SINR on these draws, in nepers."""
        outage = self._problem.outage
        misses = np.where(self._counted, self._draws * outage / (1 - outage), self._misses)
        return self._expected.outage_slope / np.sqrt(misses)

    @property
    def expected_loss(self) -> Reals:
        """``[users]``: the nepers by which each bound is expected to lie below the truth."""
        return -ndtri(self._risk) * self.standard_error

    @property
    def tolerance_factor(self) -> float:
        """A factor of 1 or more on the tolerance of a search over scales, if bounds are slow."""
        return cost.scale_tolerance_factor(self._problem, self._draws)

    def sinr_bounds(self, w: Complexes) -> tuple[Reals, Safety]:
        """``[users]``: a safe SINR over its target for each, under ``w``.

        The draws are always the same, and the SINR of each rises with the scale of ``w``. So any
        number of scales may be tried against a target at the risk of one.
        """
        # At a target the caller may scale ``w`` up to meet it, so the histograms must reach it.
        expected, cap = self._expected_sinr_and_cap(lowest=0 if self._problem.budget else 1)
        return self._bounds(Signals.of(self._problem, w), expected, cap)

    def noise_rise_bounds(self, w: Complexes) -> tuple[Reals, Safety]:
        """``[users]``: a factor by which each one's noise can safely rise, on a flat channel.

        That is its wanted power over its target, less its interference, in units of the noise.
        """
        if self._problem.streams == 1:
            expected, cap = self._expected_sinr_and_cap(lowest=0)
        else:
            # If the noise has the share m of the disturbance, it can rise by 1 + (sinr - 1) / m.
            sinr, sinr_cap = self._expected_sinr_and_cap(lowest=1)
            noise_share = self._expected.scale_slope
            expected = 1 + (sinr - 1) / noise_share
            cap = 1 + (sinr_cap - 1) / noise_share
            cap = np.minimum(cap, _CAP_SPREAD * cap.min())
        return self._bounds(Signals.of(self._problem, w, surplus=True), expected, cap)

    def _misses_for(self, lead: Reals, share: float | Reals) -> Reals:
        """``[users]``: the misses that keep each bound within the accepted loss.

        With k misses, log(outage) is known to ``1 / sqrt(k)``, so a bound at z standard errors
        loses ``z * outage_slope / sqrt(k)``. A user may also lose half of its lead.

        Args:
            share: Of their misses, what the worst users get in the time allowed. It raises the
                accepted loss, and leaves a user with a lead the misses that keep it ahead.
        """
        z = -ndtri(self._risk)
        loss = self._loss / np.sqrt(share) + lead / 2
        misses = (z * self._expected.outage_slope / loss) ** 2
        # Outside the search's window, discrete errors can make the SINR fall in a step. That
        # threatens a user whose lead is less than its SINR falls at an outage e times rarer.
        may_fall = self._counted & (lead <= self._expected.tail_slope)
        within_window = share * (_WINDOW_CLEARANCE * z / WINDOW) ** 2
        return np.where(may_fall, np.maximum(misses, within_window), misses)

    def _expected_sinr_and_cap(self, lowest: float) -> tuple[Reals, Reals]:
        """The SINRs over their targets, and caps that lie clearly above them and ``lowest``."""
        sinr = np.exp(2 * self._expected.sinr_nepers)
        clearance = 1 + np.minimum(self._expected.outage_slope, 1) + _CAP_CLEARANCE
        return sinr, np.maximum(sinr, lowest) * clearance**2

    def _bounds(self, signals: Signals, expected: Reals, cap: Reals) -> tuple[Reals, Safety]:
        problem = self._problem
        # The floor is the score under the worst possible errors. Where it is within about half the
        # accepted loss of the expected score, which may be negative, draws would gain nothing.
        floor, is_constant = signals.floor()
        is_heard = self._expected.sinr_nepers > _SILENT
        needs_draws = ~is_constant & is_heard & (floor < (1 - self._loss) * abs(expected))

        edges = np.zeros(problem.users)
        draws = np.zeros(problem.users, int)
        counted = np.flatnonzero(needs_draws & self._counted)
        if len(counted):
            edges[counted], draws[counted] = self._by_counting(signals, cap, counted)
        weighted = np.flatnonzero(needs_draws & ~self._counted)
        for users in by_value(problem.outage, users=weighted):
            edges[users], draws[users] = self._by_weighting(signals, cap, users)

        bounds = np.where(edges > 0, (edges - _ROUNDING) / _BINS * cap, -np.inf)
        return np.maximum(bounds, floor), Safety(1 - RISK, problem.outage, draws)

    def _by_counting(
        self, signals: Signals, cap: Reals, users: np.ndarray
    ) -> tuple[Reals, np.ndarray]:
        """For each of ``users``, the highest edge that passes the binomial test, and its draws."""
        problem = self._problem
        # The draws come in chunks, and a user takes part in the whole of its last one.
        ends = chunk_ends(signals, self._draws[users].max())
        whole_chunks = ends[np.searchsorted(ends, self._draws[users])]
        draws = np.zeros(problem.users, int)
        draws[users] = np.minimum(whole_chunks, problem.draws.available(Purpose.VERIFICATION))

        edges = np.zeros(problem.users)
        most_draws_first = users[np.argsort(-draws[users], kind="stable")]
        for some in by_value(signals.errors.kind, users=most_draws_first):
            histogram = count(
                signals[some], cap[some], _BINS, draws[some], problem.draws, Purpose.VERIFICATION
            )
            tests = zip(draws[some].tolist(), problem.outage[some].tolist(), strict=True)
            allowed = [most_misses(trials, outage, self._risk) for trials, outage in tests]
            edges[some] = bins_within(histogram, np.array(allowed))
        return edges[users], draws[users]

    def _by_weighting(
        self, signals: Signals, cap: Reals, users: np.ndarray
    ) -> tuple[Reals, np.ndarray]:
        """The same by weighted draws, for ``users`` who have one outage target."""
        seed = self._problem.settings.seed
        outage = float(self._problem.outage[users[0]])
        sampler = Sampler.of(signals[users], outage, seed)
        time_ns = cost.verification_time_ns(self._misses)
        plans = sampler.plans(self._misses[users], time_ns[users], seed)

        edges = np.zeros(len(users))
        draws = np.zeros(len(users), int)
        for rows in by_value(
            *np.transpose(plans), users=np.arange(len(users)), most=_USERS_AT_ONCE
        ):
            plan = plans[rows[0]]
            runs = sampler[rows].below(cap[users[rows]], _BINS, plan, seed, Purpose.VERIFICATION)
            edges[rows] = _student_edges(runs, sampler.left_out, outage, self._risk)
            draws[rows] = RUNS * sum(plan)
        return edges, draws


def _student_edges(runs: Reals, left_out: float, outage: float, risk: float) -> Reals:
    """``[users]``: the highest edge whose estimate lies a Student-t distance below ``outage``.

    Args:
        runs: ``[users, RUNS, bins]``: independent estimates of the probability below each edge.
        left_out: The probability of what the runs do not sample, which counts as outage.
    """
    mean = runs.mean(axis=1) + left_out
    # The relative error changes slowly, so it is taken where the estimate reaches the target.
    crossing = np.minimum(np.sum(mean < outage, axis=1), _BINS - 1)
    at_crossing = runs[np.arange(len(runs)), :, crossing]
    standard_error = at_crossing.std(axis=1, ddof=1) / math.sqrt(RUNS)
    # The mean there falls short of the target only by what is left out, which has no error.
    relative_error = standard_error / np.maximum(at_crossing.mean(axis=1), outage)
    allowed = outage * np.exp(stdtrit(RUNS - 1, risk) * relative_error)
    return np.sum(mean <= allowed[:, None], axis=1)


def require_verifiable(problem: Problem) -> None:
    """Refuse a codeword that takes too long to count, and measured samples that are too few."""
    outage = problem.outage.min()
    rarest = cost.rarest_verifiable_outage(problem)
    if not problem.flat and outage < rarest:
        raise TooLargeError(
            f"a codeword of {len(problem.elements):,} distinct elements can be verified down "
            f"to an outage of {rarest:.2g} at this size, got {outage:g}; pass fewer elements"
        )
    samples = problem.errors.samples
    if samples is None:
        return
    # Even with no miss at all, n samples pass the test only if (1 - outage)^n <= risk.
    attempts = MOST_ATTEMPTS if problem.streams > 1 else 1
    risk = RISK / attempts / problem.users
    for_verification = math.ceil(math.log(risk) / math.log1p(-outage))
    # The search needs one sample at least, and gets its share of them.
    needed = max(math.ceil(for_verification / (1 - TUNING_SHARE)), math.ceil(1 / TUNING_SHARE))
    if len(samples) < needed:
        raise too_few_samples(samples, needed, outage, problem.users)


def faded(users: np.ndarray) -> VerificationError:
    """The error for ``users`` whose bounds are 0 at any power."""
    return VerificationError(
        f"the outage target could not be verified at any power for {name_users(users)}, whose "
        "signal fades to nothing, or does so on too many of a codeword's elements; allow more "
        "outage, smaller errors or a lower target",
        users,
    )
