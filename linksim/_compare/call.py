"""The public call, and its three stages: design, judge the safety, and simulate the curves."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

import precoders
from precoders import Design
from precoders._shared import (
    DownlinkSettings,
    Reals,
    as_choice,
    as_decibels,
    as_integer,
    as_numbers,
    require_finite,
)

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


def compare(
    h: ArrayLike,
    methods: Mapping[str, MethodOrFunction] | Iterable[MethodOrFunction],
    *,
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
    ``"(per element)"`` for a codeword, and ``"(for the worst user)"`` under a goal of rates.
    A design that fails is counted, and its channel is left out of every method's means. That
    includes a function that raises or returns no beamformer, of which there is a warning too.

    Args:
        h: ``[realisations, users, antennas]``, or one channel. It has the further axes that
            ``precoders.design`` takes under ``codeword``, ``combine`` and ``per_path``.
        methods: Names of methods and functions ``h -> w``, in a list or by their labels.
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
    sweep_db = _as_points("snr_sweep_db", snr_sweep_db)
    powers_db = None if power_db is None else _as_points("power_db", power_db)
    has_curves = powers_db is None or len(powers_db) + len(sweep_db) > 0
    for_design, link = sort_keywords(keywords | {"seed": seed}, has_curves)
    channels = _as_channels(h, for_design)
    request = Request(for_design, antennas=channels.shape[-1])
    _require_sweep_in_place(request, sweep_db, users=channels.shape[1])
    named = _by_name(methods)
    labels = {name: label(name, method, for_design) for name, method in named.items()}
    if draws is not None:
        draws = as_integer("draws", draws, 1, MAX_DRAWS)
    seeds = _channel_seeds(seed if simulation_seed is None else simulation_seed, len(channels))

    stock = DesignStock(channels, named, request, cache)
    arrays = _design_and_judge(stock, draws, seeds, progress)
    if powers_db is None:
        powers_db = _usual_powers_db(request, link, arrays["own_power_db"])
    is_simulated = _as_mask(simulated, len(sweep_db) + len(powers_db))
    arrays |= _simulate(stock, link, sweep_db, powers_db, is_simulated, seeds, progress)

    return Comparison(
        methods=labels,
        power_db=powers_db,
        snr_sweep_db=sweep_db,
        designs=ByLabel(labels, stock.of_each_method(request.level_db)),
        failures=stock.failures,
        arrays=arrays,
        keywords=for_design,
        block=link.block if has_curves else None,
    )


def _design_and_judge(
    stock: DesignStock, draws: int | None, seeds: list[dict[str, int]], progress: bool
) -> dict[str, np.ndarray]:
    """The arrays behind the table, ``[channels, methods, ...]``."""
    names = ("own_power_db", "safe_power_db", "relaxation_power_db", "own_snr_db")
    arrays = {name: np.full(stock.shape, np.nan) for name in names}
    arrays["own_outage"] = np.full((*stock.shape, len(LIMITS)), np.nan)
    true_errors = stock.request.keywords["impairments"]

    for channel, method in _each_design(stock, "Designing", progress):
        design = stock.design(channel, method, stock.request.level_db)
        if design is None:
            continue
        for name, value in _judge(design, true_errors, draws, seeds[channel]["outage"]).items():
            arrays[name][channel, method] = value
    return arrays


def _simulate(
    stock: DesignStock,
    link: LinkSimulation,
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
    design: Design, impairments: precoders.Impairments, draws: int | None, seed: int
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


def _as_channels(h: ArrayLike, keywords: dict[str, Any]) -> np.ndarray:
    """With an axis of realisations. The design checks the rest."""
    channels = as_numbers("h", h)
    names = {field.name for field in fields(DownlinkSettings)} & keywords.keys()
    axes = DownlinkSettings(**{name: keywords[name] for name in names}).axes
    if channels.ndim not in (len(axes), len(axes) + 1) or not channels.size:
        raise ValueError(
            f"h must have shape [realisations, {', '.join(axes)}], got shape {channels.shape}"
        )
    require_finite("h", channels)
    return channels if channels.ndim > len(axes) else channels[None]


def _require_sweep_in_place(request: Request, sweep_db: Reals, users: int) -> None:
    if request.budget_name and len(sweep_db):
        raise ValueError(f"snr_sweep_db cannot go with {request.budget_name}: sweep power_db")
    snr_db = as_decibels("snr_db", request.keywords.get("snr_db", 0))
    if snr_db.shape not in ((), (users,)):
        raise ValueError(
            f"snr_db must be a scalar or one value per user ({users}), got {len(snr_db)} "
            "values; for curves against the target, give snr_sweep_db"
        )


def _by_name(methods: Any) -> dict[str, MethodOrFunction]:
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    if isinstance(methods, Mapping):
        pairs = [(str(name), method) for name, method in methods.items()]
    else:
        pairs = [(_name_of(method), method) for method in methods]
    for _, method in pairs:
        if not callable(method):
            as_choice("a method that is no function", method, precoders.ALL_METHODS)
    names = [name for name, _ in pairs]
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"methods must hold one or more, with distinct names, got {names}; a dictionary "
            "gives each a label"
        )
    return dict(pairs)


def _name_of(method: Any) -> str:
    if not callable(method):
        return str(method)
    function = method.func if isinstance(method, partial) else method
    return getattr(function, "__name__", type(function).__name__)


def _as_points(name: str, values: Any) -> Reals:
    given = np.atleast_1d(as_numbers(name, values, "iuf"))
    return as_decibels(name, given) if given.size else np.zeros(0)


def _as_mask(simulated: Any, points: int) -> np.ndarray:
    if simulated is None:
        return np.full(points, True)
    mask = np.asarray(simulated)
    if mask.dtype != bool or mask.shape != (points,):
        raise ValueError(
            f"simulated must hold True or False for each of the {points} points, got {simulated!r}"
        )
    return mask
