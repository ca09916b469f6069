"""The methods that design in the framework's own operations, and so in compiled graphs too."""

import math
from typing import Any

from precoders._api.settings import Settings
from precoders._methods.gradient.precoder import GradientAscent
from precoders._methods.wmmse.precoder import Wmmse

from .axes import LayerAxes
from .backend import ops

TensorMethod = Wmmse | GradientAscent


def tensor_method(settings: Settings, per_element: bool) -> TensorMethod | None:
    """The settings' method on tensors; None if it runs in NumPy only."""
    if settings.method == "wmmse":
        return Wmmse(settings)
    if settings.method == "gradient":
        return GradientAscent(settings, per_element)
    return None


@ops.untraced
def design_in_tensors(method: TensorMethod, axes: LayerAxes, h: Any, mean_power: Any) -> Any:
    """The beamformers for the layer's ``h``, with the layer's axes.

    ``mean_power`` is as in ``MulticastPrecoder.adapt``, or None for each user's own.
    """
    w_shape = [-1 if length is None else length for length in axes.beamformer_shape(h.shape)]
    users, elements, *others = axes.full_channel_shape(h.shape)

    if mean_power is None:
        entries = elements * math.prod(others)
        mean_power = ops.total(ops.reshape(ops.power(h), [-1, users, entries]), -1, True) / entries
    else:
        # One entry of h for each user and element spreads it over the batch.
        one_each = h[(..., *[0] * (len(axes.of_h) - 2))]
        mean_power = ops.real(0 * one_each + mean_power)
        mean_power = ops.reshape(mean_power, [-1, users, elements])
    h = ops.reshape(h, [-1, users, elements, *others])
    return ops.reshape(method.beams(ops, h, mean_power), w_shape)
