"""Under --error-samples, tb and the GAs are designed for the samples' spread, in every scenario."""

import numpy as np
import pytest

from linksim import SatelliteLink
from scenarios import ArrayFlags, ber, design_each, multibeam, satellite

METHODS = ("non-robust", "tb", "ga")
STD_DEG = 10


@pytest.fixture
def measured(tmp_path):
    """Flags for samples of Gaussian phase errors at three antennas."""
    degrees = np.random.default_rng(0).normal(0, STD_DEG, (5000, 3))
    np.save(tmp_path / "e.npy", np.exp(1j * np.radians(degrees)))
    return {"methods": METHODS, "error_samples": tmp_path / "e.npy"}


def ber_power_db(**flags):
    array = ArrayFlags(antennas=(3,), users=2)
    settings = ber.Settings(array=array, snr_db=(4,), power_db=(0,), max_blocks=10, **flags)
    return ber.realize(settings, np.random.default_rng(0))["power_db"][:, 0]


def satellite_power_db(**flags):
    settings = satellite.Settings(link=SatelliteLink(feeds=3), users=6, draws=1000, **flags)
    w = satellite.realize(settings, np.random.default_rng(0))["w"]
    return 10 * np.log10(np.sum(abs(w) ** 2, axis=1))


def multibeam_loss_db(**flags):
    sweeps = {"users_per_frame": 1, "frame_sweep": (), "phase_sweep_deg": (), "draws": 1000}
    settings = multibeam.Settings(link=SatelliteLink(feeds=3), **sweeps, **flags)
    errors = {settings.phase_std_deg: settings.impairments(3)}
    return -multibeam.realize(settings, np.random.default_rng(0), errors)["promised_db"][0, 2:]


def copied_script_power_db(**flags):
    settings = ber.Settings(**flags)
    h = ArrayFlags(antennas=(3,), users=2).draw(np.random.default_rng(0))
    errors = {"impairments": settings.impairments(3), "gaussian_only": settings.gaussian_only}
    designs, _ = design_each(h, METHODS, **errors)
    return np.array([design.power_db for design in designs.values()])


@pytest.mark.parametrize(
    "cost_db",
    [
        ber_power_db,
        satellite_power_db,
        pytest.param(multibeam_loss_db, marks=pytest.mark.slow),
        copied_script_power_db,
    ],
)
def test_the_robust_methods_pay_what_they_would_for_that_phase_error(cost_db, measured):
    sampled = cost_db(**measured)
    stated = cost_db(methods=METHODS, phase_std_deg=STD_DEG)
    # The cost of robustness goes at most with the variance, which 10,000 phases give to 1.4%.
    assert np.all(stated[1:] > stated[0] + 0.02)
    assert sampled[1:] - sampled[0] == pytest.approx(stated[1:] - stated[0], rel=0.06)


def test_they_are_labelled_so(measured):
    settings = satellite.Settings(link=SatelliteLink(feeds=3), users=3, draws=100, **measured)
    labels = satellite.realize(settings, np.random.default_rng(0))["labels"]
    assert labels.tolist() == ["non-robust", "tb (Gaussian fit)", "ga (Gaussian fit)"]
