"""SNR targets for a batch of channels, where one axis may mean the users or the channels."""

from typing import Any

import numpy as np

from precoders._base.errors import AssumptionWarning, warn
from precoders._base.inputs import Reals, as_decibels, as_numbers, per_user


class PerChannel(np.ndarray):
    """An array with one value for each channel of a batch, which all of its users share.

    Under a budget, ``Design.snr_db`` is such an array. A plain vector of targets has one value per
    user, so only the type tells the two apart when there are as many channels as users.
    """

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        # A mean or a minimum should be a number, as it is for a plain array.
        if array.ndim == 0:
            return array[()]
        return array.view(PerChannel)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def as_targets(snr_db: Any, batch: tuple[int, ...], users: int) -> Reals:
    """``[*batch, users]``, in dB. A user whose target is ``-inf`` is promised nothing."""
    values = as_numbers("snr_db", snr_db, "iuf").astype(float)
    as_decibels("snr_db", np.where(values == -np.inf, 0, values).ravel())
    shape = (*batch, users)
    has_batch_shape = bool(batch) and values.shape == batch
    if has_batch_shape and isinstance(snr_db, PerChannel):
        return np.broadcast_to(values[..., None], shape)

    if values.ndim < 2 and not has_batch_shape:
        per_user("snr_db", np.zeros_like(values), users)
    try:
        targets = np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"snr_db must be a scalar, one value per user ({users}) or fit [*batch, users], "
            f"{shape}, got shape {values.shape}; one value per channel is snr_db[..., None]"
        ) from None
    if has_batch_shape and not np.all(targets == values[..., None]):
        warn(
            f"snr_db of shape {values.shape} was read as one target per user, but it would fit the "
            "channels of the batch too. Write snr_db[None] for one per user, or snr_db[..., None] "
            "for one per channel",
            AssumptionWarning,
        )
    return targets
