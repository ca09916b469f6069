"""`linksim ber`: error rates and outage of every method, through a Sionna link."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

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
    scenarios.CodewordFlags,
    scenarios.GoalFlags,
    scenarios.ComparisonSettings,
):
    """BER and outage against the SNR target and against the transmit power.

    With --maximize, each power is a budget with a design of its own, and there is no target.
    """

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
    model: Literal["umi", "uma", "rma"] | None = None
    """Draw a band from this 3GPP model, in place of line of sight: for --antennas, --users and
    --carrier-hz, with 48 --subcarriers over a --bandwidth-hz of 17.28e6 unless given."""
    path_loss: bool = False
    """Give that model its path loss and shadowing. Use it with --noise-power-dbm."""
    array: ArrayFlags = field(default_factory=ArrayFlags)
    reading: ChannelFlags = field(default_factory=ChannelFlags)

    def __post_init__(self) -> None:
        if not self.codeword and (self.model or self.reading.bandwidth_hz):
            object.__setattr__(self, "codeword", str(self.modulation))
        if not self.maximize and "wmmse" in self.methods:  # It can only spend a budget.
            object.__setattr__(self, "maximize", "fair")
        super().__post_init__()
        self.require_distinct("snr_db", "power_db")
        if (self.phase_only or self.phase_bits) and self.methods != ("direct",):
            raise ValueError("only direct designs phase-only weights: add --methods direct")
        has_target = self.snr_db or self.fixed_snr_db is not None
        if self.maximize and (has_target or self.minimize == "peak"):
            raise ValueError("--maximize and wmmse spend each --power-db in total, with no target")
        if not self.maximize and (self.rate_weights or self.min_rates or self.rate_table):
            raise ValueError("--rate-weights, --min-rates and --rate-table need --maximize")
        if self.model:
            array = replace(self.array, antennas=(8,), users=8, carrier_hz=3.5e9)
            reading = replace(self.reading, bandwidth_hz=None, subcarriers=None)
            if self.channel or (array, reading) != (ArrayFlags(), ChannelFlags()):
                raise ValueError("--model places its own users: no file, angles or distances")
        elif self.path_loss or (self.codeword and not self.channel):
            raise ValueError("--path-loss needs --model, and a band needs --model or --channel")
        elif self.channel:
            self.require_default("array", "--channel replaces the array")
        else:
            self.require_default("reading", "there is no --channel to read")

    def place(self, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        """A channel of its own, and the angles of its users if they are in line of sight."""
        if not self.model:
            return self.array.place(rng, bool(self.groups))
        band = {"elements": self.reading.subcarriers, "bandwidth_hz": self.reading.bandwidth_hz}
        given: dict[str, Any] = {name: x for name, x in band.items() if x is not None}
        given |= {"carrier_hz": self.array.carrier_hz, "path_loss": self.path_loss}
        size = self.array.users, np.squeeze(self.array.antennas).tolist()
        given["seed"] = int(rng.integers(2**31))
        return linksim.tr38901_channel(self.model, *size, **given), None

    def request(self, level_db: float) -> dict[str, Any]:
        """What a design is asked for: that target, or the goal at that power."""
        asked = self.design_keywords | self.weight_keywords
        if not self.maximize:
            return asked | {"snr_db": level_db}
        del asked["minimize"]
        return asked | self.goal_keywords | {"total_power": 10 ** (level_db / 10)}

    @property
    def targets_db(self) -> np.ndarray:
        return np.sort(self.snr_db) if self.snr_db else self.usual_targets_db

    @property
    def target_db(self) -> float:
        middle = self.targets_db[len(self.targets_db) // 2]
        return float(middle) if self.fixed_snr_db is None else self.fixed_snr_db

    @property
    def has_theory(self) -> bool:
        """With pilots, only the decoder's curve for one flat receive antenna is known."""
        return not self.pilots or bool(
            self.coderate and not (self.reading.combine or self.codeword)
        )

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
    h, angles_deg = (file.h, None) if file else settings.place(rng)
    design_seed, *seeds = rng.integers(2**31, size=3).tolist()
    world = describe_world(settings, h, file, impairments)
    powers = usual_powers(settings, file, world) if powers is None else powers
    targets = np.unique([] if settings.maximize else [*settings.targets_db, settings.target_db])
    snr_db = np.append(targets, np.full(len(powers), settings.target_db))
    # One flat stream is designed once and scaled. No other SINR is proportional to the power.
    scaled = not (settings.groups or settings.codeword or settings.maximize)
    designed_db = np.full_like(snr_db, settings.target_db) if scaled else snr_db
    designed_db = powers if settings.maximize else designed_db
    simulated = np.full(len(snr_db), True)
    if settings.only_confirms:
        simulated = np.append(
            targets == settings.target_db, np.isin(POWER_STEPS_DB, CONFIRMED_STEPS_DB)
        )

    result: dict[str, Any] = scenarios.LinkCurves.blank(len(settings.methods), len(snr_db))
    if settings.maximize:
        result["promised_db"], result["unserved"] = np.full((2, *result["blocks"].shape), np.nan)
    streams = np.max(world.get("groups", 0)) + 1
    w = np.full((len(settings.methods), h.shape[-1], streams), np.nan + 0j)
    failures: dict[str, Exception] = {}
    levels_db = np.unique(designed_db)
    # A file's channel gets the designs that `linksim design` gives it for this seed.
    found = per_worker(
        design_all,
        requests=[settings.request(level_db) for level_db in levels_db],
        h=h,
        methods=settings.methods,
        gaussian_only=settings.gaussian_only,
        seed=settings.seed if file else design_seed,
        **world,
    )
    for level_db, (designs, failed) in zip(levels_db, found, strict=True):
        points, where = designed_db == level_db, "" if scaled else f" at {level_db:g} dB"
        failures |= {method + where: why for method, why in failed.items()}
        for method, design in designs.items():
            m = settings.methods.index(method)
            if settings.maximize:
                promised_db = np.ma.masked_invalid(np.broadcast_to(design.snr_db, len(h)))
                snr_db[points] = result["promised_db"][m, points] = promised_db.min()
                result["unserved"][m, points] = np.ma.count_masked(promised_db)
            power_db = np.append(design.power_db + targets - level_db, powers)
            sweep = snr_db[points], power_db[points], *seeds, simulated[points]
            for name, values in simulate(settings, design, world, *sweep).items():
                result[name][m, points] = values
            if level_db == settings.target_db and angles_deg is not None:
                w[m] = design.w.reshape(w[m].shape)
    result |= {"targets": targets, "powers": powers, "failures": failures}
    if file:
        return result | {"channel": file.description, "held": held}
    if settings.model:
        size = "users: {}; subcarriers: {}; antennas: {}".format(*h.shape)
        loss = "with" if settings.path_loss else "without"
        return result | {"channel": f"3GPP {settings.model} {loss} path loss; {size}"}
    beams = {} if settings.maximize else {"w": w, "angles_deg": angles_deg}
    return result | {"channel": settings.array.description} | beams


def design_all(requests: list[dict[str, Any]], **shared: Any) -> list[Any]:
    return [scenarios.design_each(**request, **shared) for request in requests]


def describe_world(
    settings: Settings,
    h: np.ndarray,
    file: ChannelFile | None = None,
    impairments: precoders.Impairments | None = None,
) -> dict[str, Any]:
    """The noise, errors and receivers, as the keywords that design, theory and link share."""
    per_path = h.ndim == 3 + settings.reading.combine + bool(settings.codeword)
    world = {
        "noise_power": 10 ** ((settings.noise_power_dbm or 0) / 10),
        "impairments": impairments
        or settings.impairments(h.shape[-1], h.shape[-2] if per_path else 1),
        "per_path": per_path,
        "combine": settings.reading.combine,
    } | settings.codeword_keywords
    if settings.groups:
        world["groups"] = settings.groups_in(file) if file else settings.group_of(len(h))
    return world


def usual_powers(settings: Settings, file: ChannelFile | None, world: dict[str, Any]) -> np.ndarray:
    """Those of --power-db, or a grid around what one channel needs without errors."""
    if settings.power_db:
        return np.sort(settings.power_db)
    h = file.h if file else settings.place(np.random.default_rng(settings.seed))[0]
    ideal: dict[str, Any] = dict(
        world, impairments=precoders.Impairments(), snr_db=settings.target_db
    )
    h = h[reached := h.reshape(len(h), -1).any(axis=1)]
    if settings.groups:
        ideal["groups"] = np.unique(world["groups"][reached], return_inverse=True)[1]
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
    labels = settings.labels(
        settings.methods, codeword=settings.codeword, maximize=settings.maximize
    )
    curves = scenarios.LinkCurves(settings, results, labels)
    figures, notes = curves.figures(), curves.notes()
    if "w" in results.arrays and not settings.array.reflections:
        figures = {"beams": curves.beams()} | figures
    if set(settings.gaussian_only) & set(settings.methods):
        notes.append("Gaussian part: designed for Gaussian phase errors alone, judged under all.")
    notes += [f"This assumes that {settings.proviso}."] * bool(settings.proviso)
    about = curves.link_in_words, settings.impairments_in_words, *settings.weights_in_words
    about += ("receivers combine their antennas",) * settings.reading.combine
    about += (f"{settings.subbands} sub-bands",) * bool(settings.subbands)
    about += (f"goal: {settings.maximize}",) * bool(settings.maximize)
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
    takes = {"band": bool(settings.codeword), "allow_blocked": settings.maximize in ("fair", "sum")}
    file = settings.reading.read(settings.channel, **takes) if settings.channel else None
    held = len(file.realizations) if file and file.realizations else 1
    if file:
        print(file.description, flush=True)
    if held > 1 and isinstance(settings.realizations, scenarios.Default):
        settings = replace(settings, realizations=held)
    if 1 < held < settings.realizations:
        raise ValueError(f"--realizations is {settings.realizations}, but --channel holds {held}")

    # Files are read here, once. A worker may not see them, and is sent only its own channel.
    first = file.realization(0) if file else None
    h = first.h if first else settings.place(np.random.default_rng(settings.seed))[0]
    world = describe_world(settings, h, first)
    block.require_fits(
        users=len(h),
        antennas=h.shape[-1],
        paths=h.shape[-2] if world["per_path"] else 1,
        rx_antennas=h.shape[-2 - world["per_path"]] if world["combine"] else 1,
        elements=h.shape[1] if settings.codeword else 1,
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
