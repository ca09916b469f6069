"""The flags of `linksim ber`: which go together, and what they ask of ``linksim.compare``."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

import linksim
import precoders
from linksim._shared import has_theory
from scenarios import (
    ArrayFlags,
    BeamformerFlags,
    ChannelFlags,
    CodewordFlags,
    ComparisonSettings,
    Default,
    GoalFlags,
    LinkFlags,
)
from scenarios._parts.pointing_flags import PointingFlags

# Unless --power-db is given, the powers are these steps from what a channel needs without errors.
POWER_STEPS_DB = (-4, -2, 0, 1, 2, 3, 4, 6)
# The steps at which a coded link is decoded, to confirm its line.
CONFIRMED_STEPS_DB = (0, 2)

_BAND_MODELS = ("umi", "uma", "rma")


@dataclass(frozen=True, kw_only=True)
class BerFlags(
    LinkFlags, PointingFlags, BeamformerFlags, CodewordFlags, GoalFlags, ComparisonSettings
):
    """The channel and the sweeps."""

    realizations: int = Default(20)
    """Channels to average. Unless given, all that --channel holds. A single channel is repeated
    with fresh errors and noise. Raising it extends a run."""
    snr_db: tuple[float, ...] | None = None
    """SNR targets, each at the power that a method asks for. None: to suit the modulation and code
    (0 to 10 for uncoded QPSK)."""
    power_db: tuple[float, ...] | None = None
    """Transmit powers, equal for all methods. In dBm with --noise-power-dbm. None: around what the
    channel needs."""
    fixed_snr_db: float | None = None
    """The SNR target of the power sweep and of the table. None: the middle of --snr-db."""
    noise_power_dbm: float | None = None
    """Noise at each receiver. None: unit noise, and powers in dB over it."""
    channel: Path | None = None
    """A channel file to simulate, in place of the array."""
    model: Literal["gaussian", "umi", "uma", "rma"] | None = None
    """Random channels in place of line of sight. gaussian has the independent CN(0, 1) entries of
    the paper, for --antennas and --users. The others draw a band from 3GPP's model, also for
    --carrier-hz, with 48 --subcarriers over a --bandwidth-hz of 17.28e6 unless given."""
    path_loss: bool = False
    """Give a 3GPP model its path loss and shadowing. Use it with --noise-power-dbm."""
    array: ArrayFlags = field(default_factory=ArrayFlags)
    reading: ChannelFlags = field(default_factory=ChannelFlags)

    def __post_init__(self) -> None:
        has_band = (
            self.model in _BAND_MODELS or self.reading.bandwidth_hz or self.reading.subcarriers
        )
        if has_band and not self.codeword:
            object.__setattr__(self, "codeword", str(self.modulation))
        if "wmmse" in self.methods and not self.maximize:  # It can only spend a budget.
            object.__setattr__(self, "maximize", "fair")
        super().__post_init__()
        self.require_distinct("snr_db", "power_db")
        self._require_one_request()
        self._require_one_channel()

    def _require_one_request(self) -> None:
        if (self.phase_only or self.phase_bits) and self.methods != ("direct",):
            raise ValueError("only direct designs phase-only weights: add --methods direct")
        has_target = self.snr_db or self.fixed_snr_db is not None
        if self.maximize and (has_target or self.minimize == "peak"):
            raise ValueError("--maximize and wmmse spend each --power-db in total, with no target")
        if not self.maximize and (self.rate_weights or self.min_rates or self.rate_table):
            raise ValueError("--rate-weights, --min-rates and --rate-table need --maximize")

    def _require_one_channel(self) -> None:
        """Refuse the flags that the chosen source of channels would ignore."""
        is_band_model = self.model in _BAND_MODELS
        if (self.path_loss or (self.codeword and not self.channel)) and not is_band_model:
            raise ValueError(
                "--path-loss needs --model umi, uma or rma, and a band needs that or --channel"
            )
        if self.has_pointing_errors and (self.channel or self.model or self.array.reflections):
            raise ValueError(
                "--attitude-std-deg and --angle-std-deg need one known direction per user, so they "
                "cannot go with --channel, --model or --reflections"
            )
        if self.model:
            used: dict[str, Any] = {"antennas": self.array.antennas, "users": self.array.users}
            if is_band_model:
                used["carrier_hz"] = self.array.carrier_hz
            reading = replace(self.reading, bandwidth_hz=None, subcarriers=None)
            if self.channel or self.array != ArrayFlags(**used) or reading != ChannelFlags():
                raise ValueError("--model places its own users: no file, angles or distances")
        elif self.channel:
            self.require_default("array", "--channel replaces the array")
        else:
            self.require_default("reading", "there is no --channel to read")

    def place(self, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        """A new channel, and the angles of its users if they are in line of sight."""
        if not self.model:
            return self.array.place(rng, in_order=bool(self.groups))
        if self.model == "gaussian":
            antennas = int(np.prod(self.array.antennas))
            return linksim.gaussian_channel(self.array.users, antennas, seed=rng), None
        band: dict[str, Any] = {
            "elements": self.reading.subcarriers,
            "bandwidth_hz": self.reading.bandwidth_hz,
        }
        h = linksim.tr38901_channel(
            self.model,
            self.array.users,
            np.squeeze(self.array.antennas).tolist(),
            carrier_hz=self.array.carrier_hz,
            path_loss=self.path_loss,
            seed=int(rng.integers(2**31)),
            **{name: value for name, value in band.items() if value is not None},
        )
        return h, None

    def with_pointing(
        self, errors: precoders.Impairments, angles_deg: np.ndarray | None
    ) -> precoders.Impairments:
        """``errors``, and the pointing errors of users at these azimuths and elevations."""
        if angles_deg is None or not self.has_pointing_errors:
            return errors
        azimuth_deg, elevation_deg = angles_deg
        geometry = linksim.pointing_errors(
            azimuth_deg,
            np.squeeze(self.array.antennas).tolist(),
            elevation_deg=elevation_deg,
            spacing_wavelengths=self.array.spacing_wavelengths,
            attitude_std_deg=self.attitude_std_deg,
            angle_std_deg=self.angle_std_deg,
            element_exponent=self.array.element_exponent,
        )
        return replace(errors, pointing=geometry.pointing)

    def request(self, level_db: float) -> dict[str, Any]:
        """What a design is asked for: that target, or the goal at that power."""
        asked = self.design_keywords | self.weight_keywords
        if not self.maximize:
            return asked | {"snr_db": level_db}
        del asked["minimize"]
        return asked | self.goal_keywords | {"total_power": 10 ** (level_db / 10)}

    def sweep_keywords(self, powers_db: np.ndarray) -> dict[str, Any]:
        """For ``linksim.compare``: the table's request, the targets, and what is simulated."""
        targets_db = np.unique([] if self.maximize else [*self.targets_db, self.target_db])
        at_targets = np.full(len(targets_db), True)
        at_powers = np.full(len(powers_db), True)
        if self.only_confirms:
            at_targets = targets_db == self.target_db
            at_powers = np.isin(POWER_STEPS_DB, CONFIRMED_STEPS_DB)
        sweep = {"snr_sweep_db": targets_db, "simulated": np.append(at_targets, at_powers)}
        if not self.maximize:
            return sweep | self.request(self.target_db)
        budgets_db = powers_db[at_powers]
        return sweep | self.request(budgets_db[len(budgets_db) // 2])

    @property
    def targets_db(self) -> np.ndarray:
        """The SNR targets of the sweep, in order."""
        return np.sort(self.snr_db) if self.snr_db else self.usual_targets_db

    @property
    def target_db(self) -> float:
        """The SNR target of the table and of the sweep of the power."""
        if self.fixed_snr_db is not None:
            return self.fixed_snr_db
        return float(self.targets_db[len(self.targets_db) // 2])

    @property
    def has_theory(self) -> bool:
        """Whether the curves get semi-analytic lines."""
        receivers = {"combine": self.reading.combine} | self.codeword_keywords
        return has_theory(linksim.BlockFormat(**self.link_keywords), receivers)

    @property
    def only_confirms(self) -> bool:
        """Decoding is slow, so a few markers confirm the line, unless the user chose the points."""
        return bool(self.coderate and self.has_theory and not (self.snr_db or self.power_db))

    @property
    def request_in_words(self) -> str:
        """For a title."""
        parts = [self.impairments_in_words, *self.weights_in_words]
        if self.reading.combine:
            parts.append("receivers combine their antennas")
        if self.subbands:
            parts.append(f"{self.subbands} sub-bands")
        if self.code_blocks:
            parts.append(f"{self.code_blocks} code blocks")
        if self.maximize:
            parts.append(f"goal: {self.maximize}")
        return "; ".join([*parts, f"outage target {self.outage:g}"])

    @property
    def provisos(self) -> list[str]:
        """For the notes of a report."""
        return [f"This assumes that {self.proviso}."] if self.proviso else []
