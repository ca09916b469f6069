"""A channel as it was read from a file, with the file's numbers for its users."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from precoders._shared import Complexes


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelFile:
    """A channel or a batch of them, and how it was read.

    Attributes:
        path: The file.
        h: ``[users, antennas]`` with y = h @ x. In full, it is ``[realizations, users, elements,
            receive antennas, paths, antennas]``: those axes go with ``realizations``, ``band``,
            ``combine`` and ``per_path``.
        users: For each user in ``h``, that user's number in the file, from 0.
        blocked: The file's users whose channel is all zero in every realisation, left out or not.
        description: One line that states every choice made in reading.
        realizations: The numbers in the file of a batch's realisations; None for one channel.
        drop_blocked: Whether blocked users are left out.
        stored_users: How many users the file holds, if only some were picked.
        subarrays: The number of antennas at each site, for the keyword of that name in
            ``precoders.design_for_budget``. Empty unless an axis was named ``site``.
        second_path: The file with the imaginary parts or the phases, if that is another.

    Example:
        >>> from linksim import read_channel
        >>> np.save("h.npy", np.full((100, 4, 8), 1j))
        >>> file = read_channel("h.npy", axes=["realization", "user", "antenna"])
        >>> file.realizations, file.realization(7).h.shape
        (range(0, 100), (4, 8))
    """

    path: Path
    h: Complexes = field(repr=False)
    per_path: bool
    users: tuple[int, ...] = field(repr=False)
    blocked: tuple[int, ...]
    description: str
    combine: bool = False
    realizations: range | None = None
    drop_blocked: bool = False
    stored_users: int | None = None
    band: bool = False
    subarrays: tuple[int, ...] = ()
    second_path: Path | None = None

    @property
    def users_in_file(self) -> int:
        """How many users the file holds, with those that were left out."""
        return self.stored_users or len({*self.users, *self.blocked})

    def realization(self, position: int) -> "ChannelFile":
        """``h[position]`` of a batch, with its own blocked users. One channel is its own answer."""
        if self.realizations is None:
            return self
        return with_blocked_users_found(replace(self, h=self.h[position].copy(), realizations=None))

    def for_users(self, name: str, values: ArrayLike) -> np.ndarray:
        """A setting for the users in ``h``.

        Args:
            name: What a message calls the setting.
            values: One value, or one for each user in the file.

        Returns:
            That one value, or the values of the users who were not left out.
        """
        array = np.squeeze(values)
        if array.ndim == 0:
            return array
        if array.shape != (self.users_in_file,):
            raise ValueError(
                f"{name} takes one value, or one per user in the file ({self.users_in_file}); "
                f"got {array.size}"
            )
        return array[list(self.users)]


def with_blocked_users_found(file: ChannelFile) -> ChannelFile:
    """Add the users whose channel is all zero to ``blocked``, and leave them out if so asked."""
    user_axis = 0 if file.realizations is None else 1
    other_axes = tuple(axis for axis in range(file.h.ndim) if axis != user_axis)
    is_reached = file.h.any(axis=other_axes)
    users = np.array(file.users)
    blocked = {*file.blocked, *users[~is_reached].tolist()}
    file = replace(file, blocked=tuple(sorted(blocked)))
    if is_reached.all() or not file.drop_blocked:
        return file
    return replace(
        file, h=file.h.compress(is_reached, user_axis), users=tuple(users[is_reached].tolist())
    )
