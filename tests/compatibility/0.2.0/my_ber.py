"""`linksim ber`: error rates and outage of every method, through a Sionna link."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import linksim
import precoders
import scenarios
from linksim import ChannelFile
from scenarios import ArrayFlags, ChannelFlags, Results, Summary, per_worker

POWER_STEPS_DB = (-4, -2, 0, 1, 2, 3, 4, 6)
BITS_PER_SYMBOL = linksim.BITS_PER_SYMBOL  # Public here since release 0.1.0.
CONFIRMED_STEPS_DB = (0, 2)
CHANNELS_FOR_POWERS = 9
OUTAGE_BLOCKS = 2000


@dataclass(frozen=True, kw_only=True)
class Settings(
    scenarios.LinkFlags,
    scenarios.ImpairmentFlags,
    scenarios.BeamformerFlags,
    scenarios.ComparisonSettings,
):
    """BER and outage against the SNR target and against the transmit power."""

    out: Path = Path("results/ber")
    """Folder for the results. Running the same command again resumes."""
    realizations: int = scenarios.Default(20)
    """Channels to average; unless given, all that --channel holds. A single channel is repeated
    with fresh errors and noise. Raising it extends a run."""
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
    channel: Path | None = None
    """A channel file to simulate, in place of the array."""
    array: ArrayFlags = field(default_factory=ArrayFlags)
    reading: ChannelFlags = field(default_factory=ChannelFlags)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_distinct("snr_db", "power_db")
        if (self.phase_only or self.phase_bits) and self.methods != ("direct",):
            raise ValueError("only direct designs phase-only weights: add --methods direct")
        if self.channel:
            self.require_default("array", "--channel replaces the array")
        else:
            self.require_default("reading", "there is no --channel to read")

    @property
    def targets_db(self) -> np.ndarray:
        return np.sort(self.snr_db) if self.snr_db else self.usual_targets_db

    @property
    def target_db(self) -> float:
        middle = self.targets_db[len(self.targets_db) // 2]
        return float(middle) if self.fixed_snr_db is None else self.fixed_snr_db

    @property
    def has_theory(self) -> bool:
        """With pilots, only the decoder's curve for one receive antenna is known."""
        return not self.pilots or bool(self.coderate and not self.reading.combine)

    @property
    def only_confirms(self) -> bool:
        """Decoding is slow, so a few markers confirm the line, unless the user chose the points."""
        return bool(self.coderate and self.has_theory and not (self.snr_db or self.power_db))


def realize(
    settings: Settings,
    rng: np.random.Generator,
    file: ChannelFile | None = None,
    impairments: precoders.Impairments | None = None,
    powers: np.ndarray | None = None,
    held: int = 1,
) -> dict[str, Any]:
    """One channel. Its points are the sweep of the SNR target, then that of the power."""
    h, angles_deg = (file.h, []) if file else settings.array.place(rng, bool(settings.groups))
    design_seed, *seeds = rng.integers(2**31, size=3).tolist()
    world = describe_world(settings, h, file, impairments)
    powers = usual_powers(settings, file, world) if powers is None else powers
    targets = np.unique([*settings.targets_db, settings.target_db])
    snr_db = np.append(targets, np.full(len(powers), settings.target_db))
    # One stream is designed once and scaled. Scaling several scales their interference too.
    designed_db = snr_db if settings.groups else np.full_like(snr_db, settings.target_db)
    simulated = np.full(len(snr_db), True)
    if settings.only_confirms:
        simulated = np.append(
            targets == settings.target_db, np.isin(POWER_STEPS_DB, CONFIRMED_STEPS_DB)
        )

    result: dict[str, Any] = scenarios.LinkCurves.blank(len(settings.methods), len(snr_db))
    streams = np.max(world.get("groups", 0)) + 1
    w = np.full((len(settings.methods), h.shape[-1], streams), np.nan + 0j)
    failures: dict[str, Exception] = {}
    for target_db in np.unique(designed_db):
        points = designed_db == target_db
        # A file's channel gets the designs that `linksim design` gives it for this seed.
        designs, failed = per_worker(
            scenarios.design_each,
            h=h,
            methods=settings.methods,
            gaussian_only=settings.gaussian_only,
            snr_db=target_db,
            seed=settings.seed if file else design_seed,
            **settings.design_keywords | settings.weight_keywords | world,
        )
        where = f" at {target_db:g} dB" if settings.groups else ""
        failures |= {method + where: why for method, why in failed.items()}
        for method, design in designs.items():
            m = settings.methods.index(method)
            power_db = np.append(design.power_db + targets - target_db, powers)
            sweep = snr_db[points], power_db[points], *seeds, simulated[points]
            for name, values in simulate(settings, design, world, *sweep).items():
                result[name][m, points] = values
            if target_db == settings.target_db:
                w[m] = design.w.reshape(w[m].shape)
    result |= {"targets": targets, "powers": powers, "failures": failures}
    if file:
        return result | {"channel": file.description, "held": held}
    return result | {"channel": settings.array.description, "w": w, "angles_deg": angles_deg}


def describe_world(
    settings: Settings,
    h: np.ndarray,
    file: ChannelFile | None = None,
    impairments: precoders.Impairments | None = None,
) -> dict[str, Any]:
    """The noise, errors and receivers, as the keywords that design, theory and link share."""
    per_path = h.ndim == 3 + settings.reading.combine
    world = {
        "noise_power": 10 ** ((settings.noise_power_dbm or 0) / 10),
        "impairments": impairments
        or settings.impairments(h.shape[-1], h.shape[-2] if per_path else 1),
        "per_path": per_path,
        "combine": settings.reading.combine,
    }
    if settings.groups:
        world["groups"] = settings.groups_in(file) if file else settings.group_of(len(h))
    return world


def usual_powers(settings: Settings, file: ChannelFile | None, world: dict[str, Any]) -> np.ndarray:
    """Those of --power-db, or a grid around what one channel needs without errors."""
    if settings.power_db:
        return np.sort(settings.power_db)
    rng = np.random.default_rng(settings.seed)
    h = file.h if file else settings.array.place(rng, bool(settings.groups))[0]
    ideal: dict[str, Any] = dict(
        world, impairments=precoders.Impairments(), snr_db=settings.target_db
    )
    try:
        power_db = precoders.design(h, method="direct", **ideal).power_db
    except precoders.DesignError:  # These groups conflict: take one stream's power for each.
        streams = np.max(ideal.pop("groups", 0)) + 1
        power_db = precoders.design(h, method="direct", **ideal).power_db + 10 * np.log10(streams)
    return np.round(power_db) + POWER_STEPS_DB


def simulate(
    settings: Settings,
    design: precoders.Design,
    world: dict[str, Any],
    snr_db: np.ndarray,
    power_db: np.ndarray,
    link_seed: int,
    choice_seed: int,
    simulated: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """One design's curves. The seeds are the same for all methods, and so are the draws."""
    link = partial(linksim.MulticastLink, design.h, design.w, snr_db=design.snr_db, **world)
    sweep = design, settings, snr_db, power_db
    expected, lines = scenarios.expected_rates(*sweep, seed=choice_seed, **world)
    result = scenarios.LinkCurves.blank(len(snr_db)) | (lines if settings.has_theory else {})
    result |= {"power_db": power_db, "blocks": np.zeros(len(snr_db))}

    at = np.full(len(snr_db), True) if simulated is None else simulated
    measure = partial(linksim.measure, seed=link_seed)
    if at.any():
        stop = settings.stopping_keywords(settings.only_confirms)
        sent = link(**settings.link_keywords)
        measured = measure(sent, snr_db=snr_db[at], power_db=power_db[at], **stop)
        result["blocks"][at] = measured.blocks
        for name in ("ber", "bler"):
            evidence = expected[name][at], expected["outage"][at]
            result[name][at] = scenarios.worst_and_mean(getattr(measured, name), *evidence)
    if settings.coderate:  # Outage needs no decoder, so it is counted on many short blocks.
        stop = dict.fromkeys(("min_blocks", "max_blocks"), OUTAGE_BLOCKS)
        measured = measure(link(block_symbols=1), snr_db=snr_db, power_db=power_db, **stop)
    outage = scenarios.worst_and_mean(measured.outage, expected["outage"], expected["ber"])
    # Points with one margin count the same outages in the same blocks: the longest says most.
    alike = np.isclose(power_db - snr_db, (power_db - snr_db)[:, None], rtol=0, atol=1e-9)
    return result | {"outage": outage[np.argmax(measured.blocks * alike, axis=1)]}


def summarize(settings: Settings, results: Results) -> Summary:
    curves = scenarios.LinkCurves(settings, results, settings.labels(settings.methods))
    figures, notes = curves.figures(), curves.notes()
    if "w" in results.arrays and not settings.array.reflections:
        figures = {"beams": curves.beams()} | figures
    if set(settings.gaussian_only) & set(settings.methods):
        notes.append("Gaussian part: designed for Gaussian phase errors alone, judged under all.")
    about = curves.link_in_words, settings.impairments_in_words, *settings.weights_in_words
    about += ("receivers combine their antennas",) * settings.reading.combine
    return Summary(
        title=f"{'; '.join(about)}; outage target {settings.outage:g}",
        table=curves.table(),
        rows=curves.rows(),
        figures=figures,
        notes=notes,
    )


def run(settings: Settings) -> Summary:
    if settings.report_only:
        return scenarios.run_campaign(settings, realize, summarize)
    settings.require_runnable()
    block = linksim.BlockFormat(**settings.link_keywords)
    file = settings.reading.read(settings.channel) if settings.channel else None
    held = len(file.realizations) if file and file.realizations else 1
    if file:
        print(file.description, flush=True)
    if held > 1 and isinstance(settings.realizations, scenarios.Default):
        settings = replace(settings, realizations=held)
    if 1 < held < settings.realizations:
        raise ValueError(f"--realizations is {settings.realizations}, but --channel holds {held}")

    # Files are read here, once. A worker may not see them, and is sent only its own channel.
    first = file.realization(0) if file else None
    h = first.h if first else settings.array.draw(np.random.default_rng(settings.seed))
    world = describe_world(settings, h, first)
    block.require_fits(
        users=len(h),
        antennas=h.shape[-1],
        paths=h.shape[-2] if world["per_path"] else 1,
        rx_antennas=h.shape[1] if world["combine"] else 1,
        groups=np.max(world.get("groups", 0)) + 1,
    )
    shared = {"impairments": world["impairments"]}
    typical = [file.realization(i) for i in range(min(held, CHANNELS_FOR_POWERS))] if file else []
    grids = [usual_powers(settings, f, describe_world(settings, f.h, f, **shared)) for f in typical]
    grids = sorted(grids or [usual_powers(settings, None, world)], key=min)
    shared["powers"] = grids[len(grids) // 2]
    inputs = (lambda index: {"file": file.realization(index), "held": held}) if file else None
    return scenarios.run_campaign(settings, partial(realize, **shared), summarize, inputs)


if __name__ == "__main__":
    scenarios.main(Settings, run)
