"""The weighted-MMSE iteration, with each received power replaced by its mean under the errors.

A round weights the users by their present SINRs, then solves one linear system per beamformer
(Shi, Razaviyayn, Luo and He, 2011). Its multiplier is taken at its stationary value, not searched.
Tensors have the axes ``[batch, transmitters, sub-bands, ., .]``. A row is a user at an element.
"""

from typing import Any, NamedTuple

import numpy as np

_ROUNDS, _MOMENTUM = 6, 0.7
# In units of the rounding error.
_LOADING = 16
# Keeps idle users and zero channels from dividing by zero, in the gradient too.
_TINY = 1e-18
# Water-filling may switch a beam off, and Sionna's equalisers give NaN for a channel of exactly 0.
_LEAST_AMPLITUDE = 1e-6


class Goal(NamedTuple):
    """What to maximise, and within what.

    Attributes:
        edges: Of the runs of antennas, each of which may send a power of 1.
        fair: The sum of the rates' logarithms, and not that of the rates.
        weights: Of the rates: a scalar, or one per stream, alike at all transmitters.
    """

    edges: tuple[int, ...]
    fair: bool = True
    weights: Any = 1.0
    effort: float = 1.0

    @property
    def rounds(self) -> int:
        return max(round(_ROUNDS * self.effort), 1)


class Layout(NamedTuple):
    """How the users and the elements of ``Moments.heard`` are arranged.

    Attributes:
        cells, streams: The transmitters, and the streams of each. For each cell in turn, the
            users are its own or else those of all cells, in the order of their streams.
        widths: How many of the elements each sub-band has.
        run: With sub-bands of one element, how many in a row differ so little that the middle
            one's weights and powers serve them all. Each still gets its own directions.
    """

    cells: int
    streams: int
    widths: tuple[int, ...]
    run: int = 1


def wmmse(xp: Any, heard: tuple[Any, Any], layout: Layout, goal: Goal, powers: Any = None) -> Any:
    """``[batch, cells, sub-bands, antennas, streams]``, from what is heard at unit noise.

    ``powers``, ``[batch, cells, sub-bands, 1, streams]``, take the place of the goal's limits.
    """
    run = layout.run
    middles = [part[:, :, run // 2 :: run] for part in heard]
    rounds = _Rounds(xp, middles, layout._replace(widths=layout.widths[::run]), goal, powers)
    w = last = start = rounds.start()
    for index in range(goal.rounds):
        new = rounds.within_limits(rounds.step(w, *rounds.weights(w)))
        ahead = 0 < index < goal.rounds - 1
        w, last = rounds.within_limits(new + _MOMENTUM * (new - last)) if ahead else new, new
    w = w + _LEAST_AMPLITUDE * start
    if run > 1:
        each = np.arange(len(layout.widths)) // run
        w, *weights = [xp.take(part, each, 2) for part in (w, *rounds.weights(w)[1:])]
        rounds, size = _Rounds(xp, heard, layout, goal, None), _norm(xp, w)
        w = xp.scaled(w, 1 / size)
        w = xp.scaled(_unit_beams(xp, rounds.step(w, rounds.g @ w, *weights)), size)
    w = rounds.within_limits(w)
    return w * smooth_phase(xp, *rounds.at_edges(w))


def smooth_phase(xp: Any, first: Any, last: Any) -> Any:
    """The turn of each beam, ``[..., sub-bands, 1, streams]``, that continues its neighbour.

    A beam's phase is free. Left so, it would jump where a receiver interpolates its pilots.

    Args:
        first, last: ``[..., sub-bands, users, streams]``: each user's gain at both ends of each
            sub-band, and zero for the streams that it does not want.
    """
    jump = xp.total(last[..., :-1, :, :] * xp.conj(first[..., 1:, :, :]), -2, True)
    jump = xp.concat([first[..., :1, :1, :] * 0, jump], -3)
    turn = xp.cumsum(xp.angle(xp.where(jump == 0, jump + 1, jump)), -3)
    return xp.exp(xp.scaled(xp.constant(1j, first), turn))


class _Rounds:
    def __init__(self, xp: Any, heard: Any, layout: Layout, goal: Goal, powers: Any) -> None:
        (g, scatter), (cells, streams, widths, _) = heard, layout
        self.xp, self.goal, self.powers, self.widths = xp, goal, powers, widths
        self.cells, self.users, self.modes = cells, g.shape[1] // cells, g.shape[3]
        self.bands, self.elements = len(widths), max(widths)
        self.g, self.scatter = self._in_bands(g), self._in_bands(scatter[:, :, :, None])
        self.g_h, self.scatter_t = xp.adjoint(self.g), xp.adjoint(self.scatter)
        # A user's interference is summed over the cells, if they know each other's users.
        self.coupled = self.users > streams
        wants = np.eye(self.users).reshape(self.users, -1, 1, streams).transpose(1, 2, 0, 3)
        below = np.arange(goal.edges[-1]) < np.reshape(goal.edges, (-1, 1))
        runs = below[1:] ^ below[:-1]
        self.wants, self.limits = self._real(wants), self._real(runs)
        self.own = self._real(np.repeat(wants, self.elements, 2))
        self.own_modes, self.served = self._by_mode(self.own), xp.total(self.own, -1, True)
        self.share = self._real(np.reshape(widths, (-1, 1, 1)) / sum(widths))
        self.balance = self._real(np.ones((len(runs), 1)))

    def start(self) -> Any:
        """Regularised zero-forcing at equal powers: an unweighted step from the matched filter."""
        xp = self.xp
        w = _unit_beams(xp, self.g_h @ xp.scaled(xp.constant(1 + 0j, self.g), self.own_modes))
        w = self.within_limits(w)
        z, heard = self._heard(w)
        signal = self._over_cells(heard * self.own) + _TINY
        active = 1 - _TINY / signal
        # A beam's scale is free here, and this reward keeps it near 1 whatever the SNR.
        price = self._price(xp.total(active * self.served, -2, True))
        w = self.step(w, z, 1 + 1 / signal, active, price)
        return self.within_limits(_unit_beams(xp, w))

    def weights(self, w: Any) -> tuple[Any, ...]:
        """The arguments of a step that improves ``w``."""
        xp, (z, heard) = self.xp, self._heard(w)
        rest = self._over_cells(heard * (1 - self.own)) + 1
        sinr = self._over_cells(heard * self.own) / rest
        reward = self._priority(sinr) / rest
        penalty = reward * sinr / (1 + sinr)
        worth = xp.total(penalty * self.served, -2, True)
        if self.coupled:
            # Power is worth more to a cell that suffers more interference than it causes.
            leak = xp.total(heard, -1, True) * (1 - self.served)
            net = xp.total(penalty * (self.served * xp.total(leak, 1, True) - leak), -2, True)
            worth = xp.maximum(worth, worth + net)
        if len(self.goal.edges) > 2:
            self.balance = self.balance * xp.sqrt(self._loads(w) + _TINY)
        return z, reward, penalty, self._price(worth)

    def within_limits(self, w: Any) -> Any:
        xp = self.xp
        if self.powers is not None:
            return xp.scaled(_unit_beams(xp, w), xp.sqrt(self.powers))
        return xp.scaled(w, 1 / xp.sqrt(xp.largest(self._loads(w), -2) + _TINY))

    def at_edges(self, w: Any) -> list[Any]:
        """The users' own gains at the first and at the last element of each sub-band."""
        xp, shape = self.xp, [-1, self.cells, self.bands, self.users, w.shape[-1]]
        rows = xp.reshape(self.g @ w, [-1, self.bands * self.g.shape[-2], w.shape[-1]])
        first = np.arange(self.bands * self.users).reshape(self.bands, -1) * self.elements
        last = first + np.reshape(self.widths, (-1, 1)) - 1
        edges = [xp.take(rows, self.modes * at.ravel(), 1) for at in (first, last)]
        return [xp.scaled(xp.reshape(z, shape), self.wants) for z in edges]

    def step(self, w: Any, z: Any, reward: Any, penalty: Any, price: Any) -> Any:
        """Solves ``(sum of penalty R + price) w' = sum of reward R w``, for each row's E[h^H h]."""
        xp, g = self.xp, self.g
        diagonal = self.scatter_t @ penalty + price + _TINY
        scattered = xp.scaled(w, self.scatter_t @ (self.own * reward))
        target = xp.scaled(z, self.own_modes * self._by_mode(reward))
        penalty = self._by_mode(penalty)
        if g.shape[-2] >= g.shape[-1]:
            gram = self.g_h @ xp.scaled(g, penalty)
            return _solve(xp, gram, diagonal, self.g_h @ target + scattered)
        # With fewer rows than antennas, Woodbury's identity gives a smaller system.
        back, scattered = xp.scaled(self.g_h, 1 / diagonal), xp.scaled(scattered, 1 / diagonal)
        slack = 1 / (penalty + _TINY)
        right = xp.scaled(target, slack) - g @ scattered
        return scattered + back @ _solve(xp, g @ back, slack, right)

    def _price(self, worth: Any) -> Any:
        """The Lagrange multiplier of each antenna's power, as it is at a stationary point."""
        xp = self.xp
        if self.powers is not None:
            return worth / (xp.total(self.powers, -1, True) + _TINY)
        balance = self.balance / (xp.total(self.balance, -2, True) + _TINY)
        return xp.total(worth, 2, True) * self.share * (xp.adjoint(self.limits) @ balance)

    def _priority(self, sinr: Any) -> Any:
        """For each row, the goal's slope in its user's rate. The scale is free."""
        xp, cells = self.xp, sinr.shape[1]
        rates = xp.reshape(xp.log1p(sinr), [-1, cells, self.bands, self.users, self.elements])
        typical = xp.total(rates, (2, 4) if self.goal.fair else (2, 3, 4), True) / sum(self.widths)
        weights = np.resize(self.goal.weights, (cells, 1, self.users, 1))
        priority = self._real(weights / weights.max() * np.ones(self.elements)) / (typical + _TINY)
        return xp.reshape(priority, [-1, cells, 1, self.users * self.elements, 1])

    def _heard(self, w: Any) -> tuple[Any, Any]:
        """Each mode's gain for each stream, and each row's mean power."""
        xp, z = self.xp, self.g @ w
        power = xp.power(z)
        if self.modes > 1:
            shape = [-1, self.cells, self.bands, self.users * self.elements, self.modes]
            power = xp.total(xp.reshape(power, [*shape, w.shape[-1]]), -2)
        return z, power + self.scatter @ xp.power(w)

    def _loads(self, w: Any) -> Any:
        return self.limits @ self.xp.total(self.xp.power(w) * self.share, (2, 4), True)

    def _over_cells(self, heard: Any) -> Any:
        return self.xp.total(heard, (-4, -1) if self.coupled else -1, True)

    def _by_mode(self, rows: Any) -> Any:
        each = np.repeat(np.arange(rows.shape[-2]), self.modes)
        return rows if self.modes == 1 else self.xp.take(rows, each, len(rows.shape) - 2)

    def _in_bands(self, x: Any) -> Any:
        """From ``[batch, cells x users, elements, modes, antennas]``; zeros fill short bands."""
        xp, (modes, antennas), widths = self.xp, x.shape[3:], np.reshape(self.widths, (-1, 1))
        if min(self.widths) < self.elements:
            place = np.arange(self.elements)
            at = np.where(place < widths, widths.cumsum(0) - widths + place, sum(self.widths))
            x = xp.take(xp.concat([x, 0 * x[:, :, :1]], 2), at.ravel(), 2)
        x = xp.reshape(x, [-1, self.users, self.bands, self.elements * modes * antennas])
        shape = [-1, self.cells, self.bands, self.users * self.elements * modes, antennas]
        return xp.reshape(xp.permute(x, (0, 2, 1, 3)), shape)

    def _real(self, values: Any) -> Any:
        return self.xp.constant(values, self.scatter)


def _norm(xp: Any, w: Any) -> Any:
    return xp.sqrt(xp.total(xp.power(w), -2, True) + _TINY)


def _unit_beams(xp: Any, w: Any) -> Any:
    return xp.scaled(w, 1 / _norm(xp, w))


def _solve(xp: Any, gram: Any, diagonal: Any, right: Any) -> Any:
    eye = xp.constant(np.eye(gram.shape[-1]) + 0j, gram)
    # A diagonal that is lost in the rounding of the Gram matrix would leave it singular.
    return xp.solve(
        gram * (1 + _LOADING * xp.epsilon(gram) * eye) + xp.scaled(eye, diagonal), right
    )
