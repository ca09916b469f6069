"""The keyword arguments of a design, each declared once with its default and its check."""
# ruff: noqa: RUF009  # `setting` makes a field, not a shared default.

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from precoders._base.inputs import (
    Reals,
    as_choice,
    as_decibels,
    as_flag,
    as_integer,
    as_positive,
    as_scalar,
    as_values,
)
from precoders._methods import FUNCTION_PREFIX, GOALS, TABLE, Method, method_named
from precoders._model.downlink_settings import DownlinkSettings, setting
from precoders._model.elements import as_sizes
from precoders._model.rate_tables import as_rate_table, for_codeword
from precoders._model.rates import Rates
from precoders._model.shifters import as_states, ideal_states, states_of
from precoders._model.targets import PerChannel

from .formats import ALWAYS_STORED

MAX_TRIALS = 1_000_000
MAX_PHASE_BITS = 8
BUDGETS = ("total_power", "antenna_power", "subarray_power")
ONE_BUDGET = "give exactly one of total_power and antenna_power, or subarray_power"
# A codeword's outage is verified by counting alone, so it cannot be very rare.
RAREST_CODEWORD_OUTAGE = 1e-3

_PER_USER = ("snr_db", "outage", "noise_power", "groups")


def _as_method(name: str, value: Any) -> str:
    if isinstance(value, str) and (value in TABLE or value.startswith(FUNCTION_PREFIX)):
        return value
    raise ValueError(
        f"{name} must be one of {', '.join(map(repr, TABLE))}, or a function from a channel to a "
        f"beamformer, got {value!r}"
    )


def _as_snr_targets(name: str, value: Any) -> Reals:
    if isinstance(value, PerChannel):
        raise ValueError(
            f"{name} holds one target for each channel of a batch, but a design takes a scalar or "
            "one value per user; design each channel on its own"
        )
    return as_decibels(name, value)


def _as_effort(name: str, value: Any) -> float:
    return as_scalar(name, value, "from 0.1 to 100", lambda x: (x >= 0.1) & (x <= 100))


def _as_min_rates(name: str, value: Any) -> Reals:
    return as_values(name, value, "from 0 to 50 bits per symbol", lambda x: (x >= 0) & (x <= 50))


def _as_solver(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be the name of a CVXPY solver, got {value!r}")
    return value


@dataclass(kw_only=True, eq=False)
class Settings(DownlinkSettings):
    """What is asked of a design, on a downlink. :func:`precoders.design` explains each keyword.

    A caller's own method is kept in ``function``, and ``method`` then names it, as in
    ``"function:mine"``. Only that name is stored, so ``function`` is None in a reopened design.
    """

    method: Any = setting("", _as_method)
    function: Callable[[Any], Any] | None = None

    # The promise to each user.
    snr_db: Any = setting(0.0, _as_snr_targets)
    outage: Any = 0.1

    # The power that is minimised, or else the budget and the goal within it.
    minimize: str = setting("total", as_choice, choices=("total", "peak"))
    subarrays: Any = setting(None, as_sizes)
    total_power: Any = setting(None, as_positive)
    antenna_power: Any = setting(None, as_positive)
    subarray_power: Any = setting(None, as_positive)
    maximize: str | None = setting(None, as_choice, choices=GOALS)
    rate_weights: Any = setting(None, as_positive)
    min_rates: Any = setting(None, _as_min_rates)
    rate_table: Any = setting(None, as_rate_table)

    # The phase shifters.
    phase_only: bool = setting(False, as_flag)
    phase_bits: int | None = setting(None, as_integer, least=1, most=MAX_PHASE_BITS)
    phase_states: Any = setting(None, as_states)

    # How the method works.
    effort: float = setting(1.0, _as_effort)
    trials: int = setting(1000, as_integer, least=1, most=MAX_TRIALS)
    solver: str = setting("SCS", _as_solver)
    seed: int = setting(0, as_integer, least=0)

    def __post_init__(self, phase_std_deg: Any, phase_covariance_deg2: Any) -> None:
        if callable(self.method):
            self.function = self.method
            self.method = FUNCTION_PREFIX + _name_of(self.method)
        self.codeword, self.rate_table = for_codeword(self.codeword, self.rate_table)
        super().__post_init__(phase_std_deg, phase_covariance_deg2)

        if self.phase_bits is not None or self.phase_states is not None:
            self.phase_only = True
        if self.budget is not None:
            self.minimize = "peak" if self.total_power is None else "total"
            self.maximize = self.maximize or self.abilities.goals[0]
        self._require_agreement()
        self._require_outage_in_range()
        self._require_within_method()
        # "worst" is stored as None, so that releases from before there were goals can read it.
        if self.maximize == "worst":
            self.maximize = None

    @property
    def abilities(self) -> Method:
        """The method's row in the table of methods."""
        return method_named(self.method)

    @property
    def budget(self) -> Any:
        """The limit on the power that ``minimize`` names; None in a design for a target."""
        for name in BUDGETS:
            if getattr(self, name) is not None:
                return getattr(self, name)
        return None

    @property
    def for_rates(self) -> bool:
        """Whether each group gets an SINR of its own."""
        return self.maximize in ("fair", "sum")

    @property
    def rates(self) -> Rates:
        return Rates.of(
            self.streams, self.rate_weights, self.min_rates, self.rate_table, self.codeword
        )

    def states(self, antennas: int) -> np.ndarray | None:
        """``[antennas, states]``: the gains that the phase shifters can take, if there are any."""
        if self.phase_bits is not None:
            return states_of(ideal_states(self.phase_bits), antennas)
        if self.phase_states is not None:
            return states_of(self.phase_states, antennas)
        return None

    def as_dict(self) -> dict[str, Any]:
        """The stored form: plain Python values, without most of those at their default."""
        values = {}
        for each in fields(self):
            if each.name in ("function", "impairments"):
                continue
            value = getattr(self, each.name)
            is_default = np.ndim(value) == 0 and value == each.default
            if each.name in ALWAYS_STORED or not is_default:
                values[each.name] = _plain(value)
        return values | self.impairments.as_keywords()

    def for_design(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The stored form in the two parts that a ``Design`` shows: its settings and its budget."""
        values = self.as_dict()
        budget = {name: values.pop(name) for name in BUDGETS if name in values}
        if self.for_rates:
            del values["snr_db"]
        return values, budget

    def per_user_lengths(self) -> dict[str, int]:
        """The length of each setting, the impairments' too, that has a value for each user."""
        lengths = {}
        for name in _PER_USER:
            if np.ndim(getattr(self, name)):
                lengths[name] = len(getattr(self, name))
        return lengths | self.impairments._per_user_lengths()

    def repeated(self, times: int) -> Self:
        """For a channel in which each user stands ``times`` times in a row."""
        values: dict[str, Any] = {}
        for name in _PER_USER:
            if np.ndim(getattr(self, name)):
                values[name] = np.repeat(getattr(self, name), times)
        return replace(self, impairments=self.impairments._repeated(times), **values)

    def _require_agreement(self) -> None:
        """Refuse keywords that contradict each other, or that would have no effect."""
        if sum(getattr(self, name) is not None for name in BUDGETS) > 1:
            raise ValueError(ONE_BUDGET)
        if self.maximize is not None and self.budget is None:
            raise ValueError(f"maximize needs a budget: one of {', '.join(BUDGETS)}")
        for name in ("rate_weights", "min_rates"):
            if getattr(self, name) is not None and not self.for_rates:
                raise ValueError(f"{name} needs maximize='fair' or 'sum'")
        # This raises unless the weights and the floors fit the groups and the table.
        _ = self.rates

        if self.phase_bits is not None and self.phase_states is not None:
            raise ValueError("give phase_bits or phase_states, not both")
        if self.phase_only and self.streams > 1:
            raise ValueError(
                "phase_only (or phase_bits, or phase_states) is for one group, but groups holds "
                f"{self.streams}"
            )

        if self.subarrays is None:
            if self.subarray_power is not None:
                raise ValueError("subarray_power needs subarrays, their numbers of antennas")
        elif self.minimize != "peak" or self.antenna_power is not None:
            raise ValueError(
                "subarrays needs subarray_power, or minimize='peak' (see subarray_covariance)"
            )
        elif np.ndim(self.subarrays) == 0:
            raise ValueError(f"subarrays must list each one's antennas, got {self.subarrays}")

    def _require_outage_in_range(self) -> None:
        least, most = self.abilities.outage_range
        # An outage of exactly 0 or 1 is never allowed.
        opening = "[" if least > 0 else "("
        closing = "]" if most < 1 else ")"
        self.outage = as_values(
            "outage",
            self.outage,
            f"in {opening}{least:g}, {most:g}{closing} for method {self.method!r}",
            lambda x: (x > 0) & (x < 1) & (x >= least) & (x <= most),
        )
        if self.codeword and self.outage.min() < RAREST_CODEWORD_OUTAGE:
            raise ValueError(
                f"with a codeword, outage must be at least {RAREST_CODEWORD_OUTAGE:g}, got "
                f"{self.outage.min():g}; a design per element goes down to 1e-08"
            )

    def _require_within_method(self) -> None:
        can = self.abilities
        method = f"method {self.method!r}"
        if can.only_gaussian and not self.impairments._is_gaussian:
            raise ValueError(
                f"{method} models Gaussian phase errors only, got {self.impairments}; use 'direct' "
                "or 'margin', or design for its gaussian_fit() or gaussian_part()"
            )
        if self.phase_only and not can.phase_only:
            raise ValueError(
                f"phase_states, phase_only and phase_bits need method 'direct', got {method}"
            )
        if self.codeword and not can.budget:
            able = [repr(name) for name, row in TABLE.items() if row.budget]
            raise ValueError(
                f"codeword needs method {', '.join(able)} or a function, got {self.method!r}"
            )
        if self.combine and self.streams > 1 and not can.lmmse:
            able = [repr(name) for name, row in TABLE.items() if row.lmmse]
            raise ValueError(
                "combine with several groups means LMMSE receivers, which needs method "
                f"{', '.join(able)} or a function, got {self.method!r}"
            )
        if self.budget is None and "worst" not in can.goals:
            raise ValueError(
                f"{method} promises no outage at a target: give it a budget (design_for_budget), "
                "or use 'direct'"
            )
        if self.budget is None and can.flat_target:
            self._require_flat_target(method)
        if (self.maximize or "worst") not in can.goals:
            raise ValueError(
                f"{method} takes maximize={' or '.join(map(repr, can.goals))}, "
                f"got {self.maximize!r}; use 'direct'"
            )
        if self.rates.least.any() and not can.verified:
            raise ValueError(f"{method} cannot guarantee min_rates; use 'direct'")

    def _require_flat_target(self, method: str) -> None:
        advice = "give it a budget (design_for_budget), or use 'direct'"
        if self.streams > 1 or self.codeword:
            raise ValueError(f"{method} takes snr_db only for one group and no codeword: {advice}")
        if self.outage.min() < RAREST_CODEWORD_OUTAGE:
            raise ValueError(
                f"{method} takes snr_db only with an outage of at least "
                f"{RAREST_CODEWORD_OUTAGE:g}, got {self.outage.min():g}: {advice}"
            )


def _name_of(function: Any) -> str:
    # A functools.partial keeps its function in `func`, and an object has only its class's name.
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value.tolist()
