"""Designs for pointing errors against the best known, and the figure of the manual.

    python benchmarks/pointing.py [--figure docs/img/pointing.png]

Every design is judged by a simulation of the geometry that shares no code with the packages.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import linksim
import precoders
from linksim import plots

CASES = Path(__file__).parent.parent / "tests" / "precoders" / "data" / "pointing.json"
GEOMETRY = ("elevation_deg", "attitude_std_deg", "angle_std_deg", "element_exponent")
SIDE = 8
JUDGING_DRAWS = 200_000
SAMPLES = 40_000


def channel_towards(case, directions):
    """For unit vectors ``[..., 3]``: an 8 x 8 array at half a wavelength, with its pattern."""
    column, row = np.divmod(np.arange(SIDE**2), SIDE)
    positions = 0.5 * np.array([0 * row, column - 3.5, 3.5 - row])
    pattern = directions[..., :1].clip(0) ** (case["element_exponent"] / 2)
    return (pattern * np.exp(2j * np.pi * directions @ positions)).astype(np.complex64)


def nominal_directions(case):
    angles = np.column_stack([case["azimuth_deg"], np.negative(case["elevation_deg"])])
    return Rotation.from_euler("ZY", angles, degrees=True).apply([1, 0, 0])


def true_channels(case, draws, seed):
    """Each user's ``[draws, antennas]`` in turn, which keeps the memory small."""
    rng = np.random.default_rng(seed)

    def rotations(std_deg):
        return Rotation.from_rotvec(rng.normal(0, std_deg, (draws, 3)), degrees=True)

    attitude = rotations(case["attitude_std_deg"])
    phases = np.radians(case["phase_std_deg"]) * rng.standard_normal((draws, SIDE**2), np.float32)
    oscillators = np.cos(phases) + 1j * np.sin(phases)
    for direction, std_deg in zip(nominal_directions(case), case["angle_std_deg"], strict=True):
        directions = attitude.apply(rotations(std_deg).apply(direction))
        yield channel_towards(case, directions) * oscillators


def simulated_sinr_db(case, beamformers, draws=JUDGING_DRAWS):
    """``[beamformers, users, draws]``."""
    users = []
    for group, h in zip(case["groups"], true_channels(case, draws, seed=1), strict=True):
        heard = abs(h @ np.array(beamformers, np.complex64)) ** 2
        users.append(heard[..., group] / (heard.sum(axis=-1) - heard[..., group] + 1))
    return 10 * np.log10(np.stack(users, axis=1))


def stated_errors(case):
    geometry = {name: case[name] for name in (*GEOMETRY, "phase_std_deg")}
    return linksim.pointing_errors(case["azimuth_deg"], (SIDE, SIDE), **geometry)


def sampled_errors(case):
    h = channel_towards(case, nominal_directions(case))
    samples = np.stack(list(true_channels(case, SAMPLES, seed=2)), axis=1)
    samples /= h
    return precoders.Impairments.from_samples(samples, per_user=True)


def independent_errors(case):
    """The workaround: independent errors with each user's variance of the phase."""
    covariances = stated_errors(case).gaussian_fit().phase_covariance_deg2
    variances = np.trace(covariances, axis1=1, axis2=2) / SIDE**2
    return precoders.Impairments(phase_std_deg=np.sqrt(variances))


def ignored_errors(case):
    return precoders.Impairments(phase_std_deg=case["phase_std_deg"])


MODELS = {
    "pointing errors": stated_errors,
    f"{SAMPLES:,} samples": sampled_errors,
    "independent errors": independent_errors,
    "pointing ignored": ignored_errors,
}


def design(case, impairments):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*held back")
        return precoders.design_for_budget(
            channel_towards(case, nominal_directions(case)),
            method="direct",
            groups=case["groups"],
            outage=case["outage"],
            total_power=case["power"],
            impairments=impairments,
        )


def print_table(cases):
    print("| case | best known, dB | designed for | promised, dB | true, dB | outage | CPU, s |")
    print("|---|---|---|---|---|---|---|")
    for case in cases:
        beamformers, promises, seconds = [], [], []
        for model in MODELS.values():
            errors = model(case)
            started = time.process_time()
            found = design(case, errors)
            seconds.append(time.process_time() - started)
            beamformers.append(found.w)
            promises.append(found.snr_db)
        rows = zip(MODELS, promises, simulated_sinr_db(case, beamformers), seconds, strict=True)
        for name, promised_db, sinr_db, cpu in rows:
            true_db = np.quantile(sinr_db, case["outage"], axis=1).min()
            outage = np.mean(sinr_db < promised_db, axis=1).max()
            print(
                f"| {case['name']} | {case['best_known_db']:.2f} | {name} | {promised_db:.2f} | "
                f"{true_db:.2f} | {outage:.4f} | {cpu:.1f} |",
                flush=True,
            )


def draw_figure(case, path):
    fig, (unaware, aware, sweep) = plots.figure(1, 3, panel_size=(4.2, 3.6))
    ignoring = design(case, ignored_errors(case)).w
    sinr_db = simulated_sinr_db(case, [ignoring], draws=40_000)[0]
    worst_user = np.quantile(sinr_db, case["outage"], axis=1).argmin()
    draw_cut(unaware, case, ignoring, worst_user)
    unaware.set_title("Designed without pointing errors")
    draw_cut(aware, case, design(case, stated_errors(case)).w, worst_user)
    aware.set_title("Designed for pointing errors")

    attitudes_deg = [0, 0.5, 1, 2, 3, 4]
    names = ["pointing errors", "independent errors", "pointing ignored"]
    held_db = []
    for attitude_deg in attitudes_deg:
        tilted = case | {"attitude_std_deg": attitude_deg}
        beamformers = [design(tilted, MODELS[name](tilted)).w for name in names]
        sinr_db = simulated_sinr_db(tilted, beamformers, draws=40_000)
        held_db.append(np.quantile(sinr_db, case["outage"], axis=2).min(axis=1))
    for name, curve_db in zip(names, np.transpose(held_db), strict=True):
        plots.curve(sweep, name, attitudes_deg, curve_db)
    sweep.set(xlabel="Attitude error, degrees about each axis", title="By the errors designed for")
    sweep.set(ylabel="Worst user's SINR at 1% outage, dB")
    sweep.legend()
    fig.savefig(path, dpi=110)


def draw_cut(panel, case, w, user):
    """Each group's beam around one user, in elevation at that user's azimuth."""
    offsets_deg = np.linspace(-12, 12, 241)
    cut = case | {
        "azimuth_deg": np.full(len(offsets_deg), case["azimuth_deg"][user]),
        "elevation_deg": case["elevation_deg"][user] + offsets_deg,
    }
    power_db = 20 * np.log10(abs(channel_towards(case, nominal_directions(cut)) @ w))
    own = case["groups"][user]
    panel.plot(offsets_deg, power_db[:, own], color="0.15", label="its own stream")
    others = [group for group in range(w.shape[1]) if group != own]
    for group, line in zip(others, ["--", ":"], strict=True):
        label = f"group {group}'s stream"
        panel.plot(offsets_deg, power_db[:, group], line, color="0.15", label=label)
    reach_deg = 2.58 * case["attitude_std_deg"]
    panel.axvspan(-reach_deg, reach_deg, color="0.88", zorder=0, label="99% of the tilts")
    panel.set(xlabel="Elevation from the worst user, degrees", ylabel="Power over the noise, dB")
    panel.set(xlim=(-12, 12), ylim=(-45, 25))
    panel.legend(loc="lower center", ncols=2, fontsize=8, framealpha=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, help="draw the figure in place of the table")
    figure = parser.parse_args().figure
    all_cases = json.loads(CASES.read_text())
    if figure:
        draw_figure(all_cases[0], figure)
    else:
        print_table(all_cases)
