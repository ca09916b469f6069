"""Groups of flags that several commands share. A settings class derives from those it wants."""

import sys
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

import linksim
import precoders
from precoders._shared import Settings, method_named

from .._runner.methods import load_method
from .._runner.settings import Flags, RunSettings
from .designs import MAX_DRAWS

# A channel whose mean gain is below this has a real path loss, and needs a real noise power.
_PHYSICAL_GAIN_DB = -40


@dataclass(frozen=True, kw_only=True)
class DesignFlags(Flags):
    """Designs: the outage that they must meet, and how long they search.

    Example:
        >>> DesignFlags(outage=0.01).design_keywords
        {'outage': 0.01, 'trials': 1000, 'effort': 1.0}
    """

    outage: float = 0.1
    """Allowed probability of missing the SNR target. It applies to each user."""
    trials: int = 1000
    """Candidates drawn to round a relaxation."""
    effort: float = 1.0
    """How long `direct` searches, from 0.1 to 100. More can save power."""

    def require_runnable(self) -> None:
        super().require_runnable()
        # The library checks the values, here before anything is read or written.
        for method in self._methods_to_check():
            Settings(method=method, **self.design_keywords)

    @property
    def design_keywords(self) -> dict[str, Any]:
        """These flags, for ``precoders.design``."""
        return {"outage": self.outage, "trials": self.trials, "effort": self.effort}

    def warn_if_noise_is_missing(self, h: np.ndarray) -> None:
        """Warn if a channel from a file has a real path loss, and there is no --noise-power-dbm."""
        if getattr(self, "noise_power_dbm", None) is not None or not np.any(h):
            return
        gain_db = 10 * np.log10(np.mean(np.abs(h).astype(float) ** 2))
        if gain_db < _PHYSICAL_GAIN_DB:
            print(
                f"Warning: the channel's mean gain is {gain_db:.0f} dB, as with a real path loss, "
                "but the noise power is 1, so powers are in dB over the noise. "
                "Add --noise-power-dbm to get them in dBm.",
                file=sys.stderr,
            )

    def _methods_to_check(self) -> list[str]:
        """Each method has its own range of outages. Those that need a budget are checked later."""
        chosen = getattr(self, "methods", None) or [getattr(self, "method", None)]
        return [each for each in chosen if each in precoders.METHODS] or ["non-robust"]


@dataclass(frozen=True, kw_only=True)
class ComparisonSettings(DesignFlags, RunSettings):
    """The methods to compare.

    This is the base of the settings of a scenario that compares design methods.

    Example:
        >>> ComparisonSettings(methods=("tb", "direct")).method_table
        {'tb': 'tb', 'direct': 'direct'}
    """

    methods: tuple[str, ...] = ("non-robust", "ga", "tb", "ga-conservative", "margin", "direct")
    """Methods to compare, yours as FILE.py:FUNCTION. That function takes a channel and returns a
    beamformer of any scale; package.module:FUNCTION works too. There are also rzf, regularised
    zero-forcing, and gradient, which is fast and verifies nothing."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_methods(precoders.ALL_METHODS)
        has_budget = hasattr(self, "maximize")
        for method in self.methods:
            needs_budget = (
                method in precoders.ALL_METHODS and "worst" not in method_named(method).goals
            )
            if needs_budget and not has_budget:
                raise ValueError(f"{method} spends a power budget: see linksim ber --maximize")

    def require_runnable(self) -> None:
        super().require_runnable()
        if hasattr(self, "draws"):
            self.require_at_most(draws=MAX_DRAWS)

    @property
    def method_table(self) -> dict[str, Any]:
        """Each of --methods as it was typed, with the name or function for ``linksim.compare``.

        It imports the user's files, which ``summarize`` should not do.
        """
        return {method: load_method(method) for method in self.methods}


@dataclass(frozen=True, kw_only=True)
class BeamformerFlags(Flags):
    """The transmitter: what it sends, and what its weights may be.

    Example:
        >>> BeamformerFlags(groups=(2,)).group_of(users=5).tolist()
        [0, 0, 0, 1, 1]
    """

    minimize: Literal["total", "peak"] = "total"
    """The total power, or that of the most loaded antenna."""
    groups: tuple[int, ...] = ()
    """Send each group of users its own stream. Targets are then SINRs. Give a number of groups, to
    split the users in their order, or each user's group, from 0."""
    phase_only: bool = False
    """Give all antennas the same amplitude. For `direct` with one group."""
    phase_bits: int | None = None
    """Also set their phases with shifters of this many bits, 1 to 8."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(groups=0 if self._group_count is None else 1)

    def require_runnable(self) -> None:
        super().require_runnable()
        Settings(method="direct", phase_bits=self.phase_bits)

    def group_of(self, users: int) -> np.ndarray | None:
        """Each user's group, or None without --groups."""
        if not self.groups:
            return None
        count = self._group_count
        if count is not None and count <= users:
            return np.arange(users) * count // users
        if count is None and len(self.groups) == users:
            return np.array(self.groups)
        raise ValueError(
            f"--groups takes a number of groups up to the {users} users, or a group for each "
            f"of them; got {' '.join(map(str, self.groups))}"
        )

    def groups_in(self, file: "linksim.ChannelFile") -> np.ndarray:
        """The group of each user in ``file.h``.

        A list of groups is about all the users in the file. A count splits those who were picked,
        blocked ones included, so that a user's group does not depend on who else is blocked.
        """
        if self._group_count is None:
            numbered = list(range(file.users_in_file))
        else:
            numbered = sorted({*file.users, *file.blocked})
        group_of_numbered = np.asarray(self.group_of(len(numbered)))
        groups = group_of_numbered[np.searchsorted(numbered, file.users)]
        # A whole group may have been left out, and the others are then numbered anew.
        _, renumbered = np.unique(groups, return_inverse=True)
        return renumbered

    @property
    def weight_keywords(self) -> dict[str, Any]:
        """The flags other than --groups, for ``precoders.design``."""
        if self.phase_only or self.phase_bits:
            return {"minimize": self.minimize, "phase_only": True, "phase_bits": self.phase_bits}
        return {"minimize": self.minimize}

    def beamformer_keywords(self, users: int) -> dict[str, Any]:
        """All these flags, for ``precoders.design``."""
        keywords = self.weight_keywords | {"groups": self.group_of(users)}
        return {name: value for name, value in keywords.items() if value is not None}

    @property
    def weights_in_words(self) -> list[str]:
        """For a title: whatever is not the default."""
        words = []
        if self.groups:
            count = self._group_count or len(set(self.groups))
            words.append("1 group" if count == 1 else f"{count} groups")
        if self.phase_bits:
            words.append(f"{self.phase_bits}-bit phase shifters")
        elif self.phase_only:
            words.append("phase-only weights")
        if self.minimize == "peak":
            words.append("least peak power")
        return words

    @property
    def _group_count(self) -> int | None:
        """The number of groups, if --groups gives that and not each user's group."""
        return self.groups[0] if len(self.groups) == 1 else None
