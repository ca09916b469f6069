"""Step 2 of the model: the SINR of one resource element, and the gradient of its logarithm.

With the wanted signal s, the interfering signals i and the noise N,

    SINR = |s|^2 / (N + sum of |i|^2)

where each square is summed over the receive antennas. A user has either several receive antennas
or interference, so this is maximum-ratio combining or the usual ratio.

Shapes:
    signals: complex lanes ``[receive antennas, ranks, blocks or more]``; rank 0 is the wanted one
    others:  lanes ``[blocks]``
"""

from .compiler import part
from .lanes import abs2
from .views import View, filled

_TINY = 1e-30


@part
def fill_sinr(signals: View, noise: float, interference: View, sinr: View) -> None:
    """Fill in ``sinr``, and the power of the ``interference``."""
    receivers, ranks, _ = signals.shape
    for block in range(len(sinr)):
        wanted = filled(sinr, 0)
        unwanted = filled(sinr, 0)
        for r in range(receivers):
            wanted += abs2(signals[r, 0, block])
            for rank in range(1, ranks):
                unwanted += abs2(signals[r, rank, block])
        interference[block] = unwanted
        sinr[block] = wanted / (noise + unwanted)


@part
def to_sinr_gradient(
    signals: View, noise: float, interference: View, sinr: View, weights: View
) -> None:
    """Replace each of the ``signals`` by the gradient in it of ``weights * log(sinr)``."""
    receivers, ranks, _ = signals.shape
    for block in range(len(sinr)):
        disturbance = noise + interference[block]
        on_wanted = 2 * weights[block] / (sinr[block] * disturbance + _TINY)
        on_others = -2 * weights[block] / disturbance
        for r in range(receivers):
            signals[r, 0, block] *= on_wanted
            for rank in range(1, ranks):
                signals[r, rank, block] *= on_others
