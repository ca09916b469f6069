"""What `linksim ber` gives to each realisation: its channel, its errors and the powers to sweep."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

import linksim
import precoders
from linksim import BITS_PER_SYMBOL as BITS_PER_SYMBOL
from linksim import ChannelFile
from scenarios import Default, per_worker
from scenarios._parts.ber_steps import OUTAGE_BLOCKS as OUTAGE_BLOCKS
from scenarios._parts.ber_steps import design_all as design_all
from scenarios._parts.ber_steps import simulate as simulate

from .ber_flags import POWER_STEPS_DB, BerFlags

# The powers suit the median of this many of a file's channels.
CHANNELS_FOR_POWERS = 9

S = TypeVar("S", bound=BerFlags)
Keywords = dict[str, Any]


def prepare(settings: S) -> tuple[S, Keywords, Callable[[int], Keywords] | None]:
    """Read the files, and refuse what cannot run before any worker starts.

    Returns:
        The settings, completed from the file; the keywords of ``realize`` that all realisations
        share; and the function that gives each its own, if there is a file.
    """
    settings.require_runnable()
    block = linksim.BlockFormat(**settings.link_keywords)
    if not settings.channel:
        h, _ = settings.place(np.random.default_rng(settings.seed))
        world = describe_world(settings, h)
        _require_fits(block, h, world)
        settings.warn_if_noise_is_missing(h)
        powers = usual_powers(settings, None, world)
        return settings, {"impairments": world["impairments"], "powers": powers}, None

    file = settings.reading.read(
        settings.channel,
        band=bool(settings.codeword),
        allow_blocked=settings.maximize in ("fair", "sum"),
    )
    print(file.description, flush=True)
    held = len(file.realizations) if file.realizations else 1
    settings = _for_realizations(settings.with_sites(file.subarrays), held)
    first = file.realization(0)
    world = describe_world(settings, first.h, first)
    _require_fits(block, first.h, world)
    settings.warn_if_noise_is_missing(first.h)

    grids = []
    for index in range(min(held, CHANNELS_FOR_POWERS)):
        one = file.realization(index)
        its_world = describe_world(settings, one.h, one, world["impairments"])
        grids.append(usual_powers(settings, one, its_world))
    median_grid = sorted(grids, key=min)[len(grids) // 2]
    shared = {"impairments": world["impairments"], "powers": median_grid}
    return settings, shared, lambda index: {"file": file.realization(index), "held": held}


def _for_realizations(settings: S, held: int) -> S:
    """A file of several realisations is used whole, unless --realizations asks for fewer."""
    if held == 1:
        return settings
    if isinstance(settings.realizations, Default):
        return replace(settings, realizations=held)
    if settings.realizations > held:
        raise ValueError(f"--realizations is {settings.realizations}, but --channel holds {held}")
    return settings


def _require_fits(block: linksim.BlockFormat, h: np.ndarray, world: Keywords) -> None:
    sizes = dict(zip(_axes(world), h.shape, strict=True))
    block.require_fits(**sizes, groups=_streams(world))


def _axes(world: Keywords) -> list[str]:
    """Those of a channel, under the names that ``BlockFormat.require_fits`` gives their sizes."""
    optional = {"elements": "codeword", "rx_antennas": "combine", "paths": "per_path"}
    return [
        "users",
        *(axis for axis, keyword in optional.items() if world.get(keyword)),
        "antennas",
    ]


def _streams(world: Keywords) -> int:
    return int(np.max(world.get("groups", 0))) + 1


def describe_world(
    settings: BerFlags,
    h: np.ndarray,
    file: ChannelFile | None = None,
    impairments: precoders.Impairments | None = None,
) -> Keywords:
    """The noise, errors and receivers, as the keywords that design, theory and link share."""
    world: Keywords = {"combine": settings.reading.combine} | settings.codeword_keywords
    world["per_path"] = h.ndim > len(_axes(world))
    world["noise_power"] = 10 ** ((settings.noise_power_dbm or 0) / 10)
    sizes = dict(zip(_axes(world), h.shape, strict=True))
    world["impairments"] = impairments or settings.impairments(
        sizes["antennas"], sizes.get("paths", 1)
    )
    if settings.groups:
        world["groups"] = settings.groups_in(file) if file else settings.group_of(len(h))
    return world


def usual_powers(settings: BerFlags, file: ChannelFile | None, world: Keywords) -> np.ndarray:
    """Those of --power-db, or a grid around what one channel needs without errors."""
    if settings.power_db:
        return np.sort(settings.power_db)
    h = file.h if file else settings.place(np.random.default_rng(settings.seed))[0]
    reached = h.reshape(len(h), -1).any(axis=1)
    ideal: Keywords = dict(world, impairments=precoders.Impairments(), snr_db=settings.target_db)
    if settings.groups:  # A whole group may be blocked, so the others are numbered afresh.
        _, ideal["groups"] = np.unique(world["groups"][reached], return_inverse=True)
    try:
        power_db = precoders.design(h[reached], method="direct", **ideal).power_db
    except precoders.DesignError:
        # These groups conflict, so take the power of one common stream for each of them.
        one_stream: Keywords = dict(ideal, groups=None)
        common = precoders.design(h[reached], method="direct", **one_stream)
        power_db = common.power_db + 10 * np.log10(_streams(ideal))
    return np.round(power_db) + POWER_STEPS_DB


def designs_for(h: np.ndarray) -> dict[Any, Any]:
    """A worker's cache for ``linksim.compare``, which lasts for as long as the channel repeats."""
    return per_worker(_new_cache, h=h)


def _new_cache(h: np.ndarray) -> dict[Any, Any]:
    return {}


def describe_channel(
    settings: BerFlags,
    result: linksim.Comparison,
    h: np.ndarray,
    angles_deg: np.ndarray | None,
    file: ChannelFile | None,
    held: int,
) -> dict[str, Any]:
    """What a report needs to say where the channel came from, and to draw the beams."""
    if file:
        return {"channel": file.description, "held": held}
    if settings.model == "gaussian":
        users, antennas = h.shape
        return {"channel": f"Independent Gaussian entries; antennas: {antennas}; users: {users}"}
    if settings.model:
        users, subcarriers, antennas = h.shape
        loss = "with" if settings.path_loss else "without"
        size = f"users: {users}; subcarriers: {subcarriers}; antennas: {antennas}"
        return {"channel": f"3GPP {settings.model} {loss} path loss; {size}"}
    if settings.maximize:
        return {"channel": settings.array.description}

    antennas = h.shape[-1]
    w = np.full((len(result.designs), antennas, _streams(result.keywords)), np.nan, complex)
    for index, (design,) in enumerate(result.designs.values()):
        if design is not None:
            w[index] = design.w.reshape(antennas, -1)
    return {"channel": settings.array.description, "w": w, "angles_deg": angles_deg}
