"""Who wants which stream, and whose values the per-user settings hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sionna.phy.mimo import StreamManagement

from precoders import Impairments
from precoders._shared import as_groups, to_numpy

from .errors import PER_USER
from .grid import as_grid


def as_management(management: Any) -> Any:
    if not isinstance(management, StreamManagement):
        got = type(management).__name__
        raise ValueError(f"stream_management must be a StreamManagement, got a {got}")
    return management


def impairments_of(settings: Mapping[str, Any]) -> Impairments:
    names = "impairments", "phase_std_deg", "phase_covariance_deg2"
    return Impairments.resolve(*map(settings.get, names))


def vector_lengths(settings: Mapping[str, Any]) -> dict[str, int]:
    """Of the settings that have a value per user."""
    values = {name: settings.get(name, 0) for name in ("groups", "snr_db", "outage", "noise_power")}
    values |= {name: getattr(impairments_of(settings), name) for name in PER_USER}
    return {name: np.size(value) for name, value in values.items() if np.ndim(value)}


def count_users(lengths: dict[str, int], kinds: dict[int, str]) -> int:
    """Of the ``kinds`` of user, by their number: the one that all settings have a value for."""
    for name, length in lengths.items():
        if length not in kinds:
            each = ", or all settings one per ".join(f"{kind} ({n})" for n, kind in kinds.items())
            raise ValueError(
                f"{name} must be a scalar or one value per {each}, got {length} values"
            )
        kinds = {length: kinds[length]}
    return max(kinds)


def count_streams(grid: Any) -> int:
    if as_grid(grid).num_tx != 1:
        raise ValueError(
            "resource_grid must have one transmitter and one stream or more, got "
            f"num_tx={grid.num_tx}; several need method 'wmmse' and a stream_management"
        )
    return int(grid.num_streams_per_tx)


def as_stream_groups(streams: int, groups: Any) -> np.ndarray:
    checked = as_groups("groups", groups)
    if checked.max() + 1 != streams:
        raise ValueError(
            f"groups names {checked.max() + 1} streams, but resource_grid has "
            f"num_streams_per_tx={streams}"
        )
    return checked


def stream_groups(grid: Any, management: Any, groups: Any) -> tuple[Any, int | None]:
    """Each user's stream, and the number of receivers if ``management`` fixes it."""
    streams = count_streams(grid)
    if management is not None and (management.num_tx, management.num_streams_per_tx) != (
        1,
        streams,
    ):
        raise ValueError(
            f"stream_management must have one transmitter with the {streams} streams of "
            f"resource_grid, got {management.num_tx} with {management.num_streams_per_tx} each; "
            "only method 'wmmse' takes several transmitters"
        )
    if groups is not None:
        return as_stream_groups(streams, groups), None
    if streams == 1:
        return None, None
    if management is None or streams % management.num_rx:
        raise ValueError(
            f"resource_grid has {streams} streams: give a stream_management that shares them out "
            "evenly, or groups, the stream of each receiver"
        )
    # As in RZFPrecoder, a receiver with several streams takes one on each antenna.
    return to_numpy(management.rx_stream_ids).ravel(), int(management.num_rx)
