"""The states that phase shifters can take, each a complex gain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from precoders._base.inputs import Complexes, as_numbers, require_finite

MAX_STATES = 4096


def ideal_states(bits: int) -> Complexes:
    """State i shifts the phase by ``360 i / 2**bits`` degrees."""
    states = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    # The states on the axes are made exact, so that 1 bit gives just +1 and -1.
    is_on_axis = abs(states - states.round()) < 1e-12
    return np.where(is_on_axis, states.round(), states)


def as_states(name: str, value: Any) -> Complexes:
    """``[states]`` or ``[antennas, states]``, from a caller's array or from the stored form."""
    if isinstance(value, Mapping) and value.keys() == {"real", "imag"}:
        value = as_numbers(name, value["real"]) + 1j * as_numbers(name, value["imag"])
    states = as_numbers(name, value)
    if states.ndim not in (1, 2) or not (states.size and 2 <= states.shape[-1] <= MAX_STATES):
        raise ValueError(
            f"{name} must have shape [states] or [antennas, states], with 2 to {MAX_STATES:,} "
            f"states, got shape {states.shape}"
        )
    require_finite(name, states)
    # Real numbers are probably degrees, unless they are the two opposite signs of a 1-bit shifter.
    is_one_bit = states.shape[-1] == 2 and np.all(states.real.prod(axis=-1) < 0)
    if not (states.imag.any() or is_one_bit):
        raise ValueError(
            f"{name} must hold each state's complex gain, but all are real; for degrees and dB "
            "pass 10**(gain_db / 20) * np.exp(1j * np.radians(phase_deg))"
        )
    return states.astype(complex)


def states_of(states: Complexes, antennas: int) -> Complexes:
    """Checked states as ``[antennas, states]``, for an array of that size."""
    if states.ndim == 2 and len(states) not in (1, antennas):
        raise ValueError(
            f"phase_states must have shape [states] or [{antennas} antennas, states], "
            f"got shape {states.shape}"
        )
    return np.broadcast_to(states, (antennas, states.shape[-1]))
