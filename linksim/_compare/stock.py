"""The designs of a comparison. Each is made once, when it is first needed."""

from typing import Any, NamedTuple

import numpy as np

from precoders import Design, DesignError, Impairments
from precoders._shared import warn

from .designs import MethodOrFunction, comparable_design
from .points import Request


class FailedDesign(NamedTuple):
    """Which channel, which method (with its target or budget, on a sweep), and the cause."""

    channel: int
    design: str
    error: DesignError


class DesignStock:
    """The design of each channel by each method at each level of a request.

    Attributes:
        shape: The numbers of channels and of methods.
        failures: Those that could not be had, in the order in which they were tried.
    """

    def __init__(
        self,
        channels: np.ndarray,
        impairments: list[Impairments],
        methods: dict[str, MethodOrFunction],
        request: Request,
        cache: dict[Any, Any] | None,
    ) -> None:
        self.failures: list[FailedDesign] = []
        self.shape = (len(channels), len(methods))
        self._channels = channels
        self._impairments = impairments
        self._methods = list(methods.items())
        self.request = request
        self._cache = cache
        self._warned_of: set[str] = set()
        self._made: dict[tuple[int, int, float], Design | None] = {}

    def design(self, channel: int, method: int, level_db: float) -> Design | None:
        """None if the method finds no beamformer."""
        key = (channel, method, round(level_db, 9))
        if key not in self._made:
            self._made[key] = self._attempt(channel, method, level_db)
        return self._made[key]

    def of_each_method(self, level_db: float) -> list[list[Design | None]]:
        channels = range(len(self._channels))
        methods = range(len(self._methods))
        return [[self.design(channel, each, level_db) for channel in channels] for each in methods]

    def _attempt(self, channel: int, method: int, level_db: float) -> Design | None:
        name, how = self._methods[method]
        keywords = self.request.at(level_db)
        errors = {"impairments": self._impairments[channel]}
        outcome = self._cached(self._channels[channel], how, keywords | errors)
        if isinstance(outcome, Design):
            return outcome
        # Such a failure is more likely a mistake than a hard channel, so say it at once.
        if isinstance(outcome, ValueError) and name not in self._warned_of:
            self._warned_of.add(name)
            where = f" on h[{channel}]" if len(self._channels) > 1 else ""
            warn(f"{name} is counted as failed{where}: {outcome}")
        if keywords is not self.request.keywords:
            name = f"{name} at {level_db:g} dB"
        self.failures.append(FailedDesign(channel, name, outcome))
        return None

    def _cached(
        self, h: np.ndarray, method: MethodOrFunction, keywords: dict[str, Any]
    ) -> Design | DesignError:
        if self._cache is None:
            return _design_or_error(h, method, keywords)
        import joblib

        content = keywords | {"h": h, "impairments": keywords["impairments"].as_dict()}
        key = (method, joblib.hash(content))
        if key not in self._cache:
            self._cache[key] = _design_or_error(h, method, keywords)
        return self._cache[key]


def _design_or_error(
    h: np.ndarray, method: MethodOrFunction, keywords: dict[str, Any]
) -> Design | DesignError:
    try:
        return comparable_design(h, method, **keywords)
    except DesignError as error:
        return error
