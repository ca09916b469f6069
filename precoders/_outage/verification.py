"""What each user is guaranteed, established on draws that the search has never seen."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from precoders._base.errors import TooLargeError
from precoders._base.inputs import Complexes, Reals
from precoders._kernels.histograms import bins_within
from precoders._methods.problem import Problem, Safety
from precoders._model import cost
from precoders._model.draws import TUNING_SHARE, Stream
from precoders._model.samples import too_few_samples
from precoders._model.signals import Signals, by_value

from .counting import RISK, chunk_ends, count, most_misses
from .quantiles import WINDOW, Quantiles
from .rare import RUNS, Sampler

# Counting gives an exact bound, so it is preferred for as long as it is affordable.
RAREST_COUNTED = 1e-3
# With interference, so many beamformers may be tried, and they share the risk.
ATTEMPTS = 4

_BINS = 2048
# Users whose histograms of all runs are held together.
_AT_ONCE = 32
# The share of a bin given up to rounding: discrete errors put much of the mass on one value.
_ROUNDING = 0.1

# Some users, the last bin edge that each is verified at, and the draws that took.
_Found = Iterator[tuple[np.ndarray, Reals, Any]]


class Verification:
    """Lower confidence bounds on the users' scores, with all sample sizes fixed in advance.

    ``held`` only sizes the samples and their histograms: if it is wrong, power is lost, not safety.

    Args:
        lead: By how much each user's level is expected to exceed what is needed of it.
        loss: The nepers of SINR that a bound may give away.
        attempts: How many beamformers the caller may verify, which share the risk.
    """

    def __init__(
        self, problem: Problem, held: Quantiles, lead: Reals, loss: float, attempts: int = 1
    ) -> None:
        self._problem, self._held, self._loss = problem, held, loss
        self._risk = RISK / attempts / problem.users
        self._rare = (problem.outage < RAREST_COUNTED) & (problem.errors.samples is None)
        self.deviations = -float(ndtri(self._risk))
        # A user far above the worst can afford to lose half its lead, and needs few draws.
        hits = (self.deviations * held.outage_slope / (loss + lead / 2)) ** 2
        # With fewer, the bound lies outside the window, where the level may fall in a step.
        within = (1.4 * self.deviations / WINDOW) ** 2
        hits = np.maximum(hits, within * (lead <= held.tail_slope) * ~self._rare)
        self._hits = cost.affordable_misses(problem, hits, problem.outage, ~self._rare, loss)
        self._most_ns = cost.verification_time_ns(self._hits)
        draws = cost.verification_draws(problem, self._hits, problem.outage)
        self._draws = np.minimum(draws, problem.draws.available(Stream.VERIFICATION))
        self.tolerance_factor = cost.scale_tolerance_factor(problem, self._draws)

    @property
    def noise(self) -> Reals:
        """The standard error of each user's level on these draws."""
        outage = self._problem.outage
        hits = np.where(self._rare, self._hits, self._draws * outage / (1 - outage))
        return self._held.outage_slope / np.sqrt(hits)

    def bounds(self, w: Complexes, surplus: bool) -> tuple[Reals, Safety]:
        """Per user, a score of ``w`` that is missed no more often than its outage target allows.

        The draws are always the same, and each one's score rises with the scale of ``w``. So any
        number of scales may be tried at the risk of one.
        """
        problem, held, signals = self._problem, self._held, Signals.of(self._problem, w, surplus)
        expected = np.exp(2 * held.sinr_nepers)
        cap = expected * (1 + np.minimum(held.outage_slope, 1) + 4 * cost.USUAL_LOSS) ** 2
        if problem.streams > 1 and surplus:
            expected, cap = (1 + (x - 1) / held.scale_slope for x in (expected, np.maximum(cap, 1)))
            # Only a surplus near the worst one needs fine bins.
            cap = np.minimum(cap, 4 * cap.min())
        floor, constant = signals.floor()
        random = ~constant & (floor < (1 - self._loss) * abs(expected)) & (held.sinr_nepers > -30)
        edges, draws = np.zeros(problem.users), np.zeros(problem.users, int)
        for bound, rare in (self._by_counting, False), (self._by_weighting, True):
            if len(some := np.flatnonzero(random & (self._rare == rare))):
                for users, found, spent in bound(signals, cap, some):
                    edges[users], draws[users] = found, spent
        scores = np.maximum(np.where(edges > 0, (edges - _ROUNDING) / _BINS * cap, -np.inf), floor)
        return scores, Safety(1 - RISK, problem.outage, draws)

    def _by_counting(self, signals: Signals, cap: Reals, users: np.ndarray) -> _Found:
        """The last edge with so few draws below it that a binomial test rules out the target."""
        problem, ends = self._problem, chunk_ends(signals, self._draws[users].max())
        draws, available = (
            np.zeros(problem.users, int),
            problem.draws.available(Stream.VERIFICATION),
        )
        draws[users] = np.minimum(ends[np.searchsorted(ends, self._draws[users])], available)
        in_order = users[np.argsort(-draws[users], kind="stable")]
        for group in by_value(signals.errors.kind, users=in_order):
            histogram = count(
                signals[group], cap[group], _BINS, draws[group], problem.draws, Stream.VERIFICATION
            )
            tests = zip(draws[group].tolist(), problem.outage[group].tolist(), strict=True)
            found = bins_within(histogram, np.array([most_misses(*t, self._risk) for t in tests]))
            yield group, found, draws[group]

    def _by_weighting(self, signals: Signals, cap: Reals, users: np.ndarray) -> _Found:
        """The last edge that lies a Student-t margin, taken from the runs, below the target."""
        seed = self._problem.settings.seed
        for group in by_value(self._problem.outage, users=users):
            outage = float(self._problem.outage[group[0]])
            sampler = Sampler.of(signals[group], outage, seed)
            plans = sampler.plans(self._hits[group], self._most_ns[group], seed)
            for rows in by_value(*np.transpose(plans), users=np.arange(len(group)), most=_AT_ONCE):
                some, plan = group[rows], plans[rows[0]]
                runs = sampler[rows].below(cap[some], _BINS, plan, seed, Stream.VERIFICATION)
                mean = runs.mean(axis=1) + sampler.left_out
                edge = np.sum(mean < outage, axis=1).clip(0, _BINS - 1)
                there = runs[np.arange(len(rows)), :, edge]
                error = (
                    there.std(axis=1, ddof=1) / math.sqrt(RUNS) / there.mean(axis=1).clip(outage)
                )
                allowed = outage * np.exp(stdtrit(RUNS - 1, self._risk) * error)
                yield some, np.sum(mean <= allowed[:, None], axis=1), RUNS * sum(plan)


def require_verifiable(problem: Problem) -> None:
    """Refuse a codeword too dear to count, and measured samples too few even if none is a miss."""
    samples, outage = problem.errors.samples, problem.outage.min()
    if not problem.flat and outage < (least := cost.rarest_verifiable_outage(problem)):
        raise TooLargeError(
            f"a codeword of {len(problem.elements):,} distinct elements can be verified down "
            f"to an outage of {least:.2g} at this size, got {outage:g}; pass fewer elements"
        )
    risk = RISK / problem.users / (ATTEMPTS if problem.streams > 1 else 1)
    needed = math.ceil(math.ceil(math.log(risk) / math.log1p(-outage)) / (1 - TUNING_SHARE))
    if samples is not None and len(samples) < max(needed, 3):
        raise too_few_samples(samples, max(needed, 3), outage, problem.users)
