"""The keyword arguments of a design, each declared once with its default and its check."""

from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, field, fields
from functools import partial
from typing import Any, Self

import numpy as np

from ._impairments import Impairments
from ._inputs import as_choice, as_decibels, as_flag, as_integer, as_positive, as_values
from ._methods import TABLE

MAX_TRIALS = 1_000_000


def _setting(default: Any, check: Callable[..., Any], **rule: Any) -> Any:
    """A field that becomes ``check(name, value, **rule)``."""
    return field(default=default, metadata={"check": partial(check, **rule)})


def _as_solver(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be the name of a CVXPY solver, got {value!r}")
    return value


@dataclass(kw_only=True, eq=False)
class Settings:
    """Checked as far as they can be without a channel. See :func:`precoders.design`."""

    method: str = _setting(None, as_choice, choices=TABLE)
    snr_db: Any = _setting(0.0, as_decibels)
    outage: Any = 0.1
    noise_power: Any = _setting(1.0, as_positive)
    per_path: bool = _setting(False, as_flag)
    minimize: str = _setting("total", as_choice, choices=("total", "peak"))
    trials: int = _setting(1000, as_integer, least=1, most=MAX_TRIALS)
    solver: str = _setting("SCS", _as_solver)
    seed: int = _setting(0, as_integer, least=0)
    impairments: Any = None
    phase_std_deg: InitVar[Any] = None
    phase_covariance_deg2: InitVar[Any] = None

    def __post_init__(self, *shorthand: Any) -> None:
        for each in fields(self):
            if check := each.metadata.get("check"):
                setattr(self, each.name, check(each.name, getattr(self, each.name)))
        self.impairments = Impairments.resolve(self.impairments, *shorthand)
        least, most = TABLE[self.method].outage_range
        span = f"{'[' if least else '('}{least:g}, {most:g}{']' if most < 1 else ')'}"
        self.outage = as_values(
            "outage",
            self.outage,
            f"in {span} for method {self.method!r}",
            lambda x: (x > 0) & (x < 1) & (x >= least) & (x <= most),
        )

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> Self:
        """From those of a function's ``locals()`` that are settings."""
        return cls(
            **{name: arguments[name] for name in cls.__dataclass_fields__ & arguments.keys()}
        )

    def as_dict(self) -> dict[str, Any]:
        """The settings as plain Python values, fit for JSON."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        values |= values.pop("impairments").as_keywords()
        return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in values.items()}
