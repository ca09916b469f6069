"""What `linksim design` prints about a beamformer, or about a batch of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import linksim
import precoders

from .figures import draw_batch, draw_design
from .judging import (
    CONFIDENCE,
    FEWEST_DRAWS,
    OutageCheck,
    check_outage,
    count_unsafe,
    has_own_rates,
    typical_sinr_db,
)
from .terms import in_decibels, power_in_words, power_unit, ratio_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED_FAILURES = 5
_GOALS = {"fair": "proportionally fair rates", "sum": "the highest sum of rates"}

BatchResults = Sequence[precoders.Design | precoders.DesignError]


@dataclass(frozen=True)
class DesignReport:
    """The text and the figure that `linksim design` gives for what it found.

    A design is judged under its own errors, target and noise, on draws that it has not seen.

    Attributes:
        found: The design, or for a batch a design or a failure for each realisation.
        channel: The file that it was designed for.
        in_watts: Whether powers are in watts. Otherwise they are in units of the noise power.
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

    found: precoders.Design | BatchResults
    channel: "linksim.ChannelFile"
    in_watts: bool
    errors: str
    proviso: str = ""
    rate_table: Any = None

    def describe(self) -> str:
        """Each user's SINR and outage, and the powers; for a batch, their spread and failures."""
        if isinstance(self.found, precoders.Design):
            return "\n".join(self._describe_design(self.found))
        return "\n".join(self._describe_batch(self.found))

    def draw(self) -> "Figure":
        """Each user's SINRs and each antenna's power; for a batch, the distribution of powers."""
        if isinstance(self.found, precoders.Design):
            return draw_design(self.found, np.array(self.channel.users), self.in_watts)
        return draw_batch(_designs(self.found), len(self.found), self.in_watts)

    def _describe_design(self, design: precoders.Design) -> list[str]:
        """The powers and the verdict come last, where a long table leaves them in sight."""
        users = self.channel.users
        check = check_outage(design)
        lines = [
            _requirement(design, design.snr_db, self.errors),
            "",
            *_user_table(design, users, check),
            *_shifter_table(design, self.in_watts),
            *self._rate_table(design),
            "",
            *self._powers(design),
        ]
        if design.budget and not has_own_rates(design):
            lines.append(f"Best {ratio_name(design)} for the budget: {design.snr_db:.2f} dB")
        if design.unserved:
            unserved = ", ".join(str(users[row]) for row in design.unserved)
            lines.append(f"Not served: user {unserved} (counted from 0).")
        if design.safety or has_own_rates(design):
            lines.append(self._verdict(design))
        if check.misses.any():
            lines.append(
                f"Not safe: {check.misses.sum()} of {len(users)} users miss the outage target."
            )
        return lines

    def _powers(self, design: precoders.Design) -> list[str]:
        loads = design.antenna_power
        lines = [
            f"Total power: {power_in_words(design.power, self.in_watts)}",
            f"Most loaded antenna ({loads.argmax()}): {power_in_words(loads.max(), self.in_watts)}",
        ]
        sizes = design.settings.get("subarrays") or self.channel.subarrays
        if sizes:
            for number, part in enumerate(np.split(loads, np.cumsum(sizes)[:-1])):
                lines.append(f"Sub-array {number}: {power_in_words(part.sum(), self.in_watts)}")
        return lines

    def _shows_rates(self, design: precoders.Design) -> bool:
        return has_own_rates(design) or self.rate_table is not None

    def _rate_table(self, design: precoders.Design) -> list[str]:
        if not self._shows_rates(design):
            return []
        group_of_user = np.array(design.settings.get("groups") or [0] * len(design.h))
        sinr_db = np.broadcast_to(design.snr_db, len(group_of_user))
        lines = ["", f" group{f'held {ratio_name(design)}, dB':>25}  bits per symbol"]
        for group, rate in enumerate(design.rates):
            # A user who is left out has -inf, and all others have their group's SINR.
            line = f"{group:6}{sinr_db[group_of_user == group].max():25.2f}{rate:17.3f}"
            if self.rate_table is not None and rate > 0:
                line += f"  {self.rate_table.lookup(rate).name}"
            lines.append(line)

        total = f"Sum of the rates: {design.rates.sum():.3f} bits per symbol"
        codeword = design.settings.get("codeword", "gaussian")
        if self.rate_table is not None:
            return [*lines, total]
        if codeword == "gaussian":
            return [*lines, f"{total}, each log2(1 + {ratio_name(design)})"]
        return [*lines, f"{total}, each what {codeword} carries at that {ratio_name(design)}"]

    def _verdict(self, design: precoders.Design, where: str = "") -> str:
        if not design.safety:
            return "Not verified: the rates are estimates of what is held at the outage target."
        opening = f"Only if {self.proviso}" if self.proviso else "Verified"
        who = "every user who is served" if self._shows_rates(design) else "every user"
        return (
            f"{opening}: {where}{who} meets the outage target, "
            f"at {design.safety.confidence:.1%} confidence."
        )

    def _describe_batch(self, results: BatchResults) -> list[str]:
        designs = _designs(results)
        first = designs[0]
        if first.safety or has_own_rates(first):
            verdict = self._verdict(first, where=f"in each of these {len(designs)}, ")
        else:
            verdict = _verdict_by_draws(designs)
        return [
            _requirement(first, np.hstack([design.snr_db for design in designs]), self.errors),
            f"Designed {len(designs)} of {len(results)} realisations.",
            "",
            *self._spread_table(designs),
            "The mean is of the linear values, over the realisations that have a design.",
            "",
            verdict,
            *_failures(results, numbers=self.channel.realizations or ()),
        ]

    def _spread_table(self, designs: list[precoders.Design]) -> list[str]:
        first = designs[0]
        unit = power_unit(self.in_watts)
        total_db = [in_decibels(design.power, self.in_watts) for design in designs]
        peak_db = [in_decibels(design.peak_power, self.in_watts) for design in designs]
        rows = {
            f"Total power, {unit}": _spread_of_decibels(total_db),
            f"Most loaded antenna, {unit}": _spread_of_decibels(peak_db),
        }
        if first.budget and not has_own_rates(first):
            best_db = [design.snr_db for design in designs]
            rows[f"Best {ratio_name(first)} for the budget, dB"] = _spread_of_decibels(best_db)
        if self._shows_rates(first):
            rates = [design.rates for design in designs]
            rows["Sum of the rates, bits per symbol"] = _spread([each.sum() for each in rates])
            rows["Least rate, bits per symbol"] = _spread([each.min() for each in rates])
            rows["Users who get nothing"] = _spread([len(each.unserved) for each in designs])

        width = max(map(len, rows))
        headings = "".join(f"{word:>9}" for word in ("mean", "least", "median", "most"))
        lines = [" " * width + headings]
        for name, figures in rows.items():
            lines.append(f"{name:{width}}" + "".join(f"{each:9.2f}" for each in figures))
        return lines


def _requirement(design: precoders.Design, snr_db: Any, errors: str) -> str:
    """What was asked for, with every default that was taken."""
    settings = design.settings
    if has_own_rates(design):
        goal = _GOALS[settings["maximize"]]
    else:
        goal = f"{ratio_name(design)} target {_extent(snr_db)} dB"
    terms = [goal, f"outage target {_extent(settings['outage'])}", errors]
    if settings.get("codeword"):
        elements = design.h.shape[1]
        terms.append(f"a {settings['codeword']} codeword over {elements:,} elements")
    if settings.get("subbands"):
        terms.append(f"{settings['subbands']} sub-bands")
    if settings.get("code_blocks"):
        terms.append(f"{settings['code_blocks']} code blocks")
    if settings.get("groups"):
        groups = max(settings["groups"]) + 1
        terms.append("1 group" if groups == 1 else f"{groups} groups")
    if settings.get("phase_bits"):
        terms.append(f"{settings['phase_bits']}-bit phase shifters")
    elif "phase_states" in settings:
        terms.append("measured phase shifters")
    elif settings.get("phase_only"):
        terms.append("equal amplitudes")
    return f"Method {design.method}: {', '.join(terms)}."


def _user_table(design: precoders.Design, users: Sequence[int], check: OutageCheck) -> list[str]:
    ratio = ratio_name(design)
    groups = design.settings.get("groups")
    kind, typical_db = typical_sinr_db(design)
    unserved = set(design.unserved)

    heading = " user  group" if groups else " user"
    heading += f"{f'{kind} {ratio}, dB':>28}  margin, dB     outage  {CONFIDENCE:.1%} interval"
    lines = [heading]
    for row, user in enumerate(users):
        line = f"{user:5}{groups[row]:7}" if groups else f"{user:5}"
        if row in unserved:
            line += f"{'gets nothing':>28}"
        else:
            line += f"{typical_db[row]:28.2f}  {design.margin_db[row]:10.2f}  {_outage(check, row)}"
        lines.append(line)

    # With interference, a method scales the noise: the target need not be reachable at all.
    slack = "noise" if ratio == "SINR" and not design.budget else f"{ratio} target"
    lines.append(f"Margin: how far a user's {slack} could rise within the method's constraint.")
    return lines


def _outage(check: OutageCheck, row: int) -> str:
    """A user's outage and its interval. If no draw was in outage, only a bound is known."""
    probability = check.estimate.probability[row]
    lower = check.estimate.lower[row]
    upper = check.estimate.upper[row]
    shown = f"< {upper:.2g}" if probability == 0 < upper else f"{probability:.3g}"
    text = f"{shown:>9}  {lower:.3g} to {upper:.3g}"
    return f"{text}  misses the target" if check.misses[row] else text


def _shifter_table(design: precoders.Design, in_watts: bool) -> list[str]:
    """Each antenna's phase and its shifter's setting, for weights that are phases alone."""
    measured = design.settings.get("phase_states")
    if measured is None and not design.settings.get("phase_only"):
        return []
    antennas = design.h.shape[-1]
    beams = design.w.reshape(-1, antennas)  # A row for each sub-band.
    heading = " antenna  phase, degrees"
    states = None
    if design.states is not None:
        states = design.states.reshape(beams.shape)
        heading += "   code" if measured is None else "  state"

    lines = []
    for band, beam in enumerate(beams):
        lines += ["", f"{heading}  (sub-band {band})" if len(beams) > 1 else heading]
        # Rounding first keeps a phase just below 0 from showing as 360.
        for antenna, degrees in enumerate(np.angle(beam, deg=True).round(6) % 360):
            state = "" if states is None else f"{states[band, antenna]:7}"
            lines.append(f"{antenna:8}{degrees:16.2f}{state}")

    if measured is not None and states is not None:
        # All shifters get the same drive, and w_k = sqrt(drive) * (the gain of antenna k's state).
        gains = np.hypot(measured["real"], measured["imag"])
        gains = np.broadcast_to(gains, (antennas, gains.shape[-1]))
        chosen_gains = gains[np.arange(antennas), states[0]]
        drive = np.sum(abs(beams[0]) ** 2) / np.sum(chosen_gains**2)
        lines.append(
            f"Into each shifter: {power_in_words(drive, in_watts)}. The powers below leave them."
        )
    return lines


def _verdict_by_draws(designs: Sequence[precoders.Design]) -> str:
    """For a method that verifies nothing itself."""
    unsafe = count_unsafe(designs)
    if unsafe:
        return f"Not safe: in {unsafe} or more of these, a user misses the outage target."
    return f"Not verified, but {FEWEST_DRAWS:,} draws each show no user above the outage target."


def _failures(results: BatchResults, numbers: Sequence[int]) -> list[str]:
    """The first failures, by the numbers of their realisations in the file."""
    failures = [
        f"  realisation {number}: {result}"
        for number, result in zip(numbers, results, strict=True)
        if isinstance(result, precoders.DesignError)
    ]
    if not failures:
        return []
    lines = [f"Failed: {len(failures)} of {len(results)} realisations, counted from 0."]
    lines += failures[:_LISTED_FAILURES]
    if len(failures) > _LISTED_FAILURES:
        lines.append(f"  and {len(failures) - _LISTED_FAILURES} more, which --out records.")
    return lines


def _designs(results: BatchResults) -> list[precoders.Design]:
    return [result for result in results if isinstance(result, precoders.Design)]


def _spread(values: Sequence[float]) -> list[float]:
    """The mean, the least, the median and the most."""
    return [float(np.mean(values)), *np.quantile(values, [0, 0.5, 1])]


def _spread_of_decibels(values_db: Sequence[float]) -> list[float]:
    """The same, but the mean is that of the linear values."""
    _, *quantiles = _spread(values_db)
    mean = np.mean(10 ** (np.array(values_db) / 10))
    return [10 * np.log10(mean), *quantiles]


def _extent(values: Any) -> str:
    least = np.min(values)
    most = np.max(values)
    return f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"
