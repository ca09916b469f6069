"""What `linksim design` prints and draws about a beamformer, or about a batch of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import linksim
import precoders
from linksim import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# High, because one interval per user is checked against the target.
CONFIDENCE = 0.999
# The fewest show that a method misses its target by much, and are quick in a batch or a wide band.
_DRAWS, _PLOT_DRAWS, _FEWEST_DRAWS = 100_000, 10_000, 2_000
# Entries of a band's channel times draws: about a second's work.
_MOST_WORK = 2**32
_LISTED_FAILURES = 5
_GOALS = {"fair": "proportionally fair rates", "sum": "the highest sum of rates"}

Results = Mapping[int, precoders.Design | precoders.DesignError]


@dataclass(frozen=True)
class DesignReport:
    """The text and the figure that `linksim design` gives for what it found.

    Attributes:
        found: The design, or for a batch a design or a failure for each realisation.
        errors: The impairments, in words.
        proviso: What the guarantee rests on that the user has not confirmed.
        rate_table: The design's, to name each group's step.

    Example:
        >>> np.save("h.npy", [[3, 4j]])
        >>> channel = linksim.read_channel("h.npy")
        >>> design = precoders.design(channel.h, method="non-robust", phase_std_deg=0)
        >>> DesignReport(design, channel, True, "no errors").describe().splitlines()[-2]
        'Total power: 16.02 dBm (0.04 W)'
    """

    found: precoders.Design | Sequence[precoders.Design | precoders.DesignError]
    channel: "linksim.ChannelFile"
    in_watts: bool
    errors: str
    proviso: str = ""
    rate_table: Any = None

    def describe(self) -> str:
        if isinstance(self.found, precoders.Design):
            return "\n".join(self._describe(self.found))
        return "\n".join(self._describe_batch(self._numbered(self.found)))

    def draw(self) -> "Figure":
        if isinstance(self.found, precoders.Design):
            return _draw(self.found, np.array(self.channel.users), self.in_watts)
        return _draw_batch(self._numbered(self.found), self.in_watts)

    def _numbered(self, found: Sequence[Any]) -> Results:
        return dict(zip(self.channel.realizations or (), found, strict=True))

    def _describe(self, design: precoders.Design) -> list[str]:
        """The requirement, a row per user, then the powers, where a long table leaves them."""
        users, ratio, loads = self.channel.users, _ratio(design), design.antenna_power
        outage, missed = _outage(design, _draws(design, _DRAWS), confidence=CONFIDENCE)
        # Samples may hold an offset, without which the SNR means nothing.
        kind, errors = "median", design.impairments
        if errors.samples is None or len(errors.samples) == 1:
            kind, errors = "nominal", precoders.Impairments()
        typical_db = _held_db(design, 0.5, impairments=errors)
        slack = "noise" if ratio == "SINR" and not design.budget else f"{ratio} target"
        rows = [
            f" user{'  group' * ('groups' in design.settings)}{f'{kind} {ratio}, dB':>28}"
            f"  margin, dB     outage  {CONFIDENCE:.1%} interval"
        ]
        for row, user in enumerate(users):
            estimate, lower, upper = outage.probability[row], outage.lower[row], outage.upper[row]
            shown = f"{estimate:.3g}" if estimate or not upper else f"< {upper:.2g}"
            group = f"{design.settings['groups'][row]:7}" if "groups" in design.settings else ""
            rows.append(
                f"{user:5}{group}{'gets nothing':>28}"
                if row in design.unserved
                else f"{user:5}{group}{typical_db[row]:28.2f}  {design.margin_db[row]:10.2f}  "
                f"{shown:>9}  {lower:.3g} to {upper:.3g}{'  misses the target' * bool(missed[row])}"
            )
        lines = [
            _requirement(design, design.snr_db, self.errors),
            "",
            *rows,
            f"Margin: how far a user's {slack} could rise within the method's constraint.",
            *_shifters(design, self.in_watts),
            *self._rates(design),
            "",
            f"Total power: {_power(design.power, self.in_watts)}",
            f"Most loaded antenna ({loads.argmax()}): {_power(loads.max(), self.in_watts)}",
        ]
        if sizes := design.settings.get("subarrays"):
            for k, part in enumerate(np.split(loads, np.cumsum(sizes)[:-1])):
                lines.append(f"Sub-array {k}: {_power(part.sum(), self.in_watts)}")
        if design.budget and not _goal(design):
            lines.append(f"Best {ratio} for the budget: {design.snr_db:.2f} dB")
        if nothing := ", ".join(str(users[row]) for row in design.unserved):
            lines.append(f"Not served: user {nothing} (counted from 0).")
        if design.safety or _goal(design):
            lines.append(self._verdict(design))
        if missed.any():
            lines.append(f"Not safe: {missed.sum()} of {len(users)} users miss the outage target.")
        return lines

    def _rates(self, design: precoders.Design) -> list[str]:
        if not (_goal(design) or self.rate_table):
            return []
        groups = np.array(design.settings.get("groups") or [0] * len(design.h))
        held_db = np.broadcast_to(design.snr_db, len(groups))
        steps = self.rate_table.lookup(design.rates) if self.rate_table else None
        lines = ["", f" group{f'held {_ratio(design)}, dB':>25}  bits per symbol"]
        for group, rate in enumerate(design.rates):
            step = f"  {steps[group].name}" if steps and steps[group] else ""
            lines.append(f"{group:6}{held_db[groups == group].max():25.2f}{rate:17.3f}{step}")
        each = "" if steps else f", each log2(1 + {_ratio(design)})"
        return [*lines, f"Sum of the rates: {design.rates.sum():.3f} bits per symbol{each}"]

    def _verdict(self, design: precoders.Design, where: str = "") -> str:
        if not design.safety:
            return "Not verified: the rates are estimates of what is held at the outage target."
        return (
            f"{f'Only if {self.proviso}' if self.proviso else 'Verified'}: {where}every user "
            f"{'who is served ' * bool(_goal(design) or self.rate_table)}meets the outage target, "
            f"at {design.safety.confidence:.1%} confidence."
        )

    def _describe_batch(self, results: Results) -> list[str]:
        """The spread of the powers, and the failures by their numbers in the file."""
        designs, in_watts = _designs(results), self.in_watts
        first, unit = designs[0], "dBm" if in_watts else "dB over the noise"
        rows = {
            f"Total power, {unit}": [_decibels(each.power, in_watts) for each in designs],
            f"Most loaded antenna, {unit}": [_decibels(x.peak_power, in_watts) for x in designs],
        }
        if first.budget and not _goal(first):
            rows[f"Best {_ratio(first)} for the budget, dB"] = [each.snr_db for each in designs]
        if _goal(first) or self.rate_table:
            rows["Sum of the rates, bits per symbol"] = [each.rates.sum() for each in designs]
            rows["Least rate, bits per symbol"] = [each.rates.min() for each in designs]
            rows["Users who get nothing"] = [len(each.unserved) for each in designs]
        width = max(map(len, rows))
        lines = [
            _requirement(first, np.hstack([each.snr_db for each in designs]), self.errors),
            f"Designed {len(designs)} of {len(results)} realisations.",
            "",
            " " * width + "".join(f"{word:>9}" for word in ("mean", "least", "median", "most")),
        ]
        for name, x in rows.items():
            mean = 10 * np.log10(np.mean(10 ** (np.array(x) / 10))) if "dB" in name else np.mean(x)
            spread = mean, *np.quantile(x, [0, 0.5, 1])
            lines.append(f"{name:{width}}" + "".join(f"{each:9.2f}" for each in spread))
        lines += ["The mean is of the linear values, over the realisations that have a design.", ""]
        where = f"in each of these {len(designs)}, "
        known = first.safety or _goal(first)
        lines.append(self._verdict(first, where) if known else _check_unverified(designs))
        failures = {k: x for k, x in results.items() if isinstance(x, precoders.DesignError)}
        if failures:
            lines.append(f"Failed: {len(failures)} of {len(results)} realisations, counted from 0.")
            lines += [f"  realisation {k}: {failures[k]}" for k in [*failures][:_LISTED_FAILURES]]
        if len(failures) > _LISTED_FAILURES:
            lines.append(f"  and {len(failures) - _LISTED_FAILURES} more, which --out records.")
        return lines


def _draw(design: precoders.Design, users: np.ndarray, in_watts: bool) -> "Figure":
    """A file holds no geometry, so there is no beam pattern to draw."""
    figure, (spread, load) = plots.figure(2, 1, panel_size=(8, 3), height_ratios=(2, 1))
    color, thick = plots.style(design.method)["color"], min(8, 300 / len(users))
    target_db, allowed = 0 if _goal(design) else design.snr_db, design.settings["outage"]
    draws = _draws(design, _PLOT_DRAWS)

    def level(share: Any) -> np.ndarray:
        # If every antenna fails, nothing is heard.
        above = np.maximum(_held_db(design, np.maximum(share, 1.01 / draws)) - target_db, -100)
        return np.where(np.isin(range(len(users)), design.unserved), np.nan, above)

    for share, width in (0.01, thick / 4), (0.25, thick):
        look = {"color": color, "linewidth": width, "label": f"{share:.0%} to {1 - share:.0%}"}
        spread.vlines(users, level(share), level(1 - share), **look)
    # The draws cannot place a quantile that fewer than ten of them fall below.
    if np.min(allowed) * draws >= 10:
        label = "Quantile at the outage target"
        spread.plot(users, level(allowed), "k_", markersize=1.5 * thick, label=label)
    if len(design.unserved):
        foot: Any = {"transform": spread.get_xaxis_transform(), "label": "Gets nothing"}
        spread.plot(users[[*design.unserved]], [0.04] * len(design.unserved), "kx", **foot)
    if not _goal(design):
        plots.reference(spread, y=0)
    spread.set(xlabel="User", title=f"Method {design.method}")
    spread.set_ylabel(f"{_ratio(design)}{' above its target' * (not _goal(design))}, dB")
    load.bar(range(len(design.antenna_power)), design.antenna_power, color=color)
    load.set(xlabel="Antenna", ylabel="Power, W" if in_watts else "Power / noise power")
    for panel in (spread, load):
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_batch(results: Results, in_watts: bool) -> "Figure":
    """The share of all realisations that a power serves, or in which a budget gives so much."""
    designs = _designs(results)
    figure, (panel,) = plots.figure(1, 1, panel_size=(8, 4))
    if _goal(designs[0]):
        x = sorted((each.rates.sum() for each in designs), reverse=True)
        label = "Sum of the rates within the budget, bits per symbol"
    elif designs[0].budget:
        x = sorted((each.snr_db for each in designs), reverse=True)
        label = f"{_ratio(designs[0])} guaranteed within the budget, dB"
    else:
        x = sorted(_decibels(each.power, in_watts) for each in designs)
        label = f"Total power, {'dBm' if in_watts else 'dB over the noise'}"
    shares = np.arange(len(x) + 1) / len(results)
    panel.step([x[0], *x], shares, where="post", color=plots.style(designs[0].method)["color"])
    panel.set(xlabel=label, ylabel="Share of realisations served", ylim=(0, 1.02))
    panel.set_title(f"Method {designs[0].method}: {len(x)} of {len(results)} realisations designed")
    return figure


def _held_db(design: precoders.Design, outage: Any, **instead: Any) -> np.ndarray:
    model, draws = design.model_keywords | instead, _draws(design, _PLOT_DRAWS)
    return precoders.held_snr_db(design.h, design.w, outage=outage, draws=draws, **model)


def _outage(
    design: precoders.Design, draws: int, **options: Any
) -> tuple[precoders.OutageEstimate, np.ndarray]:
    """The estimate, and which users it shows to miss a target that they were promised."""
    options |= design.model_keywords | {"snr_db": design.snr_db, "draws": draws}
    outage = precoders.outage_probability(design.h, design.w, **options)
    promised = np.isfinite(design.snr_db) & bool(design.safety or not _goal(design))
    return outage, promised & (outage.lower > design.settings["outage"])


def _draws(design: precoders.Design, most: int) -> int:
    if design.impairments.samples is not None:
        return len(design.impairments.samples)
    affordable = _MOST_WORK // design.h.size if "codeword" in design.settings else most
    return min(most, max(affordable, _FEWEST_DRAWS))


def _check_unverified(designs: Sequence[precoders.Design]) -> str:
    confidence = 1 - (1 - CONFIDENCE) / sum(each.margin_db.size for each in designs)
    options: dict[str, Any] = {"rare": False, "confidence": confidence}
    if missed := sum(_outage(each, _FEWEST_DRAWS, **options)[1].any() for each in designs):
        return f"Not safe: in {missed} or more of these, a user misses the outage target."
    return f"Not verified, but {_FEWEST_DRAWS:,} draws each show no user above the outage target."


def _requirement(design: precoders.Design, snr_db: Any, errors: str) -> str:
    settings = design.settings
    terms = [
        _goal(design) or f"{_ratio(design)} target {_span(snr_db)} dB",
        f"outage target {_span(settings['outage'])}",
        errors,
    ]
    if codeword := settings.get("codeword"):
        terms.append(f"a {codeword} codeword over {design.h.shape[1]:,} elements")
    if subbands := settings.get("subbands"):
        terms.append(f"{subbands} sub-bands")
    if groups := settings.get("groups"):
        terms.append(f"{max(groups) + 1} group{'s' * any(groups)}")
    if bits := settings.get("phase_bits"):
        terms.append(f"{bits}-bit phase shifters")
    elif "phase_states" in settings:
        terms.append("measured phase shifters")
    elif settings.get("phase_only"):
        terms.append("equal amplitudes")
    return f"Method {design.method}: {', '.join(terms)}."


def _shifters(design: precoders.Design, in_watts: bool) -> list[str]:
    table = design.settings.get("phase_states")
    if table is None and not design.settings.get("phase_only"):
        return []
    beams, lines = design.w.reshape(-1, design.h.shape[-1]), []
    codes = None if design.states is None else design.states.reshape(beams.shape)
    name = "" if codes is None else "   code" if table is None else "  state"
    for band, beam in enumerate(beams):
        lines += ["", f" antenna  phase, degrees{name}{f'  (sub-band {band})' * (len(beams) > 1)}"]
        for antenna, degrees in enumerate(np.angle(beam, deg=True).round(6) % 360):
            code = "" if codes is None else f"{codes[band, antenna]:7}"
            lines.append(f"{antenna:8}{degrees:16.2f}{code}")
    if table and codes is not None:
        gains = np.hypot(table["real"], table["imag"]) * np.ones((beams.shape[1], 1))
        drive = np.sum(abs(beams[0]) ** 2) / np.sum(gains[range(len(gains)), codes[0]] ** 2)
        lines.append(f"Into each shifter: {_power(drive, in_watts)}. The powers below leave them.")
    return lines


def _designs(results: Results) -> list[precoders.Design]:
    return [each for each in results.values() if isinstance(each, precoders.Design)]


def _goal(design: precoders.Design) -> str:
    """In words, if each group has a rate of its own."""
    return _GOALS.get(design.settings.get("maximize", ""), "")


def _ratio(design: precoders.Design) -> str:
    ratio = "SINR" if any(design.settings.get("groups") or ()) else "SNR"
    return f"effective {ratio}" if "codeword" in design.settings else ratio


def _span(values: Any) -> str:
    least, most = np.min(values), np.max(values)
    return f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"


def _decibels(power: float, in_watts: bool) -> float:
    return float(10 * np.log10(power) + 30 * in_watts)


def _power(power: float, in_watts: bool) -> str:
    if in_watts:
        return f"{_decibels(power, True):.2f} dBm ({power:.4g} W)"
    return f"{_decibels(power, False):z.2f} dB ({power:.4g} times the noise power)"
