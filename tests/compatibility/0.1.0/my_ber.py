"""`linksim ber`: error rates and outage of every method, through a Sionna link."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

import linksim
import precoders
from scenarios import RunSettings, Summary, design_each, main, per_worker, run_campaign
from scenarios._array import ArrayFlags
from scenarios._ber_summary import summarize
from scenarios._channel_file import ChannelFlags

POWER_STEPS_DB = (-4, -2, 0, 1, 2, 3, 4, 6)
BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


@dataclass(frozen=True, kw_only=True)
class Settings(RunSettings):
    """BER and outage against the SNR target and against the transmit power."""

    out: Path = Path("results/ber")
    """Folder for the results. Running the same command again resumes."""
    realizations: int = 20
    """Channels to average; with --channel, repeats with fresh noise. Raising it extends a run."""
    methods: tuple[str, ...] = precoders.METHODS
    """Design methods to compare."""
    snr_db: tuple[float, ...] | None = None
    """SNR targets; each method transmits the power that it asks for. None: to suit the modulation
    and code (0 to 10 for uncoded QPSK)."""
    power_db: tuple[float, ...] | None = None
    """Transmit powers, equal for all methods; in dBm with --noise-power-dbm. None: around what
    the channel needs."""
    fixed_snr_db: float | None = None
    """The SNR target of the power sweep and of the table. None: the middle of --snr-db."""
    noise_power_dbm: float | None = None
    """Noise at each receiver. None: unit noise, and powers in dB over it."""
    outage: float = 0.1
    """Largest allowed probability that a user misses the target."""
    phase_std_deg: float = 6.75
    """Deviation of each antenna's own phase error."""
    subarrays: tuple[int, ...] = ()
    """Sizes of the sub-arrays that share an oscillator, in the order of the antennas."""
    subarray_std_deg: float = 5.0
    """Deviation of each such oscillator, on top of the antennas' own errors."""
    minimize: Literal["total", "peak"] = "total"
    """The total power, or that on the most loaded antenna. Plots show the total."""
    trials: int = 1000
    """Candidates drawn to round a relaxation."""
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam", "256qam"] = "qpsk"
    """Gray-labelled, as in Sionna."""
    coderate: float | None = None
    """Rate of the 5G LDPC code, such as 0.5; adds BLER curves. None: uncoded."""
    pilots: int = 0
    """Symbols per block from which a receiver estimates its channel. 0: it knows the channel."""
    block_symbols: int | None = None
    """Data symbols per draw of the phase errors. None: 64, or 256 with a code."""
    target_errors: int = 100
    """In each realisation, a point stops once a user has had errors in this many blocks."""
    min_blocks: int | None = None
    """But not before this many blocks. None: 500, or 100 with a code."""
    max_blocks: int | None = None
    """And at the latest after this many. None: 5000, or 200 with a code."""
    channel: Path | None = None
    """A channel file to simulate, in place of the array."""
    array: ArrayFlags = field(default_factory=ArrayFlags)
    reading: ChannelFlags = field(default_factory=ChannelFlags)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_among(methods=precoders.METHODS)
        self.require_fraction("outage", "coderate")
        self.require_distinct("snr_db", "power_db")
        self.require_at_least(phase_std_deg=0, subarrays=1, subarray_std_deg=0, pilots=0)
        self.require_at_least(trials=1, target_errors=1, min_blocks=1, max_blocks=1)
        if abs(self.noise_power_dbm or 0) > 300:
            raise ValueError(f"--noise-power-dbm must be within 300 of 0: {self.noise_power_dbm}")
        if self.channel:
            self.require_default("array", "--channel replaces the array")
        else:
            self.require_default("reading", "there is no --channel to read")

    @property
    def targets_db(self) -> np.ndarray:
        if self.snr_db:
            return np.sort(self.snr_db)
        bits = BITS_PER_SYMBOL[self.modulation]
        axes = min(bits, 2)
        if self.coderate:  # From the Shannon limit upwards.
            snr, steps = (4 ** (self.coderate * bits / axes) - 1) * axes / 2, np.arange(5.0)
        else:  # From where neighbouring symbols are as far apart as QPSK's at 0 dB.
            snr, steps = (4 ** (bits / axes) - 1) * axes / 6, np.arange(0.0, 11, 2)
        return np.round(10 * np.log10(snr)) + steps

    @property
    def target_db(self) -> float:
        middle = self.targets_db[len(self.targets_db) // 2]
        return float(middle) if self.fixed_snr_db is None else self.fixed_snr_db


def realize(
    settings: Settings, rng: np.random.Generator, file: "linksim.ChannelFile | None" = None
) -> dict[str, Any]:
    """Design once, at the fixed target. Every point of both sweeps scales that beamformer."""
    h = file.h if file else settings.array.draw(rng)
    design_seed, *seeds = rng.integers(2**31, size=3).tolist()
    world = describe_world(settings, h)
    # A file's channel has one set of designs: those that `linksim design` gives for this seed.
    designs, failures = per_worker(
        design_each,
        h=h,
        methods=settings.methods,
        snr_db=settings.target_db,
        outage=settings.outage,
        minimize=settings.minimize,
        trials=settings.trials,
        seed=settings.seed if file else design_seed,
        **world,
    )
    targets = np.unique([*settings.targets_db, settings.target_db])
    powers = np.sort(settings.power_db or usual_powers(settings, file, world))
    snr_db = np.append(targets, np.full(len(powers), settings.target_db))

    # [methods, points, (worst user, mean of users)], and for a rate (estimate, lower, upper).
    shape = len(settings.methods), len(snr_db), 2
    result = {name: np.full((*shape, 3), np.nan) for name in ("ber", "bler", "outage")}
    result["theory"] = np.full(shape, np.nan)
    result |= {name: np.full(shape[:2], np.nan) for name in ("power_db", "blocks")}
    for method, design in designs.items():
        power_db = np.append(design.power_db + targets - settings.target_db, powers)
        for name, values in simulate(settings, design, world, snr_db, power_db, *seeds).items():
            result[name][settings.methods.index(method)] = values
    channel = (file or settings.array).description
    return result | {"targets": targets, "powers": powers, "channel": channel, "failures": failures}


def describe_world(settings: Settings, h: np.ndarray) -> dict[str, Any]:
    """The noise and the phase errors, as the keywords that design, theory and link share."""
    world = {"noise_power": 10 ** ((settings.noise_power_dbm or 0) / 10), "per_path": h.ndim == 3}
    if not settings.subarrays:
        return world | {"phase_std_deg": settings.phase_std_deg}
    if sum(settings.subarrays) != h.shape[-1]:
        raise ValueError(f"--subarrays {settings.subarrays} must add up to {h.shape[-1]} antennas")
    covariance = precoders.subarray_covariance(
        settings.subarrays,
        settings.subarray_std_deg,
        settings.phase_std_deg,
        paths=h.shape[1] if h.ndim == 3 else 1,
    )
    return world | {"phase_covariance_deg2": covariance}


def usual_powers(
    settings: Settings, file: "linksim.ChannelFile | None", world: dict[str, Any]
) -> np.ndarray:
    """The same grid in every realisation, around what one channel needs without phase errors."""
    h = file.h if file else settings.array.draw(np.random.default_rng(settings.seed))
    ideal = per_worker(
        precoders.design,
        h=h,
        method="direct",
        snr_db=settings.target_db,
        phase_std_deg=0,
        noise_power=world["noise_power"],
        per_path=world["per_path"],
    )
    return np.round(ideal.power_db) + POWER_STEPS_DB


def simulate(
    settings: Settings,
    design: precoders.Design,
    world: dict[str, Any],
    snr_db: np.ndarray,
    power_db: np.ndarray,
    link_seed: int,
    choice_seed: int,
) -> dict[str, np.ndarray]:
    """One method's curves. The seeds are the same for all methods, and so are the draws."""
    link = linksim.MulticastLink.from_design(
        design,
        modulation=settings.modulation,
        coderate=settings.coderate,
        pilots=settings.pilots,
        block_symbols=settings.block_symbols,
    )
    fewest, most = (100, 200) if settings.coderate else (500, 5000)
    measure = partial(
        linksim.measure,
        link,
        target_errors=settings.target_errors,
        min_blocks=settings.min_blocks or fewest,
        max_blocks=settings.max_blocks or max(most, settings.min_blocks or 0),
    )
    measured = measure(snr_db=snr_db, power_db=power_db, seed=link_seed)

    # The user with the most counted errors is often just unlucky, and its count is too high.
    # So the worst user is chosen from other evidence, and only then are its errors read.
    h, w, gain_db = design.h, design.w, power_db - design.power_db
    theory = linksim.semi_analytic_ber(
        h, w, modulation=settings.modulation, gain_db=gain_db, seed=choice_seed, **world
    )
    thresholds_db, point = np.unique(np.round(snr_db - gain_db, 9), return_inverse=True)
    count = partial(precoders.outage_probability, h, w, rare=False, seed=choice_seed, **world)
    draws = max(20_000, 2 * measured.blocks.max())
    outage = np.array([count(snr_db=db, draws=draws).probability for db in thresholds_db])
    evidence = {"ber": theory.copy(), "bler": theory.copy(), "outage": outage[point]}
    # No formula covers the code: where the choice matters, rehearse on other draws.
    if settings.coderate and (hit := measured.bler.errors.any(axis=1)).any():
        rehearsal = measure(power_db=power_db[hit], seed=choice_seed)
        evidence["ber"][hit], evidence["bler"][hit] = rehearsal.ber.errors, rehearsal.bler.errors

    result = {"power_db": power_db, "blocks": measured.blocks}
    for name, badness in evidence.items():
        rate = getattr(measured, name)
        worst = np.arange(len(snr_db)), np.lexsort((theory, badness))[:, -1]
        of_worst = np.c_[rate.estimate[worst], rate.lower[worst], rate.upper[worst]]
        of_mean = np.c_[rate.mean.estimate, rate.mean.lower, rate.mean.upper]
        result[name] = np.stack([of_worst, of_mean], axis=1)
    # Points with one threshold count the same outages in the same blocks: the longest says most.
    longest = np.argmax(measured.blocks * (point == point[:, None]), axis=1)
    result["outage"] = result["outage"][longest]
    if settings.coderate is None and not settings.pilots:
        result["theory"] = np.c_[theory.max(axis=1), theory.mean(axis=1)]
    return result


def run(settings: Settings) -> Summary:
    file = None
    if settings.channel and not settings.report_only:
        file = settings.reading.read(settings.channel)
        print(file.description, flush=True)
    return run_campaign(settings, partial(realize, file=file), summarize)


if __name__ == "__main__":
    main(Settings, run)
