"""Which receiver wants which stream, and whether a "user" is a receiver or one of its antennas."""

from typing import Any

import numpy as np
from sionna.phy.mimo import StreamManagement

from precoders._shared import as_groups, to_numpy

from .grid import as_grid


def as_management(management: Any) -> Any:
    if not isinstance(management, StreamManagement):
        got = type(management).__name__
        raise ValueError(f"stream_management must be a StreamManagement, got a {got}")
    return management


def count_users(lengths: dict[str, int], kinds: dict[int, str]) -> int:
    """Find the number of users that all per-user settings agree on.

    Args:
        lengths: The length of each setting that was given per user, by its name.
        kinds: What a user may be, by how many there are: ``{3: "receiver", 6: "receive antenna"}``.

    Returns:
        One of the keys of ``kinds``: the largest, if no setting decides.
    """
    for name, length in lengths.items():
        if length not in kinds:
            choices = [f"{kind} ({count})" for count, kind in kinds.items()]
            each = ", or all settings one per ".join(choices)
            raise ValueError(
                f"{name} must be a scalar or one value per {each}, got {length} values"
            )
        # The first setting decides for all later ones.
        kinds = {length: kinds[length]}
    return max(kinds)


def count_streams(grid: Any) -> int:
    """Count the streams of a grid, which must have one transmitter."""
    if as_grid(grid).num_tx != 1:
        raise ValueError(
            "resource_grid must have one transmitter and one stream or more, got "
            f"num_tx={grid.num_tx}; several need method 'wmmse' and a stream_management"
        )
    return int(grid.num_streams_per_tx)


def as_stream_groups(streams: int, groups: Any) -> np.ndarray:
    """Check that ``groups`` names each of the grid's streams."""
    checked = as_groups("groups", groups)
    if checked.max() + 1 != streams:
        raise ValueError(
            f"groups names {checked.max() + 1} streams, but resource_grid has "
            f"num_streams_per_tx={streams}"
        )
    return checked


def stream_groups(grid: Any, management: Any, groups: Any) -> np.ndarray | None:
    """Find each user's stream at one transmitter, from ``groups`` or else from ``management``.

    Returns:
        None if there is one stream and no ``groups``: it then goes to any number of users.
    """
    streams = count_streams(grid)
    if management is not None:
        has_one_tx = management.num_tx == 1
        if not has_one_tx or management.num_streams_per_tx != streams:
            raise ValueError(
                f"stream_management must have one transmitter with the {streams} streams of "
                f"resource_grid, got {management.num_tx} with {management.num_streams_per_tx} "
                "each; only method 'wmmse' takes several transmitters"
            )
    if groups is not None:
        return as_stream_groups(streams, groups)
    if streams == 1:
        return None
    if management is None or streams % management.num_rx != 0:
        raise ValueError(
            f"resource_grid has {streams} streams: give a stream_management that shares them out "
            "evenly, or groups, the stream of each receiver"
        )
    # As in RZFPrecoder, a receiver with several streams takes one on each antenna.
    return to_numpy(management.rx_stream_ids).ravel()
