"""Monte Carlo measurement of a link, user by user."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders._shared import Reals, as_decibels, as_integer, as_scalar

from ._block_format import BlockFormat
from ._rates import Tally, UserRates, user_rates
from ._sionna import ops
from ._sionna.downlink import Downlink
from ._sionna.errors import GENERATOR_LOCK
from ._sionna.link import MulticastLink

# Sizes a coded batch on either framework; each sizes an uncoded one to suit itself.
_CODED_BATCH_VALUES = 2**22
_MOST_BLOCKS = 1024
# Keeps squared distances within single precision.
_MAX_SNR_DB = 250
# An amplitude's error, in machine epsilons: from h, w and their sum, and from a gain given in dB.
_ROUNDINGS, _ROUNDINGS_PER_DB = 4, 1 / 8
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
        ber, bler: Of information bits, and of blocks with any of them wrong.
        outage: The share of blocks in which a user's true (effective) SINR is below its target.

    Example:
        >>> link = MulticastLink([[1, 1]], [0.5, 0.5], phase_std_deg=0)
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
    """Each user's BER, BLER and outage, at one point or along a curve.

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

    Example:
        >>> link = MulticastLink([[1, 1]], [0.5, 0.5], phase_std_deg=0)
        >>> measure(link, snr_db=[0, 3]).ber.estimate.round(2)
        array([[0.16],
               [0.08]])
    """
    if not isinstance(link, MulticastLink):
        raise ValueError(f"link must be a linksim.MulticastLink, got a {type(link).__name__}")
    target_errors = as_integer("target_errors", target_errors, 1)
    min_blocks = as_integer("min_blocks", min_blocks, 1)
    max_blocks = as_integer("max_blocks", max_blocks, 1)
    confidence = as_scalar("confidence", confidence, "in (0, 1)", lambda x: (x > 0) & (x < 1))
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(as_integer("seed", seed, 0))
    downlinks = link.downlinks()
    # [targets, powers or gains; points; *batch]
    points = np.stack([_points(each, snr_db, power_db) for each in downlinks.flat], axis=-1)
    shape = (*points.shape[1:-1], *downlinks.shape)
    targets_db, powers_db, gains_db = points.reshape(3, -1, downlinks.size)
    users = len(downlinks.flat[0].group)
    bers, blers, outages = (
        [Tally(users, trials) for _ in range(gains_db.size)]
        for trials in (link.block.information_bits, 1, 1)
    )
    for index, downlink in enumerate(downlinks.flat):
        running = {
            point: (gain_db, _outage_threshold(downlink, targets_db.flat[point], gain_db))
            for point in range(index, gains_db.size, downlinks.size)
            for gain_db in [gains_db.flat[point]]
        }
        blocks, size = 0, _batch_size(link.block, downlink)
        with GENERATOR_LOCK, ops.seeded(seed, link):
            while running and blocks < max_blocks:
                # A last batch is cut afterwards, since a new shape would be compiled anew.
                sent, wanted = downlink.send(size), min(size, max_blocks - blocks)
                blocks += wanted
                for point, (gain_db, threshold) in list(running.items()):
                    errors, sinr = downlink.count(sent, gain_db, wanted)
                    bers[point].add(errors)
                    blers[point].add(errors > 0)
                    outages[point].add(sinr < threshold)
                    most = bers[point].blocks_hit[downlink.served].max()
                    if blocks >= min_blocks and most >= target_errors:
                        del running[point]

    return Measurement(
        targets_db.reshape(shape)[()],
        powers_db.reshape(shape)[()],
        np.reshape([tally.blocks for tally in bers], shape)[()],
        *(user_rates(tallies, shape, confidence) for tallies in (bers, blers, outages)),
    )


def _points(downlink: Downlink, snr_db: Any, power_db: Any) -> Reals:
    """Each point's lowest target, its power, and the gain that takes ``w`` to that power."""
    if not 0 < (power := downlink.power) < np.inf:
        raise ValueError(f"w must have a positive, finite power, got {power:g}")
    own_target_db, own_power_db = downlink.lowest_db, 10 * np.log10(power)
    targets_db = as_decibels("snr_db", own_target_db if snr_db is None else snr_db)
    if power_db is None:
        gains_db = targets_db - own_target_db
    else:
        gains_db = as_decibels("power_db", power_db) - own_power_db
    if targets_db.ndim and gains_db.ndim and len(targets_db) != len(gains_db):
        raise ValueError(f"snr_db has {len(targets_db)} points, but power_db has {len(gains_db)}")
    if np.max(downlink.reach) * 10 ** (gains_db.max() / 20) > 10 ** (_MAX_SNR_DB / 20):
        raise ValueError(
            f"a user's SNR could pass {_MAX_SNR_DB} dB at a power of "
            f"{own_power_db + gains_db.max():g} dB; check the units of h, w and noise_power"
        )
    return np.array(np.broadcast_arrays(targets_db, own_power_db + gains_db, gains_db))


def _outage_threshold(downlink: Downlink, target_db: float, gain_db: float) -> Reals:
    """Each user's target, less rounding: without errors, a design meets it exactly."""
    amplitude = 10 ** ((downlink.snr_db + (target_db - downlink.lowest_db)) / 20)
    own, others = downlink.reach
    error = (_ROUNDINGS + abs(gain_db) * _ROUNDINGS_PER_DB) * downlink.epsilon
    rounding = error * (own + amplitude * others) * 10 ** (gain_db / 20)
    return np.maximum(amplitude - rounding, (1 - _MOST_ROUNDING) * amplitude) ** 2


def _batch_size(block: BlockFormat, downlink: Downlink) -> int:
    """Depends on the link's shape alone, and so do the draws."""
    users, elements, rx, paths, antennas = downlink.h.shape
    per_block = block.require_fits(users, antennas, paths, rx, downlink.w.shape[-1], elements)
    values = _CODED_BATCH_VALUES if block.coded else ops.BATCH_VALUES
    return int(np.clip(values // per_block, 1, _MOST_BLOCKS))
