"""Names for an array's axes: the caller's, the file's, or the only ones that its shape allows."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .axes import AXES, AxisPlan
from .layouts import DEEPMIMO, MATRIX, SHORTHAND, SIONNA_RANKS, Names, candidates
from .paths import is_named_for_delays
from .polar import seems_polar
from .refusals import Unreadable
from .variables import MAX_READ_ENTRIES, Variable, long_axes
from .wording import spell

_MOST_OFFERS = 4
# A band that is offered for taps has this many subcarriers, or as many as there are taps.
_OFFERED_SUBCARRIERS = 48


@dataclass(frozen=True)
class AxisNaming:
    """The ways to name the axes of an array. Where none is certain, it asks.

    Attributes:
        others: The file's other arrays.
        band: The caller wants a whole band.
        wanted_axis: ``subcarrier``, ``path`` or ``tap``, if the caller's flags need such an axis.
    """

    variable: Variable
    others: Sequence[Variable]
    band: bool
    wanted_axis: str

    def stated(self, names: Names, from_matlab: bool) -> Names:
        """The caller's names, one per axis: axes of length one may go without, and get ``""``."""
        shape = self.variable.shape
        flag = f"--axes {' '.join(names)}"
        # MATLAB drops trailing axes of length one, so there may be more names than axes.
        surplus = set(names[len(shape) :])
        names_dropped_axes = from_matlab and surplus and surplus.isdisjoint(MATRIX)
        if len(names) == len(long_axes(shape)):
            name_of = dict(zip(long_axes(shape), names, strict=True))
            names = tuple(name_of.get(axis, "") for axis in range(len(shape)))
        elif len(names) != len(shape) and not names_dropped_axes:
            raise Unreadable(
                f"{flag} names {len(names)} axes, but its array of {spell(shape)} has "
                f"{len(shape)}; give, for example, {self._advice()}"
            )
        if "part" in names:
            parts = dict(zip(names, shape, strict=False)).get("part")
            if self.variable.is_complex or parts != 2:
                raise Unreadable(
                    f"{flag}: part needs a real array with 2 along it, not {self.variable}"
                )
        self._check(names, flag)
        return names

    def unstated(self, layout: str | None, last_axis: str | None) -> Names:
        """The names that the file, its shape and the flags that are short for ``--axes`` give."""
        variable = self.variable
        rank = len(variable.shape)
        if rank > max(SIONNA_RANKS):
            raise self._question("has more axes than any known layout")
        overrides_header = last_axis is not None or (layout is not None and rank == 2)
        own = self._own_names()
        if own and not overrides_header:
            self._check(own, flag="")
            return own
        self._ask_if_in_doubt(layout, last_axis)

        _check_even(variable, SHORTHAND.get(last_axis or "", {}).get(rank, ()))
        if last_axis is None and self._has_sionnas_delays():
            last_axis = "paths"
        if last_axis is None:
            names = self._by_shape()
        elif rank in SHORTHAND[last_axis]:
            names = SHORTHAND[last_axis][rank]
        else:
            raise Unreadable(
                f"--last-axis {last_axis} does not fit its array of {spell(variable.shape)}"
            )

        if layout == "antennas-users" and "user" in names:
            if rank > 3:
                raise self._question(f"cannot take --layout {layout}, which is for 2 or 3 axes")
            swapped = {"user": "antenna", "antenna": "user"}
            names = tuple(swapped.get(name, name) for name in names)
        if variable.headings:
            self._check(names, f"[{', '.join(names)}]")
        return names

    def assumption(self, names: Names, layout: str | None) -> str:
        """What to say after names that the caller did not state."""
        if names == self.variable.axes:
            return " (as its header says)"
        if len(names) in SIONNA_RANKS:
            return f" (assumed to be Sionna's, which is --axes {' '.join(names)})"
        if len(names) > 2:
            return f" (assumed; if that is wrong, give for example {self._advice(names)})"
        if len(names) == 2 and layout is None:
            return " (assumed; see --layout)"
        return ""

    def warn_of_equal_counts(self, plan: AxisPlan) -> list[str]:
        """A warning where a wrong order would give the right counts of users and antennas."""
        axes = zip(plan.names, plan.shape, strict=True)
        for (first, length), (second, other_length) in itertools.combinations(axes, 2):
            both = {first, second}
            matters = first != second and not both.isdisjoint(MATRIX)
            if matters and length == other_length > 1 and both.isdisjoint(self.variable.axes):
                return [
                    f"the counts cannot tell {first} from {second}, which both have {length}, so "
                    "check their order against how the file was written"
                ]
        return []

    def _own_names(self) -> Names:
        """The names in the file, if they leave nothing open."""
        own = self.variable.axes
        if self.variable.headings and own in (("user", ""), ("", "antenna")):
            return MATRIX
        return own if "antenna" in own and "" not in own else ()

    def _ask_if_in_doubt(self, layout: str | None, last_axis: str | None) -> None:
        variable = self.variable
        if "" in variable.axes and not variable.headings:
            raise self._question(
                "comes from rows whose labels start again, and no heading says why"
            )
        if variable.axes and not (layout or last_axis):
            own = list(variable.headings or variable.axes)
            raise self._question(f"has the axes {own}, which leave a doubt")
        if last_axis == "real-imag" and (variable.is_complex or variable.shape[-1] != 2):
            raise Unreadable(
                f"--last-axis real-imag needs a real array that ends in 2, not {variable}"
            )
        if len(variable.shape) > 4 and variable.shape[0] == 2 and not variable.is_complex:
            raise self._question(
                'looks like Sionna RT\'s (real, imaginary) pair, without out_type="numpy"'
            )

    def _has_sionnas_delays(self) -> bool:
        """Sionna's ``tau`` lacks the time axis, and for a synthetic array the antenna axes too."""
        if len(self.variable.shape) not in SIONNA_RANKS:
            return False
        *batch, users, rx_antennas, transmitters, antennas, paths, _ = self.variable.shape
        fitting_shapes = (
            (*batch, users, rx_antennas, transmitters, antennas, paths),
            (*batch, users, transmitters, paths),
        )
        return any(
            is_named_for_delays(other) and not other.is_complex and other.shape in fitting_shapes
            for other in self.others
        )

    def _by_shape(self) -> Names:
        """A matrix, or a known layout that leaves no choice: the doubtful axes have length one."""
        shape = self.variable.shape
        rank = len(shape)
        if rank == 1:
            return ("antenna",)
        if rank == 2:
            return MATRIX
        # These axes may be paths, subcarriers or times.
        doubtful = shape[-2:] if rank in SIONNA_RANKS else shape[-1:]
        if max(doubtful) == 1:
            return SHORTHAND["subcarriers"][rank]
        may_end_in_parts = not self.variable.is_complex and shape[-1] == 2
        if rank == 3 and not may_end_in_parts and not self.wanted_axis:
            if shape[0] == 1:
                return ("realization", *MATRIX)
            if shape[1] == 1:
                return DEEPMIMO
        raise self._question("does not say what its axes mean")

    def _check(self, names: Names, flag: str) -> None:
        """Refuse names that only put the file's own in another order."""
        own = self.variable.axes
        is_reordered = any(
            name and own_name and name != own_name and own_name in names
            for name, own_name in zip(names, own, strict=False)
        )
        keeps_all_names = set(names) >= set(own) - {""}
        # One heading of two may mislead: a satellite's beams are its users.
        is_certain = len(own) > 2 or (self.variable.headings and "" not in own)
        if is_reordered and keeps_all_names and is_certain:
            raise Unreadable(f"{flag} goes against its header, which gives {self._advice()}")
        _check_even(self.variable, names)

    def _question(self, doubt: str) -> Unreadable:
        subject = f"array {self.variable.name!r}" if self.variable.name else "array"
        message = (
            f"its {subject} of {spell(self.variable.shape)} {doubt}; give {self._advice()}; or "
            f"name the axes in your own order, from: {', '.join(AXES)} (several may be antenna, "
            "site joins transmitters, and tap is an impulse response at the sample rate)"
        )
        if self.wanted_axis in ("subcarrier", "tap"):
            message += "; paths make a band only with a bandwidth and their delays"
        if self.variable.size > MAX_READ_ENTRIES:
            message += "; it is too large to read whole, so also --pick a part"
        return Unreadable(message)

    def _advice(self, taken: Names = ()) -> str:
        """``--axes`` lines to paste, other than that taken, each with what it would read."""
        layouts = [names for names in candidates(self.variable, self.wanted_axis) if names != taken]
        if any(map(is_named_for_delays, self.others)):  # Then it holds paths, if anything.
            layouts = [names for names in layouts if "tap" not in names]
        plans = [self._plan_to_offer(names) for names in layouts[:_MOST_OFFERS]]
        advice = " or ".join(map(self._offer, plans)) or "--axes and a name for each"

        warnings = [warning for plan in plans for warning in self.warn_of_equal_counts(plan)]
        gravest = [each for each in warnings if "user" in each and "antenna" in each] or warnings
        if gravest and not taken:
            return f"{advice}; {gravest[0]}"
        return advice

    def _plan_to_offer(self, names: Names) -> AxisPlan:
        """It uses all that the channel can keep, and the first position along every other axis."""
        plan = AxisPlan(names, self.variable.shape, batch="realization" in names, band=self.band)
        plan = replace(plan, combine=plan.count("rx-antenna") > 1)
        return replace(plan, picks=dict.fromkeys(plan.unsettled, 0))

    def _offer(self, plan: AxisPlan) -> str:
        flags = ["--axes", *plan.names]
        facts = [plan.size_in_words(plan.count("user")), *plan.treatment()]
        if plan.combine:
            flags.append("--combine")
        if plan.picks:
            flags += ["--pick", *(f"{name}=0" for name in plan.picks)]
        if "tap" in plan.names:
            facts.append(f"{plan.count('tap')} taps of an impulse response")
            if self.wanted_axis != "tap":
                flags.append(f"--subcarriers {max(plan.count('tap'), _OFFERED_SUBCARRIERS)}")
        if "part" in plan.names:
            parts = np.moveaxis(self.variable.corner(), plan.names.index("part"), 0)
            suspicion = seems_polar(*parts) if len(parts) == 2 else None
            if suspicion:
                flags.append(suspicion.likeliest.flag)
        return f"{' '.join(flags)} ({', '.join(facts)})"


def _check_even(variable: Variable, names: Names) -> None:
    """Only paths may be missing from an entry of a stack: they then add nothing."""
    path_axes = {axis for axis, name in enumerate(names) if name == "path"}
    if variable.uneven - path_axes:
        raise Unreadable(
            f"the entries of {variable.name!r} differ in size, up to {spell(variable.shape)} in "
            "all. Put an index in place of the colon to read one, or join them with cell2mat; if "
            "only their numbers of paths differ, name that axis path in --axes"
        )
