"""The figures of `linksim design`. A file holds no geometry, so there is no beam pattern."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import precoders
from linksim import plots

from .judging import has_own_rates, quantile_draws, sinr_quantile_db
from .terms import in_decibels, power_unit, ratio_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The draws cannot place a quantile that fewer than this many of them fall below.
_FEWEST_DRAWS_BELOW = 10
# If every antenna fails, nothing is heard. A bar then ends here.
_FLOOR_DB = -100
# Each user's bar is this many points thick, or thinner if all must share the panel's width.
_THICKEST_BAR = 8
_ALL_BARS = 300
# The mark of a user who gets nothing stands at this share of the panel's height.
_FOOT = 0.04


def draw_design(design: precoders.Design, users: np.ndarray, in_watts: bool) -> "Figure":
    """The distribution of each user's SINR, and each antenna's power.

    Args:
        users: Their numbers in the file.
    """
    figure, (sinr_panel, power_panel) = plots.figure(2, 1, panel_size=(8, 3), height_ratios=(2, 1))
    color = plots.style(design.method)["color"]
    _draw_sinrs(sinr_panel, design, users, color)
    power_panel.bar(range(len(design.antenna_power)), design.antenna_power, color=color)
    power_panel.set(xlabel="Antenna", ylabel="Power, W" if in_watts else "Power / noise power")
    for panel in (sinr_panel, power_panel):
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_sinrs(panel: "Axes", design: precoders.Design, users: np.ndarray, color: str) -> None:
    draws = quantile_draws(design)
    target_db = 0 if has_own_rates(design) else design.snr_db
    is_served = ~np.isin(range(len(users)), design.unserved)

    def above_target_db(probability: Any) -> np.ndarray:
        # At least one draw must fall below, even where there are only a few measured samples.
        probability = np.maximum(probability, 1.01 / draws)
        above = np.maximum(sinr_quantile_db(design, probability) - target_db, _FLOOR_DB)
        return np.where(is_served, above, np.nan)

    thickness = min(_THICKEST_BAR, _ALL_BARS / len(users))
    for tail, width in ((0.01, thickness / 4), (0.25, thickness)):
        panel.vlines(
            users,
            above_target_db(tail),
            above_target_db(1 - tail),
            color=color,
            linewidth=width,
            label=f"{tail:.0%} to {1 - tail:.0%}",
        )
    outage = design.settings["outage"]
    if np.min(outage) * draws >= _FEWEST_DRAWS_BELOW:
        label = "Quantile at the outage target"
        panel.plot(users, above_target_db(outage), "k_", markersize=1.5 * thickness, label=label)
    if not is_served.all():
        unserved = users[~is_served]
        foot = np.full(len(unserved), _FOOT)
        transform = panel.get_xaxis_transform()
        panel.plot(unserved, foot, "kx", transform=transform, label="Gets nothing")

    panel.set(xlabel="User", title=f"Method {plots.literal(design.method)}")
    if has_own_rates(design):
        panel.set_ylabel(f"{ratio_name(design)}, dB")
    else:
        panel.set_ylabel(f"{ratio_name(design)} above its target, dB")
        plots.reference(panel, y=0)


def draw_batch(designs: Sequence[precoders.Design], realizations: int, in_watts: bool) -> "Figure":
    """The share of all realisations that a power serves, or in which a budget gives so much."""
    first = designs[0]
    if has_own_rates(first):
        values = sorted((design.rates.sum() for design in designs), reverse=True)
        label = "Sum of the rates within the budget, bits per symbol"
    elif first.budget:
        values = sorted((design.snr_db for design in designs), reverse=True)
        label = f"{ratio_name(first)} guaranteed within the budget, dB"
    else:
        values = sorted(in_decibels(design.power, in_watts) for design in designs)
        label = f"Total power, {power_unit(in_watts)}"

    figure, (panel,) = plots.figure(1, 1, panel_size=(8, 4))
    shares = np.arange(len(designs) + 1) / realizations
    color = plots.style(first.method)["color"]
    panel.step([values[0], *values], shares, where="post", color=color)
    panel.set(xlabel=label, ylabel="Share of realisations served", ylim=(0, 1.02))
    method = plots.literal(first.method)
    panel.set_title(f"Method {method}: {len(designs)} of {realizations} realisations designed")
    return figure
