"""Monte Carlo measurement of a link, user by user."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders._inputs import Complexes, Reals, as_decibels, as_integer, as_scalar, to_numpy

from ._rates import Tally, UserRates, user_rates
from ._sionna import ops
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
# Sionna has one generator for the whole process.
_GENERATOR_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class Measurement:
    """What :func:`measure` counted. The points' axis leads, unless there is a single point.

    Attributes:
        snr_db: The SNR target of each point; the lowest, if the users' targets differ.
        power_db: Its transmit power.
        blocks: The blocks that were sent.
        ber, bler: Of information bits, and of blocks with any of them wrong.
        outage: The share of blocks in which a user's true SNR is below its target.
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
        snr_db: SNR targets to sweep. The power moves with the target, as that of a design would.
            Where users' targets differ, this is the lowest and the others keep their distance.
        power_db: Transmit powers ``||w||^2`` to sweep. The target stays, unless it is given too.
        target_errors: A point stops when the worst user has had errors in this many blocks,
        min_blocks: but not before this many blocks,
        max_blocks: and at the latest after this many.
        confidence: Of each two-sided interval.
        seed: Fixes the bits, phase errors and noise. They are the same at every point, and for
            every link of the same shape and format, whatever its channel and beamformer.
    """
    if not isinstance(link, MulticastLink):
        raise ValueError(f"link must be a linksim.MulticastLink, got a {type(link).__name__}")
    target_errors = as_integer("target_errors", target_errors, 1)
    min_blocks = as_integer("min_blocks", min_blocks, 1)
    max_blocks = as_integer("max_blocks", max_blocks, 1)
    confidence = as_scalar("confidence", confidence, "in (0, 1)", lambda x: (x > 0) & (x < 1))
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(as_integer("seed", seed, 0))
    w = link.layer.w
    targets_db, powers_db, gains_db = _points(link, w, snr_db, power_db)

    users, size = len(link.gains), _batch_size(link)
    bers, blers, outages = (
        [Tally(users, trials) for _ in range(gains_db.size)]
        for trials in (link.block.information_bits, 1, 1)
    )
    thresholds = [
        _outage_threshold(link, w, target_db, gain_db)
        for target_db, gain_db in zip(targets_db.flat, gains_db.flat, strict=True)
    ]
    gains = [ops.as_real(gain_db, link) for gain_db in gains_db.flat]
    running, blocks = list(range(len(gains))), 0
    with _GENERATOR_LOCK, ops.seeded(seed, link):
        while running and blocks < max_blocks:
            sent = link.send(size)
            # A last batch is cut afterwards, since a new shape would be compiled anew.
            wanted = slice(max_blocks - blocks)
            for point in running:
                counted = link.modem.count(*sent, gains[point])
                errors, snr = (to_numpy(each)[wanted] for each in counted)
                bers[point].add(errors)
                blers[point].add(errors > 0)
                outages[point].add(snr < thresholds[point])
            blocks += size
            if blocks >= min_blocks:
                running = [
                    point for point in running if bers[point].most_blocks_hit < target_errors
                ]

    return Measurement(
        targets_db[()],
        powers_db[()],
        np.reshape([tally.blocks for tally in bers], gains_db.shape)[()],
        *(user_rates(tallies, gains_db.shape, confidence) for tallies in (bers, blers, outages)),
    )


def _points(link: MulticastLink, w: Complexes, snr_db: Any, power_db: Any) -> list[Reals]:
    """Each point's lowest target, its power, and the gain that takes ``w`` to that power."""
    power = np.sum(np.abs(w) ** 2)
    if not 0 < power < np.inf:
        raise ValueError(f"w must have a positive, finite power, got {power:g}")
    own_target_db, own_power_db = link.snr_db.min(), 10 * np.log10(power)
    targets_db = as_decibels("snr_db", own_target_db if snr_db is None else snr_db)
    if power_db is None:
        gains_db = targets_db - own_target_db
    else:
        gains_db = as_decibels("power_db", power_db) - own_power_db
    if targets_db.ndim and gains_db.ndim and len(targets_db) != len(gains_db):
        raise ValueError(f"snr_db has {len(targets_db)} points, but power_db has {len(gains_db)}")
    if _reach(link, w).max() * 10 ** (gains_db.max() / 20) > 10 ** (_MAX_SNR_DB / 20):
        raise ValueError(
            f"a user's SNR could pass {_MAX_SNR_DB} dB at a power of "
            f"{own_power_db + gains_db.max():g} dB; check the units of h, w and noise_power"
        )
    return [np.array(x) for x in np.broadcast_arrays(targets_db, own_power_db + gains_db, gains_db)]


def _reach(link: MulticastLink, w: Complexes) -> Reals:
    """Each user's amplitude if all its terms were in phase."""
    return np.abs(link.gains * w).sum(axis=(1, 2))


def _outage_threshold(link: MulticastLink, w: Complexes, target_db: float, gain_db: float) -> Reals:
    """Each user's target, less rounding: without phase errors, a design meets it exactly."""
    targets_db = link.snr_db + (target_db - link.snr_db.min())
    epsilon = np.finfo("float32" if link.precision == "single" else link.layer.dtype).eps
    roundings = _ROUNDINGS + abs(gain_db) * _ROUNDINGS_PER_DB
    rounding = roundings * float(epsilon) * _reach(link, w) * 10 ** (gain_db / 20)
    amplitude = 10 ** (targets_db / 20)
    return np.maximum(amplitude - rounding, (1 - _MOST_ROUNDING) * amplitude) ** 2


def _batch_size(link: MulticastLink) -> int:
    """Depends on the link's shape alone, and so do the draws."""
    users, paths, antennas = link.gains.shape
    values = _CODED_BATCH_VALUES if link.block.coded else ops.BATCH_VALUES
    return int(np.clip(values // link.block.require_fits(users, antennas, paths), 1, _MOST_BLOCKS))
