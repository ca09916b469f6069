"""The cost model: how long each kind of work takes, and how much of it to do.

Every number of starts, steps, draws and threads that depends on the size of a problem is decided
here. Times are estimates in nanoseconds on one core, computed from the problem's shape and never
read from a clock, so a design is the same on every machine. A wrong estimate costs time or a
little power. It never costs safety, since a confidence bound is valid for any number of draws.

A *score* is one user's SINR under one draw of the errors. A *miss* is a draw in which that SINR
is below the one in question, so ``n`` draws hold about ``n * outage`` misses.
"""

import math

import numpy as np

from precoders._base.inputs import Reals
from precoders._base.threads import thread_count

from .downlink import Downlink

# ---- What one operation takes ----

# Adding one antenna's term to one signal.
_TERM_NS = 0.15
# Turning one element's signals into an SINR, and counting it.
_ELEMENT_NS = 1.0
# Drawing one normal deviate, and turning it into an error.
_DEVIATE_NS = 6.0
# Calling a surrogate, however small it is.
_CALL_NS = 200
# The Gaussian surrogate takes as long for one user as for this many.
_USERS_AT_ONCE = 16
# A gradient takes about twice as long as the value that it comes with.
_WITH_GRADIENT = 3
# A climb from one start evaluates its surrogate about this many times.
_EVALUATIONS_PER_CLIMB = 200


def score_ns(link: Downlink, sharing: float = math.inf) -> float:
    """The time of one score, when ``sharing`` users share the time of making each draw."""
    terms = link.streams * link.h.shape[2] * link.terms
    if link.cancels_interference:
        # Each pair of receive antennas is decorrelated, which takes two products for each signal.
        receivers = link.receive_antennas
        terms += receivers * (receivers - 1) * (link.streams + receivers)
    # An element counts once in each code block that it is in.
    entries = len(link.elements.code_blocks.element)
    deviates = link.errors.rank + 2 * link.estimates
    signals_ns = len(link.elements) * _TERM_NS * terms
    return signals_ns + entries * _ELEMENT_NS + _DEVIATE_NS * deviates / sharing


def shared_score_ns(link: Downlink) -> float:
    """The time of one score, when all users whose errors are of one size share each draw."""
    return score_ns(link, link.users / link.errors.kinds)


def gaussian_surrogate_ns(link: Downlink, signals: int) -> float:
    """The time of one evaluation of the Gaussian surrogate, if each user hears ``signals``."""
    terms = _USERS_AT_ONCE * math.ceil(link.users / _USERS_AT_ONCE) * link.antennas * signals
    if signals == 1:
        return _CALL_NS + terms
    # Several signals need twice the moments, and may need double precision, which halves the speed.
    slowdown = np.dtype(link.errors.precision).itemsize // 4
    return (_CALL_NS + 2 * terms) * slowdown


def drawn_surrogate_ns(link: Downlink, draws: int) -> float:
    """The time of one evaluation of the surrogate that averages over ``draws`` of the errors."""
    return _WITH_GRADIENT * score_ns(link) * link.users * draws


# ---- Threads ----

# Less work than this does not repay starting a thread.
_THREADED_NS = 1.5e6
# A kernel does not hear Ctrl-C, so no call to one should last longer than this.
_LONGEST_CALL_NS = 2e8


def threads_for(work_ns: float) -> int:
    """The number of threads that so much work should be shared among."""
    return thread_count() if work_ns > _THREADED_NS else 1


def climbs_per_call(starts: int, evaluation_ns: float) -> int:
    """How many of ``starts`` one call to the kernel takes: a thread's share, if that is quick."""
    climb_ns = _EVALUATIONS_PER_CLIMB * evaluation_ns
    share = math.ceil(starts / threads_for(starts * climb_ns))
    return max(min(share, int(_LONGEST_CALL_NS / climb_ns)), 1)


# ---- Proposing beamformers ----

# The drawn surrogate has this many draws for each deviate of the errors, within two bounds.
_DRAWS_PER_DEVIATE = 8
_FEWEST_SURROGATE_DRAWS = 64
_MOST_SURROGATE_DRAWS = 256
# With fewer elements than this, beams would put their nulls on those and miss the others.
_FEWEST_SURROGATE_ELEMENTS = 48
_ELEMENTS_PER_SUBBAND = 4
# A codeword's many beams would fit their nulls to fewer draws, and refinement must then undo that.
_INTERFERENCE_DRAWS = 128
# A drawn surrogate that takes longer than this is used only where there is no Gaussian one.
_SLOWEST_OPTIONAL_SURROGATE_NS = 3e6

# Local optima multiply with the users of a stream, up to a point.
_STARTS_PER_USER = 2.5
_FEWEST_STARTS = 36
_MOST_STARTS = 280
# Users who are coupled this strongly have many local optima, and get all their starts.
FULL_COUPLING = 0.6
# No start is spared to bring the climbs below this time,
_QUICK_CLIMBS_NS = 1.5e7
# and none is added beyond this one.
_LONGEST_CLIMBS_NS = 1e9
# The coupling is measured without combiners. It says little about receivers that cancel
# interference.
_FEWEST_LMMSE_STARTS = 4

# A codeword's mean over its elements leaves fewer local optima. It gets these starts,
_MOST_CODEWORD_STARTS = 24
# and at least these, since the coupling is measured on only one element of each sub-band.
_FEWEST_CODEWORD_STARTS = 6
# They climb on this many draws, which the kernels take in the time of one,
COARSE_DRAWS = 16
# and at so few elements, in all and for each sub-band.
_FEWEST_SKETCH_ELEMENTS = 12
_SKETCH_ELEMENTS_PER_SUBBAND = 2
# So many of their optima go on to more elements.
_SHORTLIST = 5

# The walks over the states of phase shifters, at an effort of 1.
_MOST_WALKS = 48
_FEWEST_WALKS = 8
_LONGEST_WALKS_NS = 2e8
_MOVES_PER_SHIFTER = 12
# Among more shifters than this, rounding errors average out, and longer walks gain little.
_MANY_SHIFTERS = 64


def surrogate_draws(link: Downlink) -> int:
    """The draws of the drawn surrogate. Where it is the only one, they must be few."""
    if not link.flat and link.streams > 1:
        return _INTERFERENCE_DRAWS
    if not link.is_linear:
        return _FEWEST_SURROGATE_DRAWS
    wanted = _DRAWS_PER_DEVIATE * (link.errors.rank + 2 * link.estimates)
    return min(max(wanted, _FEWEST_SURROGATE_DRAWS), _MOST_SURROGATE_DRAWS)


def surrogate_elements(link: Downlink) -> int:
    """The most resource elements that the drawn surrogate looks at."""
    for_subbands = _ELEMENTS_PER_SUBBAND * link.elements.bands
    return max(_FEWEST_SURROGATE_ELEMENTS, for_subbands, math.isqrt(len(link.elements)))


def is_affordable_surrogate(evaluation_ns: float) -> bool:
    """Whether a surrogate is quick enough to be used beside another."""
    return evaluation_ns < _SLOWEST_OPTIONAL_SURROGATE_NS


def start_counts(
    link: Downlink, evaluation_ns: float, coupling: float, effort: float
) -> tuple[int, int]:
    """A flat channel's starts at first, and the most if their optima turn out to differ.

    Args:
        coupling: The sum of a user's squared correlations with all others. Nearly orthogonal
            users leave few local optima, so the starts fall steeply with it. At 0 one is enough.
    """
    if coupling == 0:
        return 1, 1
    climb_ns = _EVALUATIONS_PER_CLIMB * evaluation_ns
    full = min(max(_STARTS_PER_USER * link.users / link.streams, _FEWEST_STARTS), _MOST_STARTS)
    most = effort * min(full, _LONGEST_CLIMBS_NS / climb_ns)
    first = effort * max(full * (coupling / FULL_COUPLING) ** 5, _QUICK_CLIMBS_NS / climb_ns)
    if link.cancels_interference:
        first = max(first, _FEWEST_LMMSE_STARTS)
    return max(int(min(first, most)), 1), max(int(most), 1)


def hop_generations(link: Downlink) -> int:
    """The generations of basin hopping: one, and another for each doubling past 16 users a beam."""
    return int(math.log2(max(link.users / link.streams / 8, 2)))


def codeword_starts(coupling: float, effort: float) -> int:
    """A codeword's starts. They fall with the ``coupling`` as in :func:`start_counts`."""
    if coupling == 0:
        return 1
    wanted = _MOST_CODEWORD_STARTS * min(coupling / FULL_COUPLING, 1) ** 5
    return math.ceil(effort * max(wanted, _FEWEST_CODEWORD_STARTS))


def sketch_elements(link: Downlink) -> int:
    """The most resource elements at which all of those starts climb."""
    return max(_FEWEST_SKETCH_ELEMENTS, _SKETCH_ELEMENTS_PER_SUBBAND * link.elements.bands)


def shortlist_length(effort: float) -> int:
    """How many of their optima climb on at more elements."""
    return math.ceil(effort * _SHORTLIST)


def state_walks(shifters: int, evaluation_ns: float, effort: float) -> tuple[int, int]:
    """The number of walks over the states of phase shifters, and the moves of each."""
    moves = _MOVES_PER_SHIFTER * min(shifters, _MANY_SHIFTERS)
    affordable = _LONGEST_WALKS_NS / moves / evaluation_ns
    walks = min(max(affordable, _FEWEST_WALKS), _MOST_WALKS)
    return max(int(walks * effort), 1), moves


# ---- Estimating quantiles during the search ----

# At an effort of 1, a quantile gets at least this many plain draws, and enough for so many misses.
_PLAIN_DRAWS = 10_240
_PLAIN_MISSES = 500
# For a rare outage it gets these shifted draws, or these particles of multilevel splitting.
_SHIFTED_DRAWS = 4096
_PARTICLES = 2048
# Fewer weighted draws than this share of those would estimate nothing.
_LEAST_WEIGHTED_EFFORT = 1 / 8
LEAST_EFFORT = 1 / 16
_MOST_EFFORT = 16
# Past this time for one estimate, the draws grow only as the root of what is asked.
_AMPLE_ESTIMATE_NS = 1e7
# Past this many, the elements grow only as a root too.
_AMPLE_ELEMENTS = 128
# Among more users of a stream than this, a first look at the least effort finds those who matter.
MANY_USERS = 48
# The most deviates or scores that are held in memory together.
VALUES_AT_ONCE = 2**22
# An effort of 1 suits a standard error of this many nepers (0.014 dB) in the objective.
_SUITED_ERROR = 0.0016
# New draws cost another estimate, which less than this factor on their number does not repay.
_WORTH_REDRAWING = 3


def plain_draws(outage: Reals, rare: np.ndarray) -> Reals:
    """``[users]``: the plain draws for each quantile at an effort of 1. The ``rare`` need none."""
    enough = np.maximum(_PLAIN_DRAWS, _PLAIN_MISSES / np.minimum(outage, 1 - outage))
    return np.where(rare, _PLAIN_DRAWS, enough)


def weighted_draws(effort: float) -> tuple[int, int]:
    """The shifted draws for the quantile at a rare outage, and the particles of splitting."""
    effort = max(effort, _LEAST_WEIGHTED_EFFORT)
    return int(_SHIFTED_DRAWS * effort), int(_PARTICLES * effort)


def estimator_elements(link: Downlink, effort: float) -> int:
    """The most resource elements on which quantiles are estimated."""
    wanted = math.sqrt(_AMPLE_ELEMENTS * len(link.elements) * min(effort, 1))
    return max(int(wanted), _AMPLE_ELEMENTS)


def affordable_effort(link: Downlink, effort: float, draws: Reals, rare: np.ndarray) -> float:
    """As much of ``effort`` as time and memory allow, where an effort of 1 takes ``draws``."""
    weighted_ns = _SHIFTED_DRAWS * score_ns(link, 1)
    user_ns = np.where(rare, weighted_ns, draws * shared_score_ns(link)).mean()
    estimate_ns = user_ns * min(link.users, MANY_USERS * link.streams)
    by_time = math.sqrt(effort * _AMPLE_ESTIMATE_NS / estimate_ns)
    by_memory = VALUES_AT_ONCE / (link.errors.rank + 2 * link.estimates) / draws.max()
    return min(effort, max(min(by_time, by_memory), LEAST_EFFORT))


def refining_effort(error: float, present: float, asked: float, is_rare: bool) -> float | None:
    """The effort for refining an objective, or None if the ``present`` effort will do.

    Args:
        error: The objective's standard error at the present effort, in nepers. An effort that goes
            as its square would hold the final error constant. The power 1.5 lets hard problems
            keep a little more error in return for time.
        asked: The user's own ``effort``.
    """
    error_at_unit_effort = error * math.sqrt(present)
    effort = min(asked * (error_at_unit_effort / _SUITED_ERROR) ** 1.5, _MOST_EFFORT)
    if is_rare:
        # Fewer weighted draws would miss the lesser causes of a rare outage.
        effort = max(effort, 1)
    if effort < _WORTH_REDRAWING * present:
        return None
    # A power of two lets the channels of a batch share their draws. It is mostly rounded down.
    return 2.0 ** math.floor(math.log2(effort + 0.25))


# ---- Verifying ----

# The nepers (0.03 dB) by which a confidence bound may lie below the truth, time permitting.
USUAL_LOSS = 0.0033
# Past this time for all users, more of a loss is accepted in return for time.
_AMPLE_VERIFICATION_NS = 1.3e7
# Even a user who is far above its target gets this many misses, so that its bound says something.
FEWEST_MISSES = 50
# The longest time for all users together, and for any one of them.
_LONGEST_VERIFICATION_NS = 4e9
_LONGEST_USER_NS = 1e9
# A codeword is refused if even its fewest draws would take these ten minutes.
_REFUSED_NS = 6e11
# A verification that takes longer than this is not repeated for the last 0.03 dB.
_SLOW_VERIFICATION_NS = 2e8


def accepted_loss(scale_slope: float, effort: float) -> float:
    """The nepers of SINR that a confidence bound may give away.

    Args:
        scale_slope: The nepers of SINR that a neper of power buys. Where that is little, lost SINR
            is expensive. The draws go as the inverse square of the loss, so it has a floor.
    """
    return USUAL_LOSS * max(scale_slope, 0.4) / min(effort, 1) ** 0.3


def affordable_share(link: Downlink, misses: Reals, outage: Reals, loss: float) -> float:
    """The share of these counted ``misses`` that verification has time for.

    Past an ample time, they grow only as the root of what is wanted.
    """
    work_ns = np.sum(misses / outage) * shared_score_ns(link)
    share = math.sqrt(_AMPLE_VERIFICATION_NS / (work_ns + 1)) * max(USUAL_LOSS / loss, 1)
    return min(share, 1)


def verification_time_ns(misses: Reals) -> Reals:
    """``[users]``: the longest time for each, in proportion to the ``misses`` that it needs."""
    return np.minimum(_LONGEST_VERIFICATION_NS * misses / misses.sum(), _LONGEST_USER_NS)


def verification_draws(link: Downlink, misses: Reals, outage: Reals) -> Reals:
    """``[users]``: the plain draws that give a relative variance of ``1 / misses``, if in time."""
    wanted = misses * (1 - outage) / outage
    affordable = verification_time_ns(misses) / shared_score_ns(link)
    fewest = FEWEST_MISSES / np.minimum(outage, 1 - outage)
    return np.maximum(np.minimum(wanted, affordable), fewest)


def rarest_verifiable_outage(link: Downlink) -> float:
    """The lowest outage target that plain draws can verify in a tolerable time."""
    return FEWEST_MISSES * link.users * score_ns(link) / _REFUSED_NS


def scale_tolerance_factor(link: Downlink, draws: Reals) -> float:
    """How much more loosely a codeword's least power is sought, when each try takes ``draws``."""
    verification_ns = draws.sum() * shared_score_ns(link)
    return math.sqrt(max(verification_ns / _SLOW_VERIFICATION_NS, 1))


# ---- Outside the search ----

# Many users with rare outages get wider intervals, not minutes of waiting.
_FOLLOW_UP_NS_PER_DRAW = 1e4
# The SINRs of a method that promises none are estimated in about this time,
_UNVERIFIED_NS = 4e8
# on at most this many draws, unless those would hold fewer than so many misses.
_UNVERIFIED_DRAWS = 10_000
_UNVERIFIED_MISSES = 20
# Rarer outages than this are estimated by weighting, and need no more plain draws.
_RAREST_UNVERIFIED = 1e-3
# A design reports its outage from this many draws. A large codeword gets fewer, down to the
# second number, so that the draws times the entries of its channel stay below the third.
_REPORTED_DRAWS = 100_000
_FEWEST_REPORTED_DRAWS = 1024
_REPORTED_WORK = 2e10
# About what ``direct`` takes for each stream of a small flat design.
_STREAM_SECONDS = 0.007
# A batch that will take longer than this deserves a warning.
_LONG_BATCH_SECONDS = 60


def affordable_scores(link: Downlink, time_ns: Reals) -> Reals:
    """The scores that fit into ``time_ns`` when each needs a draw of its own."""
    return time_ns / score_ns(link, 1)


def follow_up_ns(draws: int, users: int) -> float:
    """The time for each of the ``users`` whose outage was too rare for ``draws`` plain draws."""
    return _FOLLOW_UP_NS_PER_DRAW * draws / users


def unverified_draws(link: Downlink, outage: Reals) -> int:
    """The draws on which the SINRs of a method that promises none are estimated."""
    affordable = _UNVERIFIED_NS / score_ns(link) / link.users
    fewest = _UNVERIFIED_MISSES / max(outage.min(), _RAREST_UNVERIFIED)
    return int(max(min(affordable, _UNVERIFIED_DRAWS), fewest))


def reported_draws(codeword_entries: float) -> int:
    """The draws for the outage that a design reports, if one channel has so many entries."""
    return int(np.clip(_REPORTED_WORK / codeword_entries, _FEWEST_REPORTED_DRAWS, _REPORTED_DRAWS))


def is_long_batch(channels: int, streams: int, elements: int, effort: float) -> bool:
    """Whether ``direct`` will take minutes for ``channels`` of so many distinct ``elements``."""
    seconds = _STREAM_SECONDS * channels * streams * math.sqrt(elements) * effort
    return seconds > _LONG_BATCH_SECONDS
