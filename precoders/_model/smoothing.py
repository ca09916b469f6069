"""Phase continuity between the beamformers of neighbouring sub-bands.

No SINR depends on the common phase of a beam, so a design leaves it arbitrary. A receiver that
interpolates its pilots across sub-bands needs it to be continuous. At the boundary between
sub-bands b - 1 and b, the users u of a stream hear the mean phase jump

    jump_b = arg sum over u of exp(j (arg(h_u w_(b-1)) - arg(h_u w_b)))

Sub-band b is rotated by the sum of the jumps up to it. Every user counts alike, however strong.
"""

from typing import Any

import numpy as np


def smoothing_rotation(
    xp: Any, w: Any, before: Any, after: Any, wants: Any, phase_bits: int | None = None
) -> Any:
    """The factors of modulus 1 that make the beams continuous: ``[..., sub-bands, 1, streams]``.

    Args:
        xp: The tensor operations.
        w: ``[..., sub-bands, antennas, streams]``.
        before, after: ``[..., sub-bands - 1, users, antennas]``: the channel on either side of each
            boundary. A receive antenna or an OFDM symbol may count as a further user.
        wants: Real and broadcast to ``[..., users, streams]``: 1 for a user's own stream, else 0.
        phase_bits: Rotate only by whole steps of phase shifters with that many bits.
    """
    heard_before = _phasor(xp, before @ w[..., :-1, :, :])
    heard_after = _phasor(xp, after @ w[..., 1:, :, :])
    jump = xp.total(xp.scaled(heard_before * xp.conj(heard_after), wants), -2, True)

    # The first sub-band stays as it is.
    jump = xp.concat([0 * w[..., :1, :1, :], jump], -3)
    # The angle of 0 has no gradient.
    radians = xp.angle(xp.where(jump == 0, jump + 1, jump))
    if phase_bits is not None:
        step = 2 * np.pi / 2**phase_bits
        radians = step * xp.floor(radians / step + 0.5)
    return xp.exp(xp.scaled(xp.constant(1j, w), xp.cumsum(radians, -3)))


def _phasor(xp: Any, z: Any) -> Any:
    """``z / |z|``, and 0 for a user who hears nothing."""
    power = xp.power(z)
    return xp.scaled(z, 1 / xp.sqrt(xp.where(power > 0, power, power + 1)))
