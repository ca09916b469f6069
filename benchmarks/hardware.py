"""What each impairment and each number of phase-shifter bits costs, and what ignoring it does.

python benchmarks/hardware.py [--channels 20]
"""

from dataclasses import replace

import numpy as np
import tyro

import linksim
import precoders
from scenarios import worst_user_outage

USERS, ANTENNAS, OUTAGE, DRAWS = 8, 16, 0.1, 100_000
BASE = precoders.Impairments(phase_std_deg=5)
FURTHER = [
    {"phase_uniform_deg": 11.25},
    {"gain_std_db": 1},
    {"failure_probability": 0.02},
    {"estimate_error_db": -20},
]
# A made-up shifter: eight states over 264 degrees, with a loss that grows from 0 to 3 dB.
STATES = np.exp(1j * np.radians(np.linspace(0, 264, 8))) * 10 ** (np.linspace(0, -3, 8) / 20)


def design(h: np.ndarray, impairments: precoders.Impairments, **more: object) -> precoders.Design:
    return precoders.design(h, method="direct", outage=OUTAGE, impairments=impairments, **more)


def outage(h: np.ndarray, w: np.ndarray, impairments: precoders.Impairments) -> float:
    """The worst user's, averaged over the channels."""
    each = zip(h, w, strict=True)
    model = {"draws": DRAWS, "seed": 1, "impairments": impairments}
    return np.mean([worst_user_outage(*pair, **model)[0] for pair in each])


def safe_power_db(h: np.ndarray, w: np.ndarray) -> float:
    """The mean power into shifters set to ``w`` that just meets the target, by Monte Carlo."""
    errors = np.random.default_rng(1).normal(0, np.radians(BASE.phase_std_deg), (DRAWS, ANTENNAS))
    phasors = np.exp(1j * errors)
    least = [np.quantile(abs(phasors @ u.T), OUTAGE, axis=0).min() for u in h * w[:, None]]
    return np.mean(10 * np.log10(ANTENNAS / np.square(least)))


def main(channels: int = 20) -> None:
    h = np.array([linksim.gaussian_channel(USERS, ANTENNAS, seed=seed) for seed in range(channels)])
    ideal, base = design(h, precoders.Impairments()), design(h, BASE)

    def row(name: object, d: precoders.Design, ignoring: np.ndarray, more: str = "") -> None:
        # The shifters' losses are paid for too.
        gain = np.mean(abs(STATES[d.states]) ** 2, axis=1) if "phase_states" in d.settings else 1
        print(
            f"{name}: {np.mean(10 * np.log10(d.power / gain / ideal.power)):+.2f} dB, outage "
            f"{outage(h, d.w, d.impairments):.3f}; ignored {outage(h, ignoring, d.impairments):.2f}"
            + more,
            flush=True,
        )

    row(BASE, base, ideal.w)
    for fields in [*FURTHER, {name: x for each in FURTHER for name, x in each.items()}]:
        row(fields, design(h, replace(BASE, **fields)), base.w)
    continuous = design(h, BASE, phase_only=True)
    row(
        "equal amplitudes",
        continuous,
        base.w / abs(base.w) * np.sqrt(base.power / ANTENNAS)[:, None],
    )
    shifters = {
        f"{bits} bits": (np.exp(2j * np.pi * np.arange(2**bits) / 2**bits), {"phase_bits": bits})
        for bits in (6, 4, 3, 2, 1)
    }
    shifters["8 states"] = STATES, {"phase_states": STATES}
    for name, (states, keywords) in shifters.items():
        rounded = states[abs(np.angle(continuous.w[..., None] / states)).argmin(axis=-1)]
        cost = safe_power_db(h, rounded) - ideal.power_db.mean()
        more = f"; rounded and turned up {cost:+.2f} dB"
        row(name, design(h, BASE, **keywords), abs(continuous.w) * rounded, more)


if __name__ == "__main__":
    tyro.cli(main)
