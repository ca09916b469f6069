"""What a user hears on average under the errors.

The true channel is ``(h + d) * e``, summed over the paths. The second moment of the multipliers e
is split into a few strong modes c_m and a diagonal remainder s:

    E[e e^H] = sum over m of c_m c_m^H + diag(s)

Independent errors have one mode, their mean, and each further oscillator adds one. A beam w then
arrives with the mean power

    sum_m |g_m w|^2  +  sum_p sum_k |f_pk w_k|^2  +  sum_k estimate_k |w_k|^2

Here ``g_m`` is ``h * c_m`` summed over the paths p, the coherent channel, ``f = h * sqrt(s)`` is
the diffuse channel, and ``estimate`` is the variance that the estimate's error d adds at antenna k.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._model.error_model import ErrorModel
from precoders._model.error_moments import second_moment

# Eigenvalues within this factor of the least count as equal: measured errors never give a tie.
_WHITE = 2


class MeanChannel(NamedTuple):
    """The three parts above. Each starts with ``[batch, links, elements, receive antennas]``.

    A link joins a transmitter and a receiver.

    Attributes:
        coherent: ``[..., modes, antennas]``, the strongest mode first.
        diffuse: ``[..., paths, antennas]``.
        estimate: ``[..., antennas]``, real.
    """

    coherent: Any
    diffuse: Any
    estimate: Any


class ErrorModes(NamedTuple):
    """The errors' second moment, for each link.

    Attributes:
        modes: ``[links, modes, paths, antennas]``: c, the strongest first.
        remainder: ``[links, paths, antennas]``: s.
        estimate: ``[links, antennas]``: what d adds, for a channel with a mean ``|h|^2`` of 1.
    """

    modes: Complexes
    remainder: Reals
    estimate: Reals

    @classmethod
    def of(cls, errors: ErrorModel) -> Self:
        terms = (errors.paths, errors.antennas)
        # There is one matrix for all users, or one for each.
        seconds = second_moment(errors)
        power = np.diagonal(seconds, axis1=1, axis2=2).real.reshape(-1, *terms)
        found = [_strong_modes(second) for second in seconds]
        white_share = np.reshape([share for _, share in found], (-1, 1, 1))
        most = max(len(modes) for modes, _ in found)
        padded = [np.pad(modes, [(0, most - len(modes)), (0, 0)]) for modes, _ in found]

        # Independent Gaussian phase errors are applied here, since each user may have its own
        # standard deviation. They leave the share exp(-sigma^2) of the power coherent.
        variance = errors.scale**2 if errors.factor is None else np.zeros_like(errors.scale)
        coherent_share = np.exp(-variance)[:, None, None]
        return cls(
            modes=np.sqrt(coherent_share[..., None]) * np.reshape(padded, (-1, most, *terms)),
            remainder=(1 - coherent_share * (1 - white_share)) * power,
            estimate=errors.estimate_error[:, None] * power.sum(axis=1),
        )

    def applied(self, xp: Any, h: Any, mean_power: Any) -> MeanChannel:
        """What the errors make of ``h``.

        Args:
            h: ``[batch, links, elements, receive antennas, paths, antennas]``.
            mean_power: ``[batch, links, elements, receive antennas, 1]``: what the estimate's error
                is relative to. Its last three axes may have a length of 1.
        """
        _, links, elements, receive_antennas, paths, antennas = h.shape
        # Merged axes, because TensorFlow broadcasts no more than five.
        rows = xp.reshape(h, [-1, links, elements * receive_antennas, paths, antennas])
        coherent = xp.total(rows[:, :, :, None] * xp.constant(self.modes[:, None], h), -2)
        diffuse = xp.scaled(rows, xp.constant(np.sqrt(self.remainder)[:, None], h))
        everywhere = xp.constant(np.ones((elements, receive_antennas, 1)), h)
        estimate = mean_power * everywhere * xp.constant(self.estimate[:, None, None], h)
        leading = [-1, links, elements, receive_antennas]
        return MeanChannel(
            coherent=xp.reshape(coherent, [*leading, self.modes.shape[1], antennas]),
            diffuse=xp.reshape(diffuse, [*leading, paths, antennas]),
            estimate=estimate,
        )


def _strong_modes(second: np.ndarray) -> tuple[Complexes, float]:
    """The modes ``[modes, terms]``, and the share of each term's power that they leave over."""
    # An antenna that never sends has nothing to correlate.
    amplitude = np.sqrt(np.maximum(np.diag(second).real, 1e-30))
    values, vectors = np.linalg.eigh(second / np.outer(amplitude, amplitude))

    # The weakest eigenvalues become the remainder. The strongest is always a mode.
    is_white = values <= _WHITE * values[0] + 1e-9
    is_white[-1] = False
    white_share = max(values[is_white].mean(), 0) if is_white.any() else 0
    strengths = np.sqrt(np.maximum(values[~is_white] - white_share, 0))
    modes = (vectors[:, ~is_white] * strengths).T[::-1] * amplitude

    # An eigenvector's phase is arbitrary. This one leaves a matched filter unrotated.
    return modes * np.exp(-1j * np.angle(modes[0].sum())), white_share
