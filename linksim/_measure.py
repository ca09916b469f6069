"""Monte Carlo measurement of a link, user by user.

Blocks are sent in batches. Each batch is drawn once and then received at the power of every point
of a curve, until that point has seen enough errors.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders._shared import Reals, as_decibels, as_integer, as_scalar

from ._block_format import BlockFormat
from ._rates import Tally, UserRates, user_rates
from ._sionna import ops
from ._sionna.errors import GENERATOR_LOCK
from ._sionna.link import MulticastLink
from ._sionna.single_link import SingleLink

# The numbers in one batch of a coded link. Each framework sizes an uncoded one to suit itself.
_CODED_BATCH_VALUES = 2**22
# A point can stop only between batches, so these are kept short.
_MOST_BLOCKS_PER_BATCH = 1024
# At a higher SNR, the demapper's squared distances would leave single precision.
_MAX_SNR_DB = 250

# The rounding error of an amplitude, in machine epsilons: from h, w and their sum,
_ROUNDINGS = 4
# and from a gain that is given in dB.
_ROUNDINGS_PER_DB = 1 / 8
# The largest share of a target's amplitude that is put down to rounding.
_MOST_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Measurement:
    """What :func:`measure` counted. Shapes are ``[points, *batch]``, and rates add ``[users]``.

    There is no axis of points for a single point, and no batch unless the link has one.

    Attributes:
        snr_db: The SNR target of each point; the lowest, if the users' targets differ.
        power_db: Its transmit power.
        blocks: The blocks that were sent.
        ber, bler: Of information bits, and of blocks with any of them wrong. With ``code_blocks``,
            these are whole transport blocks.
        outage: The share of blocks in which a user's true (effective) SINR is below its target, in
            any of their code blocks.

    Example:
        >>> link = MulticastLink([[1, 1]], [0.5, 0.5], snr_db=0, phase_std_deg=0)
        >>> result = measure(link, power_db=[-4, -2])
        >>> result.outage.worst.estimate
        array([1., 0.])
    """

    snr_db: Reals
    power_db: Reals
    blocks: np.ndarray
    ber: UserRates
    bler: UserRates
    outage: UserRates


@dataclass(frozen=True)
class _StoppingRule:
    target_errors: int
    min_blocks: int
    max_blocks: int


class _Point:
    """One channel at one transmit power and target, and what has been counted there.

    Attributes:
        snr_db: The lowest target.
        gain_db: What takes the power of w to ``power_db``.
    """

    def __init__(self, link: SingleLink, snr_db: float, gain_db: float, bits: int) -> None:
        self.snr_db = snr_db
        self.gain_db = gain_db
        self.power_db = 10 * np.log10(link.transmit_power) + gain_db
        users = link.transmission.users
        self.ber = Tally(users, bits)
        self.bler = Tally(users, 1)
        self.outage = Tally(users, 1)
        self._link = link
        self._threshold = _outage_threshold(link, snr_db, gain_db)

    def count(self, sent: Any, blocks: int) -> None:
        wrong_bits, sinr = self._link.count(sent, self.gain_db, blocks)
        self.ber.add(wrong_bits)
        self.bler.add(wrong_bits > 0)
        self.outage.add(sinr < self._threshold)

    def is_finished(self, rule: _StoppingRule) -> bool:
        if self.ber.blocks >= rule.max_blocks:
            return True
        most_errors = self.ber.blocks_hit[self._link.is_served].max()
        return self.ber.blocks >= rule.min_blocks and most_errors >= rule.target_errors


def measure(
    link: MulticastLink,
    *,
    snr_db: ArrayLike | None = None,
    power_db: ArrayLike | None = None,
    target_errors: int = 200,
    min_blocks: int = 1000,
    max_blocks: int = 100_000,
    confidence: float = 0.95,
    seed: int | np.random.SeedSequence = 0,
) -> Measurement:
    """Count each user's BER, BLER and outage, at one point or along a curve.

    Args:
        link: Measured as it is, unless one of the next two is given.
        snr_db: SNR targets to sweep. The power moves with the target, as that of a design for one
            group would. Where users' targets differ, this is the lowest and the others keep their
            distance.
        power_db: Transmit powers ``||w||^2`` to sweep, as means over the elements. The target
            stays, unless it is given too.
        target_errors: A point stops once a user who is served has had errors in this many blocks,
        min_blocks: but not before this many blocks,
        max_blocks: and at the latest after this many.
        confidence: Of each two-sided interval.
        seed: Fixes the bits, impairments and noise. They are the same at every point, and for
            every link of the same shape and format, whatever its channel and beamformer.

    Returns:
        The rates with their confidence intervals, and each point's target and power.

    Example:
        >>> link = MulticastLink([[1, 1]], [0.5, 0.5], snr_db=0, phase_std_deg=0)
        >>> measure(link, snr_db=[0, 3]).ber.estimate.round(2)
        array([[0.16],
               [0.08]])
    """
    if not isinstance(link, MulticastLink):
        raise ValueError(f"link must be a linksim.MulticastLink, got a {type(link).__name__}")
    rule = _StoppingRule(
        target_errors=as_integer("target_errors", target_errors, 1),
        min_blocks=as_integer("min_blocks", min_blocks, 1),
        max_blocks=as_integer("max_blocks", max_blocks, 1),
    )
    confidence = as_scalar("confidence", confidence, "in (0, 1)", lambda x: (x > 0) & (x < 1))
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(as_integer("seed", seed, 0))

    channels = link.downlinks()
    curves = [_curve(channel, link.block, snr_db, power_db) for channel in channels.flat]
    for channel, curve in zip(channels.flat, curves, strict=True):
        # Each channel starts from the seed, so it gets the draws that it would get alone.
        with GENERATOR_LOCK, ops.seeded(seed, link):
            _simulate(channel, list(curve.flat), _batch_size(channel, link.block), rule)

    shape = (*curves[0].shape, *channels.shape)
    points = np.stack(curves, axis=-1).ravel()
    # Indexing with () turns an array without axes into a scalar.
    return Measurement(
        snr_db=np.reshape([point.snr_db for point in points], shape)[()],
        power_db=np.reshape([point.power_db for point in points], shape)[()],
        blocks=np.reshape([point.ber.blocks for point in points], shape)[()],
        ber=user_rates([point.ber for point in points], shape, confidence),
        bler=user_rates([point.bler for point in points], shape, confidence),
        outage=user_rates([point.outage for point in points], shape, confidence),
    )


def _simulate(link: SingleLink, points: list[_Point], batch_size: int, rule: _StoppingRule) -> None:
    """Send batches of blocks until every point is finished."""
    blocks = 0
    while points:
        # The last batch is sent whole and cut afterwards, since a new shape would be compiled anew.
        sent = link.send(batch_size)
        wanted = min(batch_size, rule.max_blocks - blocks)
        blocks += wanted
        for point in points:
            point.count(sent, wanted)
        points = [point for point in points if not point.is_finished(rule)]


def _curve(link: SingleLink, block: BlockFormat, snr_db: Any, power_db: Any) -> np.ndarray:
    """Lay out one channel's points, in an array that has an axis only if the caller's have one."""
    if not 0 < link.transmit_power < np.inf:
        raise ValueError(f"w must have a positive, finite power, got {link.transmit_power:g}")
    own_power_db = 10 * np.log10(link.transmit_power)
    targets_db = as_decibels("snr_db", link.lowest_target_db if snr_db is None else snr_db)
    if power_db is None:
        gains_db = targets_db - link.lowest_target_db
    else:
        gains_db = as_decibels("power_db", power_db) - own_power_db
    if targets_db.ndim and gains_db.ndim and len(targets_db) != len(gains_db):
        raise ValueError(f"snr_db has {len(targets_db)} points, but power_db has {len(gains_db)}")
    largest_amplitude = np.max(link.largest_amplitudes) * 10 ** (gains_db.max() / 20)
    if largest_amplitude > 10 ** (_MAX_SNR_DB / 20):
        raise ValueError(
            f"a user's SNR could pass {_MAX_SNR_DB} dB at a power of "
            f"{own_power_db + gains_db.max():g} dB; check the units of h, w and noise_power"
        )

    pairs = np.broadcast(targets_db, gains_db)
    bits = link.codewords * block.information_bits
    points = [_Point(link, target_db, gain_db, bits) for target_db, gain_db in pairs]
    return np.array(points, object).reshape(pairs.shape)


def _outage_threshold(link: SingleLink, lowest_target_db: float, gain_db: float) -> Reals:
    """Return each user's linear target, less what rounding may take from its SINR.

    Without errors a design meets its target exactly, and rounding must not turn that into outage.
    """
    targets_db = link.transmission.snr_db + (lowest_target_db - link.lowest_target_db)
    amplitude = 10 ** (targets_db / 20)
    own, others = link.largest_amplitudes
    relative_error = (_ROUNDINGS + abs(gain_db) * _ROUNDINGS_PER_DB) * link.epsilon
    # An error in the interference counts in proportion to the target.
    rounding = relative_error * (own + amplitude * others) * 10 ** (gain_db / 20)
    return np.maximum(amplitude - rounding, (1 - _MOST_ROUNDING) * amplitude) ** 2


def _batch_size(link: SingleLink, block: BlockFormat) -> int:
    """Choose the blocks in a batch. Only the link's shape counts, so like links see like draws."""
    values = _CODED_BATCH_VALUES if block.coded else ops.BATCH_VALUES
    return int(np.clip(values // link.values_per_block(), 1, _MOST_BLOCKS_PER_BATCH))
