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
PLOT_DRAWS = 10_000
# Enough to show that an unverified method misses its target by much, and quick in a long batch.
_BATCH_DRAWS = 2_000
_LISTED_FAILURES = 5
_ENTRIES_AT_ONCE = 2**20

Results = Mapping[int, precoders.Design | precoders.DesignError]


@dataclass(frozen=True)
class DesignReport:
    """The text and the figure that `linksim design` gives for what it found.

    Attributes:
        found: The design, or for a batch a design or a failure for each realisation.
        errors: The impairments, in words.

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

    def describe(self) -> str:
        if isinstance(self.found, precoders.Design):
            return _describe(self.found, self.channel.users, self.in_watts, self.errors)
        return _describe_batch(self._numbered(self.found), self.in_watts, self.errors)

    def draw(self) -> "Figure":
        if isinstance(self.found, precoders.Design):
            return _draw(self.found, self.channel.users, self.in_watts)
        return _draw_batch(self._numbered(self.found), self.in_watts)

    def _numbered(self, found: Sequence[Any]) -> Results:
        return dict(zip(self.channel.realizations or (), found, strict=True))


def _describe(design: precoders.Design, users: Sequence[int], in_watts: bool, errors: str) -> str:
    """The requirement, a row per user, then the powers: last, where a long table leaves them."""
    outage = _outage(design, confidence=CONFIDENCE)
    nominal_db = _snr_db(design, _by_term(design)[0][None])[0]
    missed = outage.lower > np.asarray(design.settings["outage"])
    ratio, groups = _ratio(design), design.settings.get("groups")
    slack = "SNR target" if ratio == "SNR" else "noise"
    lines = [
        _requirement(design, design.snr_db, errors),
        "",
        f" user{'  group' * bool(groups)}{f'nominal {ratio}, dB':>18}  margin, dB     outage  "
        f"{CONFIDENCE:.1%} interval",
    ]
    for row, user in enumerate(users):
        estimate, lower, upper = outage.probability[row], outage.lower[row], outage.upper[row]
        shown = f"{estimate:.3g}" if estimate or not upper else f"< {upper:.2g}"
        lines.append(
            f"{user:5}{f'{groups[row]:7}' if groups else ''}{nominal_db[row]:18.2f}  "
            f"{design.margin_db[row]:10.2f}  {shown:>9}  "
            f"{lower:.3g} to {upper:.3g}{'  misses the target' * bool(missed[row])}"
        )
    lines += [
        f"Margin: how far a user's {slack} could rise within the method's constraint.",
        *_shifters(design),
        "",
        f"Total power: {_power(design.power, in_watts)}",
        f"Most loaded antenna ({_loads(design).argmax()}): {_power(design.peak_power, in_watts)}",
    ]
    if design.budget:
        lines.append(f"Best {ratio} for the budget: {design.snr_db:.2f} dB")
    if design.safety:
        lines.append(
            f"Verified: every user meets the outage target, at {design.safety.confidence:.1%} "
            "confidence."
        )
    if missed.any():
        lines.append(f"Not safe: {missed.sum()} of {len(users)} users miss the outage target.")
    return "\n".join(lines)


def _describe_batch(results: Results, in_watts: bool, errors: str) -> str:
    """The spread of the powers, and the failures by their numbers in the file."""
    designs = _designs(results)
    first, unit = designs[0], "dBm" if in_watts else "dB over the noise"
    rows = {
        f"Total power, {unit}": [_decibels(each.power, in_watts) for each in designs],
        f"Most loaded antenna, {unit}": [_decibels(each.peak_power, in_watts) for each in designs],
    }
    if first.budget:
        rows[f"Best {_ratio(first)} for the budget, dB"] = [each.snr_db for each in designs]
    width = max(map(len, rows))
    lines = [
        _requirement(first, np.hstack([each.snr_db for each in designs]), errors),
        f"Designed {len(designs)} of {len(results)} realisations.",
        "",
        " " * width + "".join(f"{word:>9}" for word in ("mean", "least", "median", "most")),
    ]
    for name, db in rows.items():
        mean = 10 * np.log10(np.mean(10 ** (np.array(db) / 10)))
        lines.append(
            f"{name:{width}}" + "".join(f"{x:9.2f}" for x in (mean, *np.quantile(db, [0, 0.5, 1])))
        )
    lines += ["The mean is of the linear values, over the realisations that have a design.", ""]
    if first.safety:
        lines.append(
            f"Verified: in each of these {len(designs)}, every user meets the outage target, at "
            f"{first.safety.confidence:.1%} confidence."
        )
    else:
        lines.append(_check_unverified(designs))
    failures = {k: each for k, each in results.items() if isinstance(each, precoders.DesignError)}
    if failures:
        lines.append(f"Failed: {len(failures)} of {len(results)} realisations, counted from 0.")
        lines += [f"  realisation {k}: {failures[k]}" for k in [*failures][:_LISTED_FAILURES]]
    if len(failures) > _LISTED_FAILURES:
        lines.append(f"  and {len(failures) - _LISTED_FAILURES} more, which --out records.")
    return "\n".join(lines)


def _draw(design: precoders.Design, users: Sequence[int], in_watts: bool) -> "Figure":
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
    spread.set(xlabel="User", ylabel=f"{_ratio(design)} above its target, dB")
    spread.set_title(f"Method {design.method}")
    load.bar(range(len(design.w)), _loads(design), color=color)
    load.set(xlabel="Antenna", ylabel="Power, W" if in_watts else "Power / noise power")
    for panel in (spread, load):
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_batch(results: Results, in_watts: bool) -> "Figure":
    """The share of all realisations that a power serves, or in which a budget gives an SNR."""
    designs = _designs(results)
    figure, (panel,) = plots.figure(1, 1, panel_size=(8, 4))
    if designs[0].budget:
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


def sample_snr_db(design: precoders.Design) -> np.ndarray:
    """``[users, PLOT_DRAWS]``: the SNR under errors drawn from the design's own impairments."""
    h, _ = _by_term(design)
    antennas, rng = len(design.w), np.random.default_rng(design.settings["seed"])
    errors = design.impairments.model(len(h), h.shape[-1] // antennas, antennas)
    gain = np.mean(np.abs(h) ** 2, axis=(1, 2))
    deviation = np.sqrt(errors.estimate_error * gain / 2)[:, None, None]
    snr_db, at_once = [], max(1, _ENTRIES_AT_ONCE // h.size)
    for start in range(0, PLOT_DRAWS, at_once):
        draws = min(at_once, PLOT_DRAWS - start)
        real, imag = errors.multipliers(rng.standard_normal((draws, 1, errors.rank)))
        true = h
        if deviation.any():
            true = h + deviation * rng.standard_normal((draws, *h.shape, 2)).view(complex)[..., 0]
        snr_db.append(_snr_db(design, true * (real + 1j * imag)[:, :, None]))
    return np.concatenate(snr_db).T


def _by_term(design: precoders.Design) -> tuple[np.ndarray, np.ndarray]:
    """h as ``[users, receive antennas, paths x antennas]``, and w to match, a column per group."""
    h, w = design.h, design.w.reshape(len(design.w), -1)
    h = h.reshape(len(h), h.shape[1] if design.settings.get("combine") else 1, -1)
    return h, np.tile(w, (h.shape[-1] // len(w), 1))


def _snr_db(design: precoders.Design, channels: np.ndarray) -> np.ndarray:
    """``[draws, users]``, for true channels shaped as :func:`_by_term` shapes h."""
    heard = np.sum(np.abs(channels @ _by_term(design)[1]) ** 2, axis=2)
    own = np.reshape(design.settings.get("groups") or 0, (-1, 1)) == range(heard.shape[-1])
    noise = np.sum(heard * ~own, axis=-1) + design.settings["noise_power"]
    # If every antenna fails, nothing is heard.
    return 10 * np.log10(np.maximum(np.sum(heard * own, axis=-1) / noise, 1e-30))


def _outage(design: precoders.Design, **options: Any) -> precoders.OutageEstimate:
    names = "snr_db", "noise_power", "per_path", "seed", "groups", "combine"
    model = {name: design.settings[name] for name in names if name in design.settings}
    return precoders.outage_probability(
        design.h, design.w, impairments=design.impairments, **model, **options
    )


def _check_unverified(designs: Sequence[precoders.Design]) -> str:
    confidence = 1 - (1 - CONFIDENCE) / sum(each.margin_db.size for each in designs)
    options = {"draws": _BATCH_DRAWS, "rare": False, "confidence": confidence}
    missed = sum(any(_outage(d, **options).lower > d.settings["outage"]) for d in designs)
    if missed:
        return f"Not safe: in {missed} or more of these, a user misses the outage target."
    return f"Not verified, but {_BATCH_DRAWS:,} draws each show no user above the outage target."


def _requirement(design: precoders.Design, snr_db: Any, errors: str) -> str:
    settings = design.settings
    terms = [
        f"{_ratio(design)} target {_span(snr_db)} dB",
        f"outage target {_span(settings['outage'])}",
        errors,
    ]
    if groups := settings.get("groups"):
        terms.append(f"{max(groups) + 1} group{'s' * any(groups)}")
    if bits := settings.get("phase_bits"):
        terms.append(f"{bits}-bit phase shifters")
    elif settings.get("phase_only"):
        terms.append("equal amplitudes")
    return f"Method {design.method}: {', '.join(terms)}."


def _shifters(design: precoders.Design) -> list[str]:
    bits = design.settings.get("phase_bits")
    if not (bits or design.settings.get("phase_only")):
        return []
    lines = ["", f" antenna  phase, degrees{'  code' * bool(bits)}"]
    for antenna, degrees in enumerate(np.angle(design.w.ravel(), deg=True).round(6) % 360):
        code = f"{round(degrees / 360 * 2**bits):6}" if bits else ""
        lines.append(f"{antenna:8}{degrees:16.2f}{code}")
    return lines


def _designs(results: Results) -> list[precoders.Design]:
    return [each for each in results.values() if isinstance(each, precoders.Design)]


def _ratio(design: precoders.Design) -> str:
    return "SINR" if any(design.settings.get("groups") or ()) else "SNR"


def _loads(design: precoders.Design) -> np.ndarray:
    return np.sum(np.abs(design.w.reshape(len(design.w), -1)) ** 2, axis=1)


def _span(values: Any) -> str:
    least, most = np.min(values), np.max(values)
    return f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"


def _decibels(power: float, in_watts: bool) -> float:
    return float(10 * np.log10(power) + 30 * in_watts)


def _power(power: float, in_watts: bool) -> str:
    if in_watts:
        return f"{_decibels(power, True):.2f} dBm ({power:.4g} W)"
    return f"{_decibels(power, False):.2f} dB ({power:.4g} times the noise power)"
