"""The keyword arguments of a design, each declared once with its default and its check."""
# ruff: noqa: RUF009  # _setting makes a field, not a shared default.

from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, field, fields
from functools import partial
from typing import Any, Self

import numpy as np

from precoders._base.inputs import (
    as_choice,
    as_decibels,
    as_flag,
    as_groups,
    as_integer,
    as_positive,
    as_scalar,
    as_values,
    channel_axes,
)
from precoders._methods import GOALS, TABLE
from precoders._model.elements import as_sizes
from precoders._model.impairments import Impairments
from precoders._model.information import CODEWORDS
from precoders._model.rates import Rates, as_rate_table
from precoders._model.shifters import as_states, ideal_states, states_of

MAX_TRIALS = 1_000_000
MAX_PHASE_BITS = 8
BUDGETS = ("total_power", "antenna_power", "subarray_power")
ONE_BUDGET = "give exactly one of total_power and antenna_power, or subarray_power"
# A codeword's outage is verified by counting alone.
RAREST_CODEWORD_OUTAGE = 1e-3

# Format 1 holds these. The others are stored only where they are in use.
_ALWAYS_STORED = {
    *("method", "snr_db", "outage", "noise_power", "per_path"),
    *("minimize", "trials", "solver", "seed"),
}


_NEW_IN_FORMAT_2 = {"groups", "combine", "phase_only", "phase_bits", "effort", "impairments"}


def _setting(default: Any, check: Callable[..., Any], **rule: Any) -> Any:
    """A field that becomes ``check(name, value, **rule)``."""
    return field(default=default, metadata={"check": partial(check, **rule)})


def _is_effort(values: Any) -> Any:
    return (values >= 0.1) & (values <= 100)


def _as_floors(name: str, value: Any) -> Any:
    return as_values(name, value, "from 0 to 50 bits per symbol", lambda x: (x >= 0) & (x <= 50))


def _as_solver(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be the name of a CVXPY solver, got {value!r}")
    return value


@dataclass(kw_only=True, eq=False)
class Settings:
    """Checked as far as they can be without a channel. See :func:`precoders.design`."""

    method: str = _setting("", as_choice, choices=TABLE)
    snr_db: Any = _setting(0.0, as_decibels)
    outage: Any = 0.1
    noise_power: Any = _setting(1.0, as_positive)
    per_path: bool = _setting(False, as_flag)
    minimize: str = _setting("total", as_choice, choices=("total", "peak"))
    trials: int = _setting(1000, as_integer, least=1, most=MAX_TRIALS)
    solver: str = _setting("SCS", _as_solver)
    seed: int = _setting(0, as_integer, least=0)
    groups: Any = _setting(None, as_groups)
    combine: bool = _setting(False, as_flag)
    phase_only: bool = _setting(False, as_flag)
    phase_bits: int | None = _setting(None, as_integer, least=1, most=MAX_PHASE_BITS)
    effort: float = _setting(1.0, as_scalar, rule="from 0.1 to 100", holds=_is_effort)
    total_power: Any = _setting(None, as_positive)
    antenna_power: Any = _setting(None, as_positive)
    subarray_power: Any = _setting(None, as_positive)
    subarrays: Any = _setting(None, as_sizes)
    codeword: str | None = _setting(None, as_choice, choices=CODEWORDS)
    subbands: Any = _setting(None, as_sizes)
    maximize: str | None = _setting(None, as_choice, choices=GOALS)
    rate_weights: Any = _setting(None, as_positive)
    min_rates: Any = _setting(None, _as_floors)
    rate_table: Any = _setting(None, as_rate_table)
    phase_states: Any = _setting(None, as_states)
    impairments: Any = None
    phase_std_deg: InitVar[Any] = None
    phase_covariance_deg2: InitVar[Any] = None

    def __post_init__(self, *shorthand: Any) -> None:
        for each in fields(self):
            value, check = getattr(self, each.name), each.metadata.get("check")
            if check and not (value is None and each.default is None):
                setattr(self, each.name, check(each.name, value))
        self.impairments = Impairments.resolve(self.impairments, *shorthand)
        self.phase_only |= self.phase_bits is not None or self.phase_states is not None
        if self.budget is not None:
            self.minimize = "peak" if self.total_power is None else "total"
            if (goal := self.maximize or TABLE[self.method].goals[0]) != "worst":
                self.maximize = goal
        self._require_agreement()
        self._require_within_method()
        # None stands for "worst", which older releases then read too.
        self.maximize = None if self.maximize == "worst" else self.maximize

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> Self:
        """From those of a function's ``locals()`` that are settings."""
        names = cls.__dataclass_fields__.keys() & arguments.keys()
        return cls(**{name: arguments[name] for name in names})

    @property
    def streams(self) -> int:
        return 1 if self.groups is None else int(self.groups.max()) + 1

    @property
    def budget(self) -> Any:
        """The limit on the power that ``minimize`` names, in whose place ``snr_db`` is sought."""
        return next((x for name in BUDGETS if (x := getattr(self, name)) is not None), None)

    @property
    def for_rates(self) -> bool:
        """Whether each group gets an SINR of its own."""
        return self.maximize in ("fair", "sum")

    @property
    def rates(self) -> Rates:
        return Rates.of(self.streams, self.rate_weights, self.min_rates, self.rate_table)

    @property
    def layout(self) -> tuple[bool, bool, bool]:
        """Which of its optional axes a channel has, as ``channel_axes`` takes them."""
        return self.per_path, self.combine, self.codeword is not None

    @property
    def axes(self) -> tuple[str, ...]:
        return channel_axes(*self.layout)

    def states(self, antennas: int) -> np.ndarray | None:
        """``[antennas, states]``: the gains that the phase shifters can take."""
        states = ideal_states(self.phase_bits) if self.phase_bits else self.phase_states
        return None if states is None else states_of(states, antennas)

    def as_dict(self) -> dict[str, Any]:
        """The settings as plain Python values, fit for JSON."""
        values = {
            each.name: _plain(value)
            for each in fields(self)
            for value in [getattr(self, each.name)]
            if each.name in _ALWAYS_STORED or np.ndim(value) or value != each.default
        }
        impairments = values.pop("impairments")
        return values | impairments.as_keywords()

    def _require_agreement(self) -> None:
        given = {name for name, value in vars(self).items() if value is not None}
        if len(given & {*BUDGETS}) > 1:
            raise ValueError(ONE_BUDGET)
        if {"phase_bits", "phase_states"} <= given:
            raise ValueError("give phase_bits or phase_states, not both")
        if self.streams > 1 and (self.combine or self.phase_only):
            name = "combine" if self.combine else "phase_only (or phase_bits, or phase_states)"
            raise ValueError(f"{name} is for one group, but groups holds {self.streams}")
        sites = self.minimize == "peak" and self.antenna_power is None
        for name, (met, needed) in {
            "subbands": (self.codeword, "a codeword"),
            "subarray_power": (self.subarrays, "subarrays, their numbers of antennas"),
            "subarrays": (sites, "subarray_power, or minimize='peak' (see subarray_covariance)"),
            "maximize": (self.budget is not None, f"a budget: one of {', '.join(BUDGETS)}"),
            "rate_weights": (self.for_rates, "maximize='fair' or 'sum'"),
            "min_rates": (self.for_rates, "maximize='fair' or 'sum'"),
        }.items():
            if name in given and not met:
                raise ValueError(f"{name} needs {needed}")
        if self.subarrays and not np.ndim(self.subarrays):
            raise ValueError(f"subarrays must list each one's antennas, got {self.subarrays}")
        _ = self.rates

    def _require_within_method(self) -> None:
        method = TABLE[self.method]
        least, most = method.outage_range
        span = f"{'[' if least else '('}{least:g}, {most:g}{']' if most < 1 else ')'}"
        self.outage = as_values(
            "outage",
            self.outage,
            f"in {span} for method {self.method!r}",
            lambda x: (x > 0) & (x < 1) & (x >= least) & (x <= most),
        )
        if method.only_gaussian and self.impairments != self.impairments.gaussian_part():
            raise ValueError(
                f"method {self.method!r} models Gaussian phase errors only, got "
                f"{self.impairments}; use 'direct' or 'margin', or design for its gaussian_part()"
            )
        if self.phase_only and not method.phase_only:
            raise ValueError(
                "phase_states, phase_only and phase_bits need method 'direct', got method "
                f"{self.method!r}"
            )
        if self.budget is None and "worst" not in method.goals:
            raise ValueError(
                f"method {self.method!r} promises no outage at a target: give it a budget "
                "(design_for_budget), or use 'direct'"
            )
        if (self.maximize or "worst") not in method.goals:
            raise ValueError(
                f"method {self.method!r} takes maximize={' or '.join(map(repr, method.goals))}, "
                f"got {self.maximize!r}; use 'direct'"
            )
        if self.min_rates is not None and self.min_rates.any() and "worst" not in method.goals:
            raise ValueError(f"method {self.method!r} cannot guarantee min_rates; use 'direct'")
        if self.codeword and not method.budget:
            raise ValueError(
                f"codeword needs method 'direct', 'margin' or 'wmmse', got {self.method!r}"
            )
        if self.codeword and self.outage.min() < RAREST_CODEWORD_OUTAGE:
            raise ValueError(
                f"with a codeword, outage must be at least {RAREST_CODEWORD_OUTAGE:g}, got "
                f"{self.outage.min():g}; a design per element goes down to 1e-08"
            )


def format_version(keywords: Mapping[str, Any]) -> int:
    """The oldest stored format that holds these plain settings, so that old releases read most."""
    new = keywords.keys() - _ALWAYS_STORED - {"phase_std_deg", "phase_covariance_deg2"}
    if new - _NEW_IN_FORMAT_2 - {*BUDGETS[:2]}:
        return 3
    return 2 if new else 1


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value.tolist()
