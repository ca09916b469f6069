"""The figures of ``LinkCurves``, each with its caption."""

from typing import TYPE_CHECKING, Any

import numpy as np

from linksim import plots
from linksim._shared import RATES, USERS, WORST

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BUDGET_NOTE = (
    "A user is in outage below the SINR that it was promised. One that was promised nothing counts "
    "in the mean, but not as the worst. All groups send one format, whatever their rates."
)


def draw_rate(curves: Any, name: str, who: str) -> tuple["Figure", str]:
    """One rate against the target, on the left, and against the power."""
    user = USERS.index(who)
    targets = len(curves.targets)
    has_target_panel = targets > 1  # Of a single target, the table says all.
    figure, panels = plots.figure(1, 2 if has_target_panel else 1, sharey=True)

    if has_target_panel:
        _draw_sweep(panels[0], curves, name, user, curves.targets, slice(targets))
        ratio = _ratio(curves.settings)
        label = f"{ratio[0].upper()}{ratio[1:]} target, dB"
        panels[0].set(title="Each at the power it asks for", xlabel=label)
    _draw_sweep(panels[-1], curves, name, user, curves.powers, slice(targets, None))
    panels[-1].set(title="All at equal power", xlabel=f"Transmit power, {curves.unit}")

    whose = "Worst user's" if who == "worst" else "Users' mean"
    quantity = f"{whose} {RATES[name]}"
    panels[0].set_ylabel(quantity)
    failed = dict(zip(curves.labels, curves.failed[:, curves.fixed].tolist(), strict=True))
    plots.legend(figure, failed, of=len(curves.results))
    return figure, _caption(curves, name, quantity)


def draw_column(curves: Any, name: str) -> tuple["Figure", str]:
    """The worst user's rate against the power, one column wide."""
    figure, panel = plots.column()
    _draw_sweep(panel, curves, name, WORST, curves.powers, slice(len(curves.targets), None))
    quantity = f"Worst user's {RATES[name]}"
    panel.set(xlabel=f"Transmit power, {curves.unit}", ylabel=quantity)
    panel.legend()
    return figure, f"For one column of a paper. {_caption(curves, name, quantity)}"


def _draw_sweep(
    panel: "Axes", curves: Any, name: str, user: int, x: np.ndarray, points: slice
) -> None:
    for method, label in enumerate(curves.labels):
        line = curves.lines[name][method, points, user] if _has_line(curves, name) else None
        plots.rate_curve(panel, label, x, *curves.rates[name].at(method, points, user), theory=line)
        if _shows_outage(curves, name):
            _draw_outage(panel, label, x, curves.rates["outage"].mean[method, points, user])
    if name != "ber":
        plots.reference(panel, y=curves.settings.outage)


def _draw_outage(panel: "Axes", label: str, x: np.ndarray, outage: np.ndarray) -> None:
    if len(x) == 1:  # A single point would not show as a line.
        x = x + np.array([-0.5, 0.5])
        outage = outage.repeat(2)
    plots.curve(panel, label, x, np.where(outage > 0, outage, np.nan), linestyle=":", marker="none")


def _has_line(curves: Any, name: str) -> bool:
    return bool(np.isfinite(curves.lines[name]).any())


def _shows_outage(curves: Any, name: str) -> bool:
    return name == "bler" and not curves.budgeted


def _ratio(settings: Any) -> str:
    """What the target is a target for."""
    ratio = "SINR" if getattr(settings, "groups", None) else "SNR"
    return f"effective {ratio}" if getattr(settings, "codeword", None) else ratio


def _caption(curves: Any, name: str, quantity: str) -> str:
    settings = curves.settings
    ratio = _ratio(settings)
    sentences = [f"{quantity}, with 95% intervals."]
    if _has_line(curves, name):
        sentences.append("Markers are simulated. Lines are semi-analytic, where that is accurate.")
        if settings.coderate and "SINR" in ratio:
            sentences.append("They take the interference for Gaussian noise.")
    if _shows_outage(curves, name):
        sentences.append("Dotted curves are the outage.")
    if name != "ber":
        sentences.append("The grey dotted line is the outage target.")

    if curves.budgeted:
        sentences.append(BUDGET_NOTE)
    elif name != "ber" or ratio != "SNR":
        sentences.append(f"At equal power, the {ratio} target is {settings.target_db:g} dB.")
    if np.ptp(curves.failed, axis=1).any():
        sentences.append(
            "The legend counts the failures of the table. Other points have theirs in "
            "results.csv, and are averaged over other realisations."
        )
    return " ".join([*sentences, plots.BOUNDS])
