"""The public call, and its three stages: design, judge the safety, and simulate the curves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

import precoders
from precoders import Design, Impairments
from precoders._shared import (
    Reals,
    as_integer,
)

from . import arguments
from .designs import MethodOrFunction, label
from .keywords import sort_keywords
from .layout import LIMITS, blank_curves, mean_over_channels
from .points import Request, waterfall_snr_db
from .result import ByLabel, Comparison
from .safety import (
    MAX_DRAWS,
    lowest_target_db,
    safe_power_db,
    targets_db,
    usual_draws,
    worst_outage,
)
from .simulation import LinkSimulation, blank_counts
from .stock import DesignStock

OneOrEach = Impairments | Sequence[Impairments]


def compare(
    h: ArrayLike,
    methods: Mapping[str, MethodOrFunction] | Iterable[MethodOrFunction],
    *,
    impairments: OneOrEach | None = None,
    true_impairments: OneOrEach | None = None,
    power_db: ArrayLike | None = None,
    snr_sweep_db: ArrayLike = (),
    simulated: ArrayLike | None = None,
    draws: int | None = None,
    seed: int = 0,
    simulation_seed: int | None = None,
    cache: dict[Any, Any] | None = None,
    progress: bool = True,
    **keywords: Any,
) -> Comparison:
    """Compare precoders, your own among them: their power, their safety and their error rates.

    Every method designs for every channel. Each design is judged under the true errors, and sent
    through the Sionna link at each power. All methods see the same channels, errors and noise.

    A method that cannot model the request is designed for the nearest one that it can, and its
    label says so: ``"tb (Gaussian fit)"`` under errors other than Gaussian phase errors,
    ``"(per element)"`` for a codeword, ``"(per receive antenna)"`` for groups that combine, and
    ``"(for the worst user)"`` under a goal of rates.
    A design that fails is counted, and its channel is left out of every method's means. That
    includes a function that raises or returns no beamformer, of which there is a warning too.

    Args:
        h: ``[realisations, users, antennas]``, or one channel. It has the further axes that
            ``precoders.design`` takes under ``codeword``, ``combine`` and ``per_path``.
        methods: Names of methods and functions ``h -> w``, in a list or by their labels.
        impairments: The errors, as in ``precoders.design``; or a list with those of each
            realisation, as pointing errors need.
        true_impairments: Likewise the errors to judge under, if not those designed for.
        power_db: The transmit powers of the curves, in dB over the unit of ``noise_power``. Unless
            given, a range that shows the methods' own powers and the fall of the error rate. With
            ``[]`` there are no curves, and Sionna is not needed. Under a budget, each power is a
            budget with a design of its own.
        snr_sweep_db: SNR targets for further curves, on which each method sends the power that it
            asks for. Where the users' targets differ, this is the lowest.
        simulated: A flag for each target and then each power: False leaves that point to theory.
        draws: Errors drawn to measure the outage of the table. Unless given, enough for 100 outages
            at the target, from 20,000 to 1,000,000.
        seed: Of the designs, as in ``precoders.design``, and of all that is drawn to judge them.
        simulation_seed: Another seed for the latter.
        cache: A dictionary that keeps the designs. A later call that is given it designs only what
            is new, so another modulation costs only its simulation.
        progress: Show progress bars on standard error.
        **keywords: Those of ``precoders.design`` or ``design_for_budget``, such as ``snr_db``,
            ``outage`` and ``phase_std_deg``; those of :class:`MulticastLink`, such as
            ``modulation`` and ``coderate``; and the limits of :func:`measure` for each channel:
            ``target_errors`` (100), ``min_blocks`` (500, or 100 with a code) and ``max_blocks``
            (5,000, or 200 with a code).

    Returns:
        A :class:`Comparison`. Print it for the table.

    Example:
        >>> from linksim import los_channel
        >>> def mine(h):
        ...     return h.conj().sum(axis=0)
        >>> h = los_channel([[-10, 0], [5, 20]], antennas=4)
        >>> result = compare(h, ["direct", mine], snr_db=6, phase_std_deg=12, power_db=[0, 4])
        >>> [(row["method"], round(row["power_db"])) for row in result.table]
        [('direct', 1), ('mine', 1)]
        >>> result.ber["mine"].estimate.round(2)
        array([0.03, 0.  ])
    """
    sweep_db = arguments.as_points("snr_sweep_db", snr_sweep_db)
    powers_db = None if power_db is None else arguments.as_points("power_db", power_db)
    has_curves = powers_db is None or len(powers_db) + len(sweep_db) > 0
    errors = {"impairments": arguments.least_gaussian(impairments)}
    for_design, link = sort_keywords(keywords | errors | {"seed": seed}, has_curves)
    channels = arguments.as_channels(h, for_design)
    if not arguments.is_list(impairments):
        impairments = for_design["impairments"]
    assumed = arguments.for_each_channel("impairments", impairments, len(channels))
    true = assumed
    if true_impairments is not None:
        true = arguments.for_each_channel("true_impairments", true_impairments, len(channels))
    request = Request(for_design, antennas=channels.shape[-1])
    arguments.require_sweep_in_place(request, sweep_db, users=channels.shape[1])
    named = arguments.by_name(methods)
    labels = {name: label(name, method, for_design) for name, method in named.items()}
    if draws is not None:
        draws = as_integer("draws", draws, 1, MAX_DRAWS)
    seeds = _channel_seeds(seed if simulation_seed is None else simulation_seed, len(channels))

    stock = DesignStock(channels, assumed, named, request, cache)
    arrays = _design_and_judge(stock, true, draws, seeds, progress)
    if powers_db is None:
        powers_db = _usual_powers_db(request, link, arrays["own_power_db"])
    is_simulated = arguments.as_mask(simulated, len(sweep_db) + len(powers_db))
    links = [replace(link, world={"impairments": each}) for each in true]
    arrays |= _simulate(stock, links, sweep_db, powers_db, is_simulated, seeds, progress)

    return Comparison(
        methods=labels,
        power_db=powers_db,
        snr_sweep_db=sweep_db,
        designs=ByLabel(labels, stock.of_each_method(request.level_db)),
        failures=stock.failures,
        arrays=arrays,
        keywords=for_design,
        impairments=assumed,
        true_impairments=true,
        block=link.block if has_curves else None,
    )


def _design_and_judge(
    stock: DesignStock,
    true: list[Impairments],
    draws: int | None,
    seeds: list[dict[str, int]],
    progress: bool,
) -> dict[str, np.ndarray]:
    """The arrays behind the table, ``[channels, methods, ...]``."""
    names = ("own_power_db", "safe_power_db", "relaxation_power_db", "own_snr_db")
    arrays = {name: np.full(stock.shape, np.nan) for name in names}
    arrays["own_outage"] = np.full((*stock.shape, len(LIMITS)), np.nan)

    for channel, method in _each_design(stock, "Designing", progress):
        design = stock.design(channel, method, stock.request.level_db)
        if design is None:
            continue
        for name, value in _judge(design, true[channel], draws, seeds[channel]["outage"]).items():
            arrays[name][channel, method] = value
    return arrays


def _simulate(
    stock: DesignStock,
    links: list[LinkSimulation],
    sweep_db: Reals,
    powers_db: Reals,
    is_simulated: np.ndarray,
    seeds: list[dict[str, int]],
    progress: bool,
) -> dict[str, np.ndarray]:
    """The arrays behind the curves, ``[channels, methods, points, ...]``."""
    levels_db = stock.request.design_levels_db(sweep_db, powers_db)
    shape = (*stock.shape, len(levels_db))
    arrays = blank_curves(*shape) | blank_counts(*shape)
    arrays["promised_db"] = np.full(shape, np.nan)
    arrays["unserved"] = np.full(shape, np.nan)
    if not len(levels_db):
        return arrays

    for channel, method in _each_design(stock, "Simulating", progress):
        for level_db in np.unique(levels_db):
            design = stock.design(channel, method, level_db)
            if design is None:
                continue
            at = levels_db == level_db
            snr_db, sent_db = stock.request.points_of(design, sweep_db, powers_db)
            link = links[channel]
            curves = link.curves(design, snr_db[at], sent_db[at], is_simulated[at], seeds[channel])
            curves["promised_db"] = snr_db[at]
            curves["unserved"] = np.isinf(targets_db(design)).sum()
            for name, values in curves.items():
                arrays[name][channel, method, at] = values
    return arrays


def _each_design(stock: DesignStock, stage: str, progress: bool) -> Iterable[tuple[int, ...]]:
    """Channel by channel, so that a mistake in any method shows on the first one."""
    pairs = list(np.ndindex(stock.shape))
    return tqdm(pairs, desc=stage, unit=" design", leave=False) if progress else pairs


def _judge(
    design: Design, impairments: Impairments, draws: int | None, seed: int
) -> dict[str, Any]:
    """One design's entries of the table, under the true ``impairments``."""
    count = partial(precoders.outage_probability, design)
    relaxation = np.nan if design.relaxation_power is None else design.relaxation_power
    return {
        "own_power_db": design.power_db,
        "own_snr_db": lowest_target_db(design),
        "own_outage": worst_outage(count, impairments, draws or usual_draws(design), seed),
        "safe_power_db": safe_power_db(design, impairments, seed),
        "relaxation_power_db": 10 * np.log10(relaxation),
    }


def _usual_powers_db(request: Request, link: LinkSimulation, own_power_db: Reals) -> Reals:
    mean_db = mean_over_channels(own_power_db)
    waterfall_db = waterfall_snr_db(link.block.keywords["modulation"], link.block.coderate)
    return request.usual_powers_db(mean_db, waterfall_db)


def _channel_seeds(seed: int, channels: int) -> list[dict[str, int]]:
    """Each channel has draws of its own, which all methods share."""
    purposes = ("outage", "theory", "link")
    children = np.random.SeedSequence(as_integer("seed", seed, 0)).spawn(channels)
    words = [child.generate_state(len(purposes)).tolist() for child in children]
    return [dict(zip(purposes, each, strict=True)) for each in words]
