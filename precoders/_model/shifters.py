"""The states that phase shifters can take, each a complex gain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from precoders._base.inputs import Complexes, as_numbers, require_finite

MAX_STATES = 4096


def ideal_states(bits: int) -> Complexes:
    """State i turns the phase by ``i / 2**bits`` of a circle."""
    states = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    return np.where(abs(states - states.round()) < 1e-12, states.round(), states)


def as_states(name: str, value: Any) -> Complexes:
    if isinstance(value, Mapping) and value.keys() == {"real", "imag"}:  # As they are stored.
        value = as_numbers(name, value["real"]) + 1j * as_numbers(name, value["imag"])
    states = as_numbers(name, value)
    if states.ndim not in (1, 2) or not (states.size and 2 <= states.shape[-1] <= MAX_STATES):
        raise ValueError(
            f"{name} must have shape [states] or [antennas, states], with 2 to {MAX_STATES:,} "
            f"states, got shape {states.shape}"
        )
    require_finite(name, states)
    one_bit = states.shape[-1] == 2 and np.all(states.real.prod(axis=-1) < 0)
    if not (states.imag.any() or one_bit):
        raise ValueError(
            f"{name} must hold each state's complex gain, but all are real; for degrees and dB "
            "pass 10**(gain_db / 20) * np.exp(1j * np.radians(phase_deg))"
        )
    return states.astype(complex)


def states_of(states: Complexes, antennas: int) -> Complexes:
    """``[antennas, states]``."""
    if states.ndim == 2 and len(states) not in (1, antennas):
        raise ValueError(
            f"phase_states must have shape [states] or [{antennas} antennas, states], "
            f"got shape {states.shape}"
        )
    return np.broadcast_to(states, (antennas, states.shape[-1]))
