"""The weighted-MMSE iteration (WMMSE), with each received power replaced by its mean.

The method is that of Shi, Razaviyayn, Luo and He (2011). A *user* is the destination of one stream,
so a receiver with two streams is two users. Coordinated cells know the users of all cells. A *row*
r is a user at a resource element, with the channel covariance ``R_r = E[h^H h]`` under the errors,
in unit noise. ``moments.py`` gives it as a few rank-one *modes* plus a diagonal. For the beams w_k,

    S_r = w_k^H R_r w_k                     the wanted power, k being the user's own stream
    N_r = 1 + sum over j != k of w_j^H R_r w_j
    rate of a user = mean over its rows of log(1 + S_r / N_r)

The objective is the weighted sum of the rates, or of their logarithms. With ``a_r`` for its slope
in the row's rate, and ``mu`` for the Lagrange multipliers of the power limits, a round has 4 steps:

1. Receivers: each stream gets its LMMSE combiner (``receivers.py``).
2. Weights: ``reward_r = a_r / N_r``, and ``penalty_r = reward_r S_r / (S_r + N_r)``.
3. Powers: each beam's power is multiplied by its marginal benefit over its marginal cost,

       sum over own rows of penalty_r N_r  /  w_k^H (sum over other rows of penalty_r R_r + mu) w_k

   and the weights are computed again. This step is our addition. Step 4 alone changes a power by a
   share of only about 1 / SINR, and needs hundreds of rounds to choose among too many users.
4. Directions: ``w_k <- (sum_r penalty_r R_r + mu)^-1 (sum over own rows of reward_r R_r) w_k``.

At a stationary point, steps 3 and 4 both leave the beams as they are. The multipliers are not
searched for: ``_multipliers`` estimates the value that they have at such a point. ``layout.py``
describes the axes, and ``_base/numpy_ops.py`` the tensor operations ``xp``.
"""

from typing import Any, NamedTuple

import numpy as np

from precoders._base.linear_algebra import (
    TINY,
    column_norms,
    solve_loaded,
    subarray_membership,
    unit_columns,
)
from precoders._model.smoothing import smoothing_rotation

from .layout import BANDS, CELLS, COLUMNS, ROWS, CellLayout
from .moments import MeanChannel
from .receivers import LinearReceivers, UserChannels

# The rounds at an effort of 1, which come within about 1% of convergence.
_ROUNDS = 6
# Beams adapt slowly to combiners, and to sub-arrays: a beam takes many rounds to leave a site
# whose oscillator it cannot trust.
_SLOW_ROUNDS = 18
# A round starts this far beyond the last result, in units of the last change.
_MOMENTUM = 0.7
# Water-filling may switch a beam off, and Sionna's equalisers give NaN for a channel of exactly 0.
_LEAST_AMPLITUDE = 1e-6
# A later result wins unless its rate is lower by this share, so that rounding decides nothing.
_TIE = 1e-4


class RateObjective(NamedTuple):
    """What to maximise, and within what.

    Attributes:
        edges: The first antenna of each sub-array, and then the end of the last. Each sub-array may
            send a power of 1, on average over the elements.
        fair: Maximise the sum of the rates' logarithms, and not that of the rates.
        weights: Of the rates: a scalar, or one per stream, alike in all cells.
        effort: Scales the number of rounds.
    """

    edges: tuple[int, ...]
    fair: bool
    weights: Any
    effort: float

    def rounds(self, receive_antennas: int) -> int:
        subarrays = len(self.edges) - 1
        is_slow = receive_antennas > 1 or subarrays > 1
        usual = _SLOW_ROUNDS if is_slow else _ROUNDS
        return max(round(usual * self.effort), 1)


class _Progress(NamedTuple):
    """What one round hands to the next.

    Attributes:
        w: The beams that the next round starts from.
        previous: The last round's result, before the momentum was added.
        split: ``[..., sub-arrays, 1]``: each one's share of the sum of the multipliers.
        best, best_rate: The best beams so far, and their objective.
    """

    w: Any
    previous: Any
    split: Any
    best: Any
    best_rate: Any


class _RowWeights(NamedTuple):
    """``reward`` and ``penalty`` of each row, and ``mu`` of each antenna, as columns."""

    reward: Any
    penalty: Any
    multipliers: Any


def wmmse(
    xp: Any, channel: MeanChannel, layout: CellLayout, objective: RateObjective, powers: Any = None
) -> Any:
    """The beams ``[batch, cells, sub-bands, antennas, streams]``, continuous in phase.

    Args:
        channel: The mean channel of each link, in unit noise.
        powers: ``[batch, cells, sub-bands, 1, streams]``. They fix each beam's power, in place of
            the objective's limits. They may differ from element to element, so they need a
            ``layout.slot`` of 1.
    """
    # A slot is a run of similar elements, such as the OFDM symbols of one subcarrier. The rounds
    # run on the middle element of each. One more step 4 then fits the directions to every element.
    slot = layout.slot
    assert powers is None or slot == 1
    middles = MeanChannel(*[part[:, :, slot // 2 :: slot] for part in channel])
    middle_layout = layout._replace(widths=layout.widths[::slot])
    iteration = _Iteration(xp, middles, middle_layout, objective, powers)
    w, split = iteration.run()

    if slot > 1:
        middle_of = np.arange(layout.bands) // slot
        weights = [xp.take(part, middle_of, BANDS) for part in iteration.weights_at(w, split)]
        iteration = _Iteration(xp, channel, layout, objective, None)
        w = iteration.redirected(xp.take(w, middle_of, BANDS), _RowWeights(*weights))

    # A beam's phase is free. Make it continue that of the last sub-band, for the pilots' sake.
    first, wants = iteration.receivers.at_element(np.zeros(layout.bands, int))
    last, _ = iteration.receivers.at_element(np.array(layout.widths) - 1)
    return w * smoothing_rotation(xp, w, last[:, :, :-1], first[:, :, 1:], wants)


class _Iteration:
    def __init__(
        self,
        xp: Any,
        channel: MeanChannel,
        layout: CellLayout,
        objective: RateObjective,
        powers: Any,
    ) -> None:
        self.receivers = LinearReceivers(xp, channel, layout)
        self._xp = xp
        self._layout = layout
        self._objective = objective
        self._powers = powers
        self._modes = channel.coherent.shape[-2]
        self._like = channel.estimate

        # [cells or 1, 1, rows, streams]: 1 for a row's own stream.
        own = np.tile(layout.wants(), (1, 1, layout.elements, 1))
        self._own = self._real(own)
        self._in_cell = self._real(own.sum(axis=-1, keepdims=True))
        # [sub-bands, 1, 1]: each one's share of the elements, and so of the mean power.
        self._share = self._real(np.reshape(layout.widths, (-1, 1, 1)) / sum(layout.widths))
        self._subarrays = self._real(subarray_membership(objective.edges))

    def run(self) -> tuple[Any, Any]:
        """The best beams at which any round began or the last ended; and the last split.

        Keeping the best means that more rounds do no harm.
        """
        xp = self._xp
        start = self._within_limits(self._matched_filters())
        loads = self._loads(start)
        even_split = 0 * loads + 1 / loads.shape[-2]
        progress = _Progress(start, start, even_split, start, self._rate_of(start))

        rounds = self._objective.rounds(self.receivers.antennas)
        momentum = np.full(rounds, _MOMENTUM)
        momentum[[0, -1]] = 0
        # With more users than antennas, the sum rate has a local optimum for each choice of users.
        # A first round with step 3 and one without it often lead to different ones.
        is_overloaded = self._layout.users > start.shape[-2]
        chooses_users = is_overloaded and not self._objective.fair and self._powers is None
        for first_power_step in (0, 1) if chooses_users else (0,):
            power_steps = np.append(first_power_step, np.ones(rounds - 1))
            progress = progress._replace(w=start, split=even_split)
            progress = xp.loop(self._round, progress, self._real(momentum), self._real(power_steps))
            progress = _keeping_best(xp, progress, self._rate_of(progress.w))
        return self._within_limits(progress.best + _LEAST_AMPLITUDE * start), progress.split

    def weights_at(self, w: Any, split: Any) -> _RowWeights:
        """Steps 1 and 2."""
        return self._weights(self._heard(self.receivers.channels(w), w), split)

    def redirected(self, w: Any, weights: _RowWeights) -> Any:
        """Steps 1 and 4 for the beams and weights of a similar channel. The powers stay."""
        xp = self._xp
        users = self.receivers.channels(w)
        directions = self._with_new_directions(users, unit_columns(xp, w), weights)
        return self._within_limits(xp.scaled(unit_columns(xp, directions), column_norms(xp, w)))

    def _round(self, progress: _Progress, momentum: Any, power_step: Any) -> _Progress:
        xp = self._xp
        w = progress.w
        users = self.receivers.channels(w)
        heard = self._heard(users, w)
        progress = _keeping_best(xp, progress, self._mean_rate(heard))

        if self._powers is None:
            factor = self._power_factors(w, heard, progress.split) ** power_step
            factor = factor / self._highest_load(xp.scaled(w, xp.sqrt(factor)))
            w = xp.scaled(w, xp.sqrt(factor))
            heard = heard * factor
        weights = self._weights(heard, progress.split)
        new = self._within_limits(self._with_new_directions(users, w, weights))

        # A sub-array's power falls as the square of its multiplier, so this evens the loads out.
        split = progress.split * xp.sqrt(self._loads(new) + TINY)
        return progress._replace(
            w=self._within_limits(new + xp.scaled(new - progress.previous, momentum)),
            previous=new,
            split=split / xp.total(split, -2, True),
        )

    def _matched_filters(self) -> Any:
        xp = self._xp
        g = self.receivers.first_channels.g
        own = xp.scaled(xp.constant(1 + 0j, g), self._per_mode(self._own))
        return unit_columns(xp, xp.adjoint(g) @ own)

    def _heard(self, users: UserChannels, w: Any) -> Any:
        """``w_k^H R_r w_k``, as ``[batch, cells, sub-bands, rows, streams]``."""
        xp = self._xp
        coherent = xp.power(users.g @ w)
        if self._modes > 1:
            by_mode = [-1, *users.scatter.shape[1:-1], self._modes, self._layout.streams]
            coherent = xp.total(xp.reshape(coherent, by_mode), -2)
        return coherent + users.scatter @ xp.power(w)

    def _rate_of(self, w: Any) -> Any:
        return self._mean_rate(self._heard(self.receivers.channels(w), w))

    def _sinr(self, heard: Any) -> tuple[Any, Any]:
        """``S_r / N_r`` and ``N_r``. Coordinated cells share them, on an axis of length 1."""
        xp = self._xp
        axes = (CELLS, COLUMNS) if self._layout.coordinated else COLUMNS
        unwanted = 1 + xp.total(heard * (1 - self._own), axes, True)
        return xp.total(heard * self._own, axes, True) / unwanted, unwanted

    def _rates(self, sinr: Any) -> tuple[Any, Any]:
        """The users' rates in nats, ``[batch, cells or 1, 1, users, 1]``, and their weights."""
        xp = self._xp
        layout = self._layout
        by_user = [-1, sinr.shape[CELLS], layout.bands * layout.elements, layout.users, 1]
        # The elements that fill a narrow sub-band up have an SINR of 0, and add nothing.
        rates = xp.total(xp.reshape(xp.log1p(sinr), by_user), 2, True) / sum(layout.widths)
        # Coordinated cells repeat the streams' weights.
        weights = np.resize(self._objective.weights, (layout.users, 1))
        return rates + TINY, self._real(weights / weights.sum())

    def _mean_rate(self, heard: Any) -> Any:
        """The objective, as the weighted geometric or arithmetic mean of the rates."""
        xp = self._xp
        sinr, _ = self._sinr(heard)
        rates, weights = self._rates(sinr)
        if self._objective.fair:
            return xp.exp(xp.total(weights * xp.log(rates), ROWS, True))
        return xp.total(weights * rates, ROWS, True)

    def _weights(self, heard: Any, split: Any) -> _RowWeights:
        """Step 2."""
        xp = self._xp
        layout = self._layout
        sinr, unwanted = self._sinr(heard)
        rates, weights = self._rates(sinr)
        # The slopes' common scale is free. These keep the weights near 1 at any SNR.
        if self._objective.fair:
            slope = weights / rates
        else:
            slope = weights / xp.total(weights * rates, ROWS, True)
        slope = xp.take(slope, np.tile(np.arange(layout.users), layout.elements), ROWS)
        reward = slope / unwanted
        penalty = reward * sinr / (1 + sinr)
        return _RowWeights(reward, penalty, self._multipliers(heard, penalty, split))

    def _multipliers(self, heard: Any, penalty: Any, split: Any) -> Any:
        """``mu`` for each antenna, from the condition that scaling a cell's beams gains nothing.

        That condition reads: the sum of ``mu`` times the power is the sum of the penalties of the
        cell's own rows, plus the penalised interference that they suffer from other cells, less
        that which the cell causes.
        """
        xp = self._xp
        total = xp.total(penalty * self._in_cell, ROWS, True)
        if self._layout.coordinated:
            caused = xp.total(heard, COLUMNS, True) * (1 - self._in_cell)
            suffered = xp.total(caused, CELLS, True) * self._in_cell
            net = xp.total(penalty * (suffered - caused), ROWS, True)
            # A cell that causes more than it suffers would get a small or negative mu, and would
            # rather send less. It must send its whole power, so it keeps the mu of a lone cell.
            total = xp.maximum(total, total + net)
        if self._powers is not None:
            # Fixed powers have a multiplier for each beam. Their power-weighted mean stands in for
            # them all, so that one matrix inverse serves every beam.
            return total / (xp.total(self._powers, COLUMNS, True) + TINY)
        of_antenna = xp.adjoint(self._subarrays) @ split
        return xp.total(total, BANDS, True) * self._share * of_antenna

    def _power_factors(self, w: Any, heard: Any, split: Any) -> Any:
        """Step 3: ``[batch, cells, sub-bands, 1, streams]``."""
        xp = self._xp
        _, unwanted = self._sinr(heard)
        weights = self._weights(heard, split)
        benefit = xp.total(weights.penalty * unwanted * self._own, ROWS, True)
        cost = xp.total(weights.penalty * heard * (1 - self._own), ROWS, True)
        cost = cost + xp.total(weights.multipliers * xp.power(w), ROWS, True)
        return (benefit + TINY) / (cost + TINY)

    def _with_new_directions(self, users: UserChannels, w: Any, weights: _RowWeights) -> Any:
        """Step 4, with ``R_r = g_r^H g_r + diag(scatter_r)``."""
        xp = self._xp
        g, scatter = users
        g_adjoint = xp.adjoint(g)
        scatter_adjoint = xp.adjoint(scatter)
        own_reward = self._own * weights.reward

        # The system is (g^H diag(penalty) g + diag(diagonal)) w' = g^H coherent + diffuse.
        penalty = self._per_mode(weights.penalty)
        diagonal = scatter_adjoint @ weights.penalty + weights.multipliers + TINY
        coherent = xp.scaled(g @ w, self._per_mode(own_reward))
        diffuse = xp.scaled(w, scatter_adjoint @ own_reward)
        rows, antennas = g.shape[-2:]
        if rows >= antennas:
            gram = g_adjoint @ xp.scaled(g, penalty)
            return solve_loaded(xp, gram, diagonal, g_adjoint @ coherent + diffuse)

        # With fewer rows than antennas, Woodbury's identity gives a smaller system.
        back = xp.scaled(g_adjoint, 1 / diagonal)
        diffuse = xp.scaled(diffuse, 1 / diagonal)
        inverse_penalty = 1 / (penalty + TINY)
        right = xp.scaled(coherent, inverse_penalty) - g @ diffuse
        return diffuse + back @ solve_loaded(xp, g @ back, inverse_penalty, right)

    def _within_limits(self, w: Any) -> Any:
        xp = self._xp
        if self._powers is not None:
            return xp.scaled(unit_columns(xp, w), xp.sqrt(self._powers))
        return xp.scaled(w, 1 / xp.sqrt(self._highest_load(w)))

    def _loads(self, w: Any) -> Any:
        """``[batch, cells, 1, sub-arrays, 1]``: each one's mean power."""
        xp = self._xp
        return self._subarrays @ xp.total(xp.power(w) * self._share, (BANDS, COLUMNS), True)

    def _highest_load(self, w: Any) -> Any:
        return self._xp.largest(self._loads(w), -2) + TINY

    def _per_mode(self, by_row: Any) -> Any:
        """With each row repeated for its modes, as in ``g``."""
        if self._modes == 1:
            return by_row
        row_of = np.repeat(np.arange(by_row.shape[-2]), self._modes)
        return self._xp.take(by_row, row_of, len(by_row.shape) - 2)

    def _real(self, values: Any) -> Any:
        return self._xp.constant(values, self._like)


def _keeping_best(xp: Any, progress: _Progress, rate: Any) -> _Progress:
    """Note that ``progress.w`` reaches ``rate``."""
    wins = rate >= (1 - _TIE) * progress.best_rate
    return progress._replace(
        best=xp.where(wins, progress.w, progress.best),
        best_rate=xp.maximum(rate, progress.best_rate),
    )
