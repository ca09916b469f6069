"""What `linksim design` prints and draws about a beamformer."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import precoders
from linksim import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# High, because one interval per user is checked against the target.
CONFIDENCE = 0.999
PLOT_DRAWS = 10_000


def describe(
    design: precoders.Design, users: Sequence[int], in_watts: bool, for_budget: bool
) -> str:
    """The requirement, a row per user, then the powers: last, where a long table leaves them."""
    settings = design.settings
    model = ("snr_db", "phase_std_deg", "noise_power", "phase_covariance_deg2", "per_path", "seed")
    outage = precoders.outage_probability(
        design.h, design.w, confidence=CONFIDENCE, **{name: settings[name] for name in model}
    )
    nominal_db = _snr_db(design, (design.h @ design.w).reshape(len(users), -1).sum(axis=1))
    missed = outage.lower > np.asarray(settings["outage"])
    phase = (
        f"{_span(settings['phase_std_deg'])} degrees of phase error"
        if settings["phase_covariance_deg2"] is None
        else "correlated phase errors"
    )
    lines = [
        f"Method {design.method}: SNR target {_span(design.snr_db)} dB, "
        f"outage target {_span(settings['outage'])}, {phase}.",
        "",
        f" user  nominal SNR, dB  margin, dB     outage  {CONFIDENCE:.1%} interval",
    ]
    for row, user in enumerate(users):
        estimate, lower, upper = outage.probability[row], outage.lower[row], outage.upper[row]
        shown = f"{estimate:.3g}" if estimate or not upper else f"< {upper:.2g}"
        lines.append(
            f"{user:5}  {nominal_db[row]:15.2f}  {design.margin_db[row]:10.2f}  {shown:>9}  "
            f"{lower:.3g} to {upper:.3g}{'  misses the target' * bool(missed[row])}"
        )
    busiest = np.argmax(np.abs(design.w))
    lines += [
        "Margin: how far a user's SNR target could rise before the method's constraint breaks.",
        "",
        f"Total power: {_power(design.power, in_watts)}",
        f"Most loaded antenna ({busiest}): {_power(design.peak_power, in_watts)}",
    ]
    if for_budget:
        lines.append(f"Best SNR for the budget: {design.snr_db:.2f} dB")
    if design.safety:
        lines.append(
            f"Verified: every user meets the outage target, at {design.safety.confidence:.1%} "
            "confidence."
        )
    if missed.any():
        lines.append(f"Not safe: {missed.sum()} of {len(users)} users miss the outage target.")
    return "\n".join(lines)


def draw(design: precoders.Design, users: Sequence[int], in_watts: bool) -> "Figure":
    """A file holds no geometry, so there is no beam pattern to draw."""
    figure, (spread, load) = plots.figure(2, 1, panel_size=(8, 3), height_ratios=(2, 1))
    color = plots.style(design.method)["color"]
    snr_db = sample_snr_db(design) - np.reshape(design.snr_db, (-1, 1))
    allowed = np.broadcast_to(design.settings["outage"], len(users))
    lowest, low, high, highest = np.quantile(snr_db, [0.01, 0.25, 0.75, 0.99], axis=1)
    thick = min(8, 300 / len(users))
    spread.vlines(users, lowest, highest, color=color, linewidth=thick / 4, label="1% to 99%")
    spread.vlines(users, low, high, color=color, linewidth=thick, label="25% to 75%")
    # The draws cannot place a quantile that fewer than ten of them fall below.
    if allowed.min() * PLOT_DRAWS >= 10:
        critical = [np.quantile(row, share) for row, share in zip(snr_db, allowed, strict=True)]
        label = "Quantile at the outage target"
        spread.plot(users, critical, "k_", markersize=1.5 * thick, label=label)
    plots.reference(spread, y=0)
    spread.set(xlabel="User", ylabel="SNR above its target, dB", title=f"Method {design.method}")
    load.bar(range(len(design.w)), np.abs(design.w) ** 2, color=color)
    load.set(xlabel="Antenna", ylabel="Power, W" if in_watts else "Power / noise power")
    for panel in (spread, load):
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def sample_snr_db(design: precoders.Design) -> np.ndarray:
    """``[users, PLOT_DRAWS]``: the SNR under phase errors drawn from the design's own model."""
    terms = (design.h * design.w).reshape(len(design.h), -1)
    rng = np.random.default_rng(design.settings["seed"])
    if (covariance := design.settings["phase_covariance_deg2"]) is None:
        errors_deg = rng.standard_normal((PLOT_DRAWS, terms.shape[1]))
        scales = np.broadcast_to(design.settings["phase_std_deg"], len(terms))
    else:
        size = PLOT_DRAWS, terms.shape[1] // len(covariance)
        errors_deg = rng.multivariate_normal(
            np.zeros(len(covariance)), covariance, size, check_valid="ignore"
        ).reshape(PLOT_DRAWS, -1)
        scales = np.ones(len(terms))
    received = np.empty((PLOT_DRAWS, len(terms)), complex)
    for scale in np.unique(scales):
        rotations = np.exp(1j * np.radians(scale * errors_deg))
        received[:, scales == scale] = rotations @ terms[scales == scale].T
    return _snr_db(design, received).T


def _snr_db(design: precoders.Design, received: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.abs(received) ** 2 / design.settings["noise_power"])


def _span(values: float | list[float]) -> str:
    least, most = np.min(values), np.max(values)
    return f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"


def _power(power: float, in_watts: bool) -> str:
    decibels = 10 * np.log10(power)
    if in_watts:
        return f"{decibels + 30:.2f} dBm ({power:.4g} W)"
    return f"{decibels:.2f} dB ({power:.4g} times the noise power)"
