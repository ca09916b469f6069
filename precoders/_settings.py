"""The keyword arguments of a design, each declared once with its default and its check."""
# ruff: noqa: RUF009  # _setting makes a field, not a shared default.

from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, field, fields
from functools import partial
from typing import Any, Self

import numpy as np

from ._inputs import (
    as_choice,
    as_decibels,
    as_flag,
    as_groups,
    as_integer,
    as_positive,
    as_scalar,
    as_values,
)
from ._methods import TABLE
from ._model.impairments import Impairments

MAX_TRIALS = 1_000_000
MAX_PHASE_BITS = 8
BUDGETS = ("total_power", "antenna_power")

# Format 1 holds these. The others are stored only where they are in use.
_ALWAYS_STORED = {
    *("method", "snr_db", "outage", "noise_power", "per_path"),
    *("minimize", "trials", "solver", "seed"),
}


def _setting(default: Any, check: Callable[..., Any], **rule: Any) -> Any:
    """A field that becomes ``check(name, value, **rule)``."""
    return field(default=default, metadata={"check": partial(check, **rule)})


def _is_effort(values: Any) -> Any:
    return (values >= 0.1) & (values <= 100)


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
    impairments: Any = None
    phase_std_deg: InitVar[Any] = None
    phase_covariance_deg2: InitVar[Any] = None

    def __post_init__(self, *shorthand: Any) -> None:
        for each in fields(self):
            value, check = getattr(self, each.name), each.metadata.get("check")
            if check and not (value is None and each.default is None):
                setattr(self, each.name, check(each.name, value))
        self.impairments = Impairments.resolve(self.impairments, *shorthand)
        self.phase_only |= self.phase_bits is not None
        if self.total_power is not None and self.antenna_power is not None:
            raise ValueError("give exactly one of total_power and antenna_power")
        if self.budget is not None:
            self.minimize = "peak" if self.total_power is None else "total"
        if self.streams > 1 and (self.combine or self.phase_only):
            name = "combine" if self.combine else "phase_only (or phase_bits)"
            raise ValueError(f"{name} is for one group, but groups holds {self.streams}")
        self._require_within_method()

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
        return self.antenna_power if self.total_power is None else self.total_power

    def as_dict(self) -> dict[str, Any]:
        """The settings as plain Python values, fit for JSON."""
        values = {
            each.name: np.asarray(value).tolist() if isinstance(value, np.ndarray) else value
            for each in fields(self)
            for value in [getattr(self, each.name)]
            if each.name in _ALWAYS_STORED or np.ndim(value) or value != each.default
        }
        impairments = values.pop("impairments")
        return values | impairments.as_keywords()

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
                f"phase_only and phase_bits need method 'direct', got method {self.method!r}"
            )


# A design or a layer whose settings stay within these is saved as format 1, for release 0.1.0.
FORMAT_1_SETTINGS = frozenset(Settings(method="direct").as_dict())
