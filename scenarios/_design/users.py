"""Users who are blocked or left out, and the numbers that the others have in the file."""

from collections import defaultdict
from contextlib import AbstractContextManager
from typing import Any

import linksim
import precoders

from .._channel_file import ChannelFlags
from .._parts.library_messages import as_flags, printing_warnings
from .flags import DesignCommandFlags

_LISTED_USERS = 8

# Channels of a batch, by their positions in it.
BatchPart = dict[int, "linksim.ChannelFile"]


def why_unservable(settings: DesignCommandFlags, channel: "linksim.ChannelFile") -> str:
    """What keeps any method from serving this channel as asked; empty if nothing does."""
    blockage = ChannelFlags.blockage(channel, allow_blocked=settings.for_rates)
    if blockage and settings.budgeted and channel.h.any():
        return f"{blockage}, as does --maximize fair"
    if blockage or not settings.groups:
        return blockage

    # Column g of w must stay that of group g, so no group may lose all its users.
    is_a_count = len(settings.groups) == 1
    wanted = settings.groups[0] if is_a_count else max(settings.groups) + 1
    left = settings.groups_in(channel).max() + 1
    if left < wanted:
        return f"--groups makes {wanted} groups, from 0, but only {left} have a user to serve"
    return ""


def by_served_users(
    settings: DesignCommandFlags, batch: "linksim.ChannelFile"
) -> tuple[list[BatchPart], dict[int, precoders.Design | precoders.DesignError]]:
    """Split a batch, since with --drop-blocked its realisations may serve different users.

    Returns:
        The parts that each serve the same users, the largest first; and a failure for each position
        that cannot be served at all.
    """
    parts: dict[tuple[int, ...], BatchPart] = defaultdict(dict)
    failures: dict[int, precoders.Design | precoders.DesignError] = {}
    for position in range(len(batch.h)):
        channel = batch.realization(position)
        obstacle = why_unservable(settings, channel)
        if obstacle:
            failures[position] = precoders.InfeasibleError(obstacle)
        else:
            parts[channel.users][position] = channel
    return sorted(parts.values(), key=len, reverse=True), failures


def in_the_files_terms(channel: "linksim.ChannelFile") -> AbstractContextManager[Any]:
    """Print the library's warnings, and say so if they number the users unlike the file."""
    if channel.drop_blocked or len(channel.users) < channel.users_in_file:
        return printing_warnings(" (users are counted without those left out)")
    return printing_warnings()


def reword(error: precoders.DesignError, channel: "linksim.ChannelFile") -> None:
    """Give a failure's message flags in place of keywords, and the file's numbers for its users."""
    message = as_flags(error)
    if error.users and len(channel.users) < channel.users_in_file:
        users = ", ".join(str(channel.users[row]) for row in error.users[:_LISTED_USERS])
        message += f" (with those left out counted, as in the file: {users})"
    error.args = (message,)
