"""Random combinations of all options. A case is known by its number, which seeds it."""

from dataclasses import dataclass

import numpy as np

import precoders

from . import plain

# The cases from this number on have further options, so that the earlier ones stay as they are.
FIRST_WITH_RECEIVERS = 1000
# A rate table: thresholds in dB, and bits per symbol.
STEPS = np.array([[-30, -12, -3, 1, 4, 9, 14, 22], [0.001, 0.06, 0.4, 1, 1.5, 2.6, 4, 6]])


@dataclass(frozen=True)
class Case:
    """One channel, and the keywords of its designs.

    Attributes:
        h: With all five axes of ``plain.sinr``.
        errors: The fields of ``Impairments``.
        model: The keywords that describe the downlink, which the evaluators take too.
        search, shifters, budget, goal: Further keywords, which only some designs take.
        misses: The judge draws errors until it expects this many outages.
    """

    number: int
    h: np.ndarray
    errors: dict
    model: dict
    search: dict
    shifters: dict
    budget: dict
    goal: dict
    misses: int

    @property
    def groups(self) -> np.ndarray:
        return self.model.get("groups", np.zeros(len(self.h), int))

    @property
    def channel(self) -> np.ndarray:
        """As the product takes it."""
        axes = enumerate(("codeword", "combine", "per_path"), 1)
        return self.h.squeeze(tuple(axis for axis, name in axes if name not in self.model))

    @property
    def keywords(self) -> dict:
        errors = dict(self.errors)
        if "samples" in errors:
            errors["samples"] = calibration(np.random.default_rng(0), 9000, self.h.shape[-1])
        return self.model | {"impairments": precoders.Impairments(**errors)}

    @property
    def options(self) -> set[str]:
        return {*self.errors, *self.model, *self.search, *self.shifters, *self.budget, *self.goal}

    def design(self, method: str = "direct", **more: object) -> precoders.Design:
        solve = precoders.design if "snr_db" in more else precoders.design_for_budget
        shifters = self.shifters if method == "direct" else {}
        return solve(
            self.channel, method=method, **self.keywords, **self.search, **shifters, **more
        )


def calibration(rng: np.random.Generator, draws: int, antennas: int) -> np.ndarray:
    """Errors with outliers, and with a gain that all antennas share."""
    degrees = 3 * rng.standard_t(4, (draws, antennas))
    return np.exp(1j * np.radians(degrees) + 0.03 * rng.standard_normal((draws, 1)))


def draw_case(number: int, misses: int = 2000) -> Case:
    """The case of that ``number``. Any change to the order of the draws changes all cases."""
    rng = np.random.default_rng(number)

    def pick(*values):
        return values[rng.integers(len(values))]

    def maybe(chance, **keywords):
        return keywords if rng.random() < chance else {}

    def each(count, *values):
        """One value for all, or one for each of ``count``."""
        return pick(pick(*values), pick(*values), rng.choice(values, count))

    # The downlink.
    antennas = pick(4, 6, 8, 12)
    users = pick(1, 2, 3, 4, 4, 5, 7)
    streams = min(pick(1, 1, 2, 3, 4), users)
    sites = [1, antennas // 2 - 1, antennas // 2]
    model = maybe(0.25, per_path=True) | maybe(0.3 if streams == 1 else 0, combine=True)
    model |= maybe(0.4, codeword=pick("gaussian", *plain.CONSTELLATIONS))
    model |= maybe(0.6 if "codeword" in model else 0, subbands=pick(1, 2, 3, [1, 4]))
    model |= maybe(1 if streams > 1 else 0, groups=rng.permutation(users) % streams)
    shape = [n if name in model else 1 for name, n in (("codeword", 5), ("combine", 2))]
    paths = 3 if "per_path" in model else 1
    h = plain.gaussian(rng, users, *shape, paths, antennas)
    h += pick(0, 0, 2) * h[:, :1]  # Elements that are alike,
    h += pick(0, 0, 0, 1.5) * h[:1]  # and users.
    gain_db = pick(0, 0, 20, 40, 60, 80) * rng.choice([0, rng.random(), 1], users)
    h *= 10 ** (gain_db / 20).reshape(-1, 1, 1, 1, 1)
    if rng.random() < 0.4:
        model["noise_power"] = each(users, 1e-12, 3e-12)
        h *= 1e-6

    # The errors and the outage target.
    site = np.tile(np.repeat(range(3), sites), pick(1, paths))
    shared = pick(3, 15, 30) ** 2 * (site[:, None] == site) + pick(0, 4) * np.eye(len(site))
    own = each(users, 0.01, 0.5, 5, 10, 25)
    errors = pick({}, {"phase_covariance_deg2": shared}, *[{"phase_std_deg": own}] * 2)
    errors |= maybe(0.2, phase_uniform_deg=pick(0.1, 11.25, 30))
    errors |= maybe(0.2, gain_std_db=pick(0.01, 0.5, 2))
    errors |= maybe(0.25, failure_probability=pick(0.001, 0.01, 0.04))
    errors |= maybe(0.2, estimate_error_db=each(users, -60, -25, -12))
    errors |= maybe(0.1, samples=calibration)
    outage = each(users, 0.3, 0.1, 0.1, 0.05, 0.01)
    if "samples" not in errors and "codeword" not in model and rng.random() < 0.1:
        outage = pick(2e-3, 5e-4)
    search = {"outage": outage, "seed": number} | maybe(0.15, effort=pick(0.1, 2.0))

    # The hardware, the budget and the goal.
    states = np.exp(1j * np.linspace(0, 4.6, 6)) * rng.uniform(0.7, 1, pick(6, (antennas, 6)))
    shifters = pick({"phase_only": True}, {"phase_bits": pick(1, 3)}, {"phase_states": states})
    power = 10 ** rng.uniform(-1, 2.5)
    budget = pick(
        {"total_power": power},
        {"total_power": power},
        {"antenna_power": power / antennas * each(antennas, 0.5, 1, 2)},
        {"subarray_power": power / 3 * each(3, 0.5, 1, 2), "subarrays": sites},
    )
    goal = {"maximize": pick("fair", "sum")} | maybe(0.4, rate_table=STEPS)
    goal |= maybe(0.4, rate_weights=rng.uniform(0.3, 3, streams))
    goal |= maybe(0.4, min_rates=rng.random(streams) < 0.7)  # Who has one.
    goal = maybe(0.8 if streams > 1 else 0.2, **goal)
    shifters = maybe(0.4 if streams == 1 else 0, **shifters)

    # Receivers that cancel interference, code blocks, and errors that differ between users.
    if number >= FIRST_WITH_RECEIVERS:
        if streams > 1:
            model["combine"] = True
            other_antennas = np.roll(h, 1, axis=-1), np.roll(h, 2, axis=-1).conj()
            h = np.concatenate([h, *other_antennas[: pick(1, 2)]], axis=2)
        if "codeword" in model:
            model["code_blocks"] = pick(2, [3, 1, 1], [0, 1, 0, 1, 1])
        if "phase_covariance_deg2" in errors:
            errors["phase_covariance_deg2"] = rng.uniform(0.2, 1, (users, 1, 1)) * shared
    return Case(number, h, errors, model, search, shifters, budget, goal, misses)
