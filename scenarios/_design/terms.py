"""The terms and units that the text and the figures of `linksim design` share."""

import numpy as np

import precoders


def ratio_name(design: precoders.Design) -> str:
    """``SNR``, or with several groups ``SINR``; for a codeword, the effective one."""
    has_interference = any(design.settings.get("groups") or ())
    ratio = "SINR" if has_interference else "SNR"
    return f"effective {ratio}" if "codeword" in design.settings else ratio


def power_unit(in_watts: bool) -> str:
    return "dBm" if in_watts else "dB over the noise"


def in_decibels(power: float, in_watts: bool) -> float:
    """In the unit that :func:`power_unit` names."""
    if in_watts:
        return float(10 * np.log10(power / 1e-3))
    return float(10 * np.log10(power))


def power_in_words(power: float, in_watts: bool) -> str:
    decibels = in_decibels(power, in_watts)
    if in_watts:
        return f"{decibels:.2f} dBm ({power:.4g} W)"
    return f"{decibels:z.2f} dB ({power:.4g} times the noise power)"
