"""From an impulse response to the channel at the carrier, or on the subcarriers of a band.

A band of width B has N subcarriers, at the offsets ``f_k = (k - N // 2) * B / N`` from the carrier,
for k from 0 to N - 1. Paths with the gains ``a_p`` and the delays ``tau_p`` give

    h_k = sum_p a_p exp(-2j pi f_k tau_p)

Here ``a_p`` is the baseband gain, which holds the carrier's phase ``exp(-2j pi f_c tau_p)``. Where
a tool stores the gains without it, the caller gives ``f_c``. Taps at the sample rate are paths with
``tau_l = l / B``, so B cancels and their band is a discrete Fourier transform.

All arrays here have the axes of ``AXES``.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from precoders._shared import as_flag, as_integer, as_scalar

from .axes import AXES, AxisPlan
from .options import as_name
from .paths import (
    delay_spread,
    find_delays,
    read_delays,
    warn_if_sites_are_aligned,
    zero_absent_paths,
)
from .refusals import Unreadable
from .source import ChosenArray
from .wording import counted

_PATH = AXES.index("path")
_SUBCARRIER = AXES.index("subcarrier")
_TAP = AXES.index("tap")
# Smaller numbers are megahertz or gigahertz by mistake.
_LEAST_BANDWIDTH_HZ = 1e3
_LEAST_CARRIER_HZ = 1e6
_NEEDS_BOTH = "a band is made from paths with both --bandwidth-hz and --subcarriers"


@dataclass(frozen=True, kw_only=True)
class BandOptions:
    """The checked keywords of ``read_channel`` that concern frequencies and delays."""

    band: bool
    bandwidth_hz: float | None
    subcarriers: int | None
    add_carrier_hz: float | None
    delays: str | None

    @classmethod
    def checked(
        cls,
        *,
        band: bool,
        bandwidth_hz: float | None,
        subcarriers: int | None,
        add_carrier_hz: float | None,
        delays: str | None,
    ) -> "BandOptions":
        if bandwidth_hz is not None and subcarriers is None:
            raise ValueError(_NEEDS_BOTH)
        if delays is not None and bandwidth_hz is None and add_carrier_hz is None:
            raise ValueError(f"--delays is for a band or for --add-carrier-hz; {_NEEDS_BOTH}")
        if subcarriers is not None:
            subcarriers = as_integer("subcarriers", subcarriers, 1)
        return cls(
            band=as_flag("band", band or False) or subcarriers is not None,
            bandwidth_hz=_as_frequency("bandwidth_hz", bandwidth_hz, _LEAST_BANDWIDTH_HZ),
            subcarriers=subcarriers,
            add_carrier_hz=_as_frequency("add_carrier_hz", add_carrier_hz, _LEAST_CARRIER_HZ),
            delays=as_name("delays", delays),
        )

    @property
    def wanted_axis(self) -> str:
        """The axis that these keywords suggest the file has, if any."""
        if self.bandwidth_hz or self.add_carrier_hz:
            return "path"
        if self.subcarriers:
            return "tap"
        return "subcarrier" if self.band else ""

    def check(self, plan: AxisPlan, hint: str) -> None:
        """Refuse keywords that do not fit the axes, which ``hint`` follows in a message."""
        axes = f"its axes are {plan}{hint}"
        has_paths = "path" in plan.names
        has_taps = "tap" in plan.names
        has_subcarriers = plan.stored.get("subcarrier", 1) > 1
        if (self.add_carrier_hz or self.delays) and not has_paths:
            raise Unreadable(f"--add-carrier-hz and --delays are for paths, but {axes}")
        if self.subcarriers:
            if has_subcarriers or not (has_paths or has_taps):
                raise Unreadable(
                    f"--subcarriers makes a band from paths or taps, but {axes}; for stored "
                    "subcarriers, leave out that and --bandwidth-hz"
                )
            if not has_taps and not self.bandwidth_hz:
                raise Unreadable(
                    f"{axes}, and {_NEEDS_BOTH}; only if they are taps at the sample rate, name "
                    "that axis tap in --axes"
                )
            if has_taps and self.bandwidth_hz and plan.count("path") > 1:
                raise Unreadable(f"{axes}; the taps of a path hold its delay: omit --bandwidth-hz")
        elif self.band and plan.count("tap") > 1:
            raise Unreadable(
                "it holds taps, not subcarriers; say how many to make of them, as in "
                "--subcarriers 48"
            )
        elif self.band and plan.count("path") > 1 and not has_subcarriers:
            raise Unreadable(
                "it holds paths, not subcarriers; say which band to make of them, as in "
                "--bandwidth-hz 20e6 --subcarriers 48"
            )


def frequency_response(
    gains: np.ndarray, plan: AxisPlan, source: ChosenArray, options: BandOptions
) -> tuple[np.ndarray, list[str]]:
    """The array on the wanted subcarriers, and notes on all that was assumed to get there."""
    notes: list[str] = []
    if "path" in plan.names:
        gains, notes = _from_paths(gains, plan, source, options)
    if "tap" in plan.names and options.subcarriers:
        per_subcarrier = max(gains.size // plan.count("tap"), plan.count("tap"))
        plan.check_size(per_subcarrier * options.subcarriers)
        gains = _band_of_taps(gains, plan.positions("tap"), options.subcarriers)
        note = (
            f"a band of {counted(options.subcarriers, 'subcarrier')} that spans the sample rate, "
            f"from {counted(plan.count('tap'), 'tap')}"
        )
        if options.bandwidth_hz:
            note += f", which are taken to be {1e9 / options.bandwidth_hz:.4g} ns apart"
        notes.append(note)
    return gains, notes


def _from_paths(
    gains: np.ndarray, plan: AxisPlan, source: ChosenArray, options: BandOptions
) -> tuple[np.ndarray, list[str]]:
    notes = []
    absent = zero_absent_paths(gains)
    if absent:
        notes.append(f"NaN on all antennas taken as no path, {counted(absent, 'time')}")

    bandwidth_hz = None if "tap" in plan.names else options.bandwidth_hz
    if not (bandwidth_hz or options.add_carrier_hz):
        # The delays are not needed, but if they can be read they may show a cause for a warning.
        if plan.count("path") > 1:
            notes.append(_carrier_note(None))
        if plan.count("site") > 1:
            with suppress(Unreadable):
                delays = read_delays(find_delays(source, None), plan, gains)
                notes += warn_if_sites_are_aligned(delays)
        return gains, notes

    stored_delays = find_delays(source, options.delays)
    delays = read_delays(stored_delays, plan, gains)
    origin = (
        f"the delays in {stored_delays.name!r}, which span up to "
        f"{delay_spread(delays) * 1e9:.4g} ns"
    )
    if options.add_carrier_hz:
        gains = gains * np.exp(-2j * np.pi * options.add_carrier_hz * delays.data)
    if bandwidth_hz and options.subcarriers:
        summed = 1 if plan.per_path else plan.count("path")
        plan.check_size(gains.size // summed * options.subcarriers)
        offsets_hz = _relative_offsets(options.subcarriers) * bandwidth_hz
        gains = _band_of_paths(gains, delays.data, offsets_hz, plan.per_path)
        notes.append(
            f"a band of {options.subcarriers} subcarriers over {bandwidth_hz / 1e6:g} MHz, "
            f"from {origin}"
        )
    else:
        notes.append(f"with {origin}")
    notes.append(_carrier_note(options.add_carrier_hz))
    return gains, notes + warn_if_sites_are_aligned(delays)


def _carrier_note(added_hz: float | None) -> str:
    if added_hz:
        return f"the carrier's phase at {added_hz / 1e9:g} GHz added to each path's gain"
    return "each path's gain assumed to hold the carrier's phase (if not, see --add-carrier-hz)"


def _relative_offsets(subcarriers: int) -> np.ndarray:
    """``f_k / B``."""
    return (np.arange(subcarriers) - subcarriers // 2) / subcarriers


def _band_of_paths(
    gains: np.ndarray, delays: np.ndarray, offsets_hz: np.ndarray, per_path: bool
) -> np.ndarray:
    """The sum is taken path by path, since all terms at once may not fit the memory."""
    offsets_hz = offsets_hz.reshape([-1 if name == "subcarrier" else 1 for name in AXES])
    terms = (
        gains.take([path], _PATH) * np.exp(-2j * np.pi * offsets_hz * delays.take([path], _PATH))
        for path in range(gains.shape[_PATH])
    )
    if per_path:
        return np.concatenate(list(terms), _PATH)
    return np.asarray(sum(terms))


def _band_of_taps(taps: np.ndarray, lags: range, subcarriers: int) -> np.ndarray:
    """``h_k = sum_l a_l exp(-2j pi l f_k / B)``."""
    transform = np.exp(-2j * np.pi * np.outer(lags, _relative_offsets(subcarriers)))
    response = np.tensordot(taps, transform, axes=(_TAP, 0))
    # The new axis takes the place of the taps, and then trades it with the single subcarrier.
    return np.moveaxis(response, -1, _TAP).swapaxes(_TAP, _SUBCARRIER)


def _as_frequency(keyword: str, value: float | None, least_hz: float) -> float | None:
    if value is None:
        return None
    return as_scalar(keyword, value, f"in Hz, at least {least_hz:,.0f}", lambda hz: hz >= least_hz)
