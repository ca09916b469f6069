"""Stochastic gradient ascent with momentum, from many starts of which ever fewer go on.

Each step takes fresh draws of the errors and a sample of the elements, and then

    velocity <- momentum * velocity + length * (steepest move for the sampled objective)
    w <- w + velocity, scaled to the power limit

The step's length and the temperature of the soft minimum both fall geometrically. The result is a
running mean of the last steps' beams, which averages their noise out. The number of steps is fixed,
and nothing branches on a value, so the whole ascent compiles to one graph.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import model
from .geometry import BeamSpace
from .objective import joined, log_quantiles
from .sampling import ElementSample, draw_errors, sample_elements
from .task import AscentTask, UnitChannels


class _Stage(NamedTuple):
    """``steps`` for the best ``candidates``, each on ``draws`` and on ``elements`` of a block."""

    candidates: int
    steps: int
    draws: int
    elements: int


# The problem has many local optima. Rough steps are enough to tell the good ones from the bad.
_FLAT_STAGES = (_Stage(32, 24, 4, 1), _Stage(6, 16, 16, 1), _Stage(2, 24, 32, 1))
# A small array has fewer of them, and comes nearly as close with 60% of that work.
_SMALL_ARRAY = 8
_SMALL_STAGES = (_Stage(24, 24, 4, 1), _Stage(5, 14, 12, 1), _Stage(2, 22, 16, 1))
# A codeword's mean over its elements has fewer local optima, and each step costs more.
_CODEWORD_STAGES = (_Stage(16, 24, 2, 12), _Stage(3, 18, 8, 12), _Stage(1, 24, 16, 24))

_MOMENTUM = 0.6
# A step's length is relative to the beams.
_FIRST_LENGTH = 0.35
_LAST_LENGTH = 0.012
# In units of log(SINR). The last is 0.13 dB, about the noise of a user's sampled quantile.
_FIRST_TEMPERATURE = 0.5
_LAST_TEMPERATURE = 0.03
# Among more users than this, one of them is always in a deep fade, and would decide each step
# alone.
_CROWD = 32
# A crowd starts at a temperature that is higher in proportion, by up to this factor. Its weakest
# users have little gain to lose, so its last step is shorter by the same factor.
_LARGEST_CROWDING = 6
# The running means of the beams and of the objective span about 1 / (1 - this) steps.
_MEMORY = 0.8


class _Candidates(NamedTuple):
    """Beams, ``[batch, sub-bands, streams, candidates, antennas]``, and the state of their ascent.

    ``mean`` and ``score`` are running sums of the beams and of the objective. The score is
    ``[batch, candidates, 1, 1]``.
    """

    w: Any
    velocity: Any
    mean: Any
    score: Any


def ascend(xp: Any, task: AscentTask, channels: UnitChannels) -> Any:
    """The beams that reach the last stage, the best first, each at the power limit.

    They are ``[batch, candidates, sub-bands, antennas, streams]``.
    """
    rng = np.random.default_rng(task.seed)
    stages = _stages(task)
    space = BeamSpace(xp, task, channels, rng)
    w = space.at_limit(space.random_starts(rng, stages[0].candidates))
    no_score = 0 * xp.real(w[:, 0, 0, :, :1, None])
    candidates = _Candidates(w, velocity=0 * w, mean=w, score=no_score)

    ends = np.cumsum([stage.steps for stage in stages])
    crowding = np.clip(len(task.group) / _CROWD, 1, _LARGEST_CROWDING)
    lengths = np.geomspace(_FIRST_LENGTH, _LAST_LENGTH / crowding, ends[-1])
    temperatures = np.geomspace(_FIRST_TEMPERATURE * crowding, _LAST_TEMPERATURE, ends[-1])
    lengths_by_stage = np.split(lengths, ends[:-1])
    temperatures_by_stage = np.split(temperatures, ends[:-1])
    receive_antennas = channels.h.shape[2]
    is_heard = channels.is_heard(xp)[:, None, :, None]
    for stage, length, temperature in zip(
        stages, lengths_by_stage, temperatures_by_stage, strict=True
    ):
        draws = draw_errors(rng, task.errors, receive_antennas, stage.steps, stage.draws)
        sample = sample_elements(rng, task.band, task.block, stage.steps, stage.elements)
        step = partial(_step, xp, task, channels, is_heard, space, sample)
        schedules = [xp.constant(each, w) for each in (length, temperature, sample.element, *draws)]
        candidates = xp.loop(step, _best(xp, candidates, stage.candidates), *schedules)

    finalists = _best(xp, candidates, stages[-1].candidates)
    return xp.permute(space.at_limit(finalists.mean), (0, 3, 1, 4, 2))


def count_steps(task: AscentTask) -> int:
    return sum(stage.steps for stage in _stages(task))


def _stages(task: AscentTask) -> list[_Stage]:
    """The work grows as the effort: half of that goes to more starts, and half to more steps."""
    if len(task.band) > 1:
        stages = _CODEWORD_STAGES
    elif task.errors.antennas <= _SMALL_ARRAY:
        stages = _SMALL_STAGES
    else:
        stages = _FLAT_STAGES
    factor = np.sqrt(task.effort)
    return [
        stage._replace(
            candidates=max(round(stage.candidates * factor), 1), steps=round(stage.steps * factor)
        )
        for stage in stages
    ]


def _step(
    xp: Any,
    task: AscentTask,
    channels: UnitChannels,
    is_heard: Any,
    space: BeamSpace,
    sample: ElementSample,
    candidates: _Candidates,
    length: Any,
    temperature: Any,
    elements: Any,
    multipliers: Any,
    estimate_errors: Any,
) -> _Candidates:
    w = candidates.w
    _, bands, streams, count, antennas = w.shape
    users = len(task.group)
    draws = multipliers.shape[-1]

    # Forwards, through the four steps of the model.
    sampled = channels._replace(h=xp.gather(channels.h, elements, 1))
    true = drawn_channels(xp, task, sampled, multipliers, estimate_errors)
    z = model.signals(xp, true, xp.take(w, sample.band, 1))
    wants = xp.constant(np.repeat(task.wants, draws, axis=1)[:, None], w)
    sinr, sinr_slopes = model.lmmse_sinr(xp, z, wants)
    effective, effective_slope = model.effective_sinr(xp, sinr, sample.weights, task.codeword)
    by_user = xp.reshape(effective, [-1, count, users, draws])
    log_sinr, quantile_slope = log_quantiles(xp, by_user, task.outage)
    objective, user_slope = joined(xp, log_sinr, is_heard, task, temperature)

    # Backwards, by the chain rule. The derivative of z in w is the true channel.
    slope = xp.reshape(user_slope * quantile_slope, [-1, 1, 1, count, users * draws])
    slope = slope * effective_slope
    by_element = 0
    for h, sinr_slope in zip(true, sinr_slopes, strict=True):
        rows = [-1, len(sample.band), streams * count, users * draws]
        by_element = by_element + xp.reshape(xp.scaled(sinr_slope, slope), rows) @ xp.adjoint(h)
    by_element = xp.reshape(by_element, [-1, len(sample.band), streams * count * antennas])
    by_band = xp.constant(np.eye(bands)[:, sample.band] + 0j, w) @ by_element
    gradient = xp.reshape(by_band, [-1, bands, streams, count, antennas])

    move = xp.scaled(space.steepest(w, gradient, temperature), length)
    velocity = _MOMENTUM * candidates.velocity + move
    w = space.at_limit(w + velocity)
    return _Candidates(
        w,
        velocity,
        mean=_MEMORY * candidates.mean + w,
        score=_MEMORY * candidates.score + objective,
    )


def drawn_channels(
    xp: Any, task: AscentTask, channels: UnitChannels, multipliers: Any, estimate_errors: Any
) -> list[Any]:
    """``model.true_channels`` for one step of ``ErrorDraws``."""
    if not task.errors.estimate_error.any():
        return model.true_channels(xp, channels.h, multipliers[None])
    d = xp.scaled(estimate_errors, channels.estimate_std[:, None, None, :, :, None])
    return model.true_channels(xp, channels.h, multipliers[None], d)


def _best(xp: Any, candidates: _Candidates, count: int) -> _Candidates:
    """The ``count`` with the highest scores, in order, and with their scores set back to 0."""
    available = candidates.score.shape[1]
    count = min(count, available)
    # A candidate's rank is the number of rivals ahead of it. Of two equals, the earlier is ahead.
    own = xp.reshape(candidates.score, [-1, 1, available])
    rival = xp.reshape(candidates.score, [-1, available, 1])
    rival_is_earlier = xp.constant(np.triu(np.ones((available, available)), 1), own)
    zeros = 0 * (own + rival)
    ahead = xp.where(rival > own, zeros + 1, xp.where(rival < own, zeros, rival_is_earlier))
    rank = xp.total(ahead, 1, True)

    # ``pick`` is 1 where a candidate has the row's rank, and otherwise 0.
    distance = abs(rank - xp.constant(np.arange(count)[:, None], rank))
    pick = xp.maximum(1 - distance, 0 * distance)
    pick = xp.from_parts(pick, 0 * pick)[:, None, None]
    w, velocity, mean, score = candidates
    return _Candidates(pick @ w, pick @ velocity, pick @ mean, score=0 * score[:, :count])
