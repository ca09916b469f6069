"""Pointing errors in the scenarios, against plain simulations of the geometry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import linksim
import precoders
from scenarios import ArrayFlags, ChannelFlags, ber, multibeam, satellite

DRAWS = 20_000
LINK = linksim.SatelliteLink(feeds=3)
POINTING = {"attitude_std_deg": 0.03, "angle_std_deg": 0.015}


def true_channels(positions_deg, phase_std_deg):
    """``[draws, users, feeds]``. At these small angles, a rotation shifts the positions."""
    rng = np.random.default_rng(7)
    shared = rng.normal(0, POINTING["attitude_std_deg"], (DRAWS, 1, 2))
    own = rng.normal(0, POINTING["angle_std_deg"], (DRAWS, *positions_deg.shape))
    h = np.stack([LINK.channel(user) for user in (positions_deg + shared + own).swapaxes(0, 1)], 1)
    return h * np.exp(1j * np.radians(rng.normal(0, phase_std_deg, h.shape)))


def assert_same_outage(found, expected):
    assert_allclose(found, expected, atol=4 * np.sqrt(2 * expected * (1 - expected) / DRAWS))


def test_without_a_rotation_every_ratio_is_one_and_all_users_share_the_attitude():
    positions_deg = np.array([[0.1, 0.05], [0.1, 0.05], [0.3, 0.2]])

    def ratios(**flags):
        settings = satellite.Settings(link=LINK, **flags)
        return settings.with_pointing(precoders.Impairments(), positions_deg, 50, seed=0).samples

    assert ratios() is None
    assert_allclose(ratios(attitude_std_deg=1e-9), 1, atol=1e-4)
    first, twin, _ = ratios(attitude_std_deg=0.05).swapaxes(0, 1)
    assert np.array_equal(first, twin)
    first, twin, _ = ratios(angle_std_deg=0.05).swapaxes(0, 1)
    assert not np.allclose(first, twin)


def test_the_satellite_designs_for_patterns_that_move():
    flags = {"link": LINK, "users": 6, "methods": ("tb", "direct"), "draws": DRAWS}
    result = satellite.realize(satellite.Settings(**flags, **POINTING), np.random.default_rng(0))
    assert result["labels"].tolist() == ["tb (Gaussian fit)", "direct"]
    snr = abs(true_channels(result["positions_deg"], 5) @ result["w"].T) ** 2 / LINK.noise_power
    tb, direct = np.mean(snr < 10**0.6, axis=0).max(axis=0)
    assert direct < 0.1 < 0.3 < tb
    assert_same_outage(result["outage"][0, 0], tb)
    assert_same_outage(result["outage"][1, 0], direct)


@pytest.mark.slow
def test_multibeam_keeps_its_promise_and_maps_the_moved_patterns(monkeypatch):
    sweeps = {"users_per_frame": 1, "frame_sweep": (), "phase_sweep_deg": (), "draws": DRAWS}
    settings = multibeam.Settings(link=LINK, methods=("direct",), **sweeps, **POINTING)
    result = multibeam.realize(settings, np.random.default_rng(0), {10: settings.impairments(3)})
    power = abs(true_channels(result["positions_deg"][:, 0], 10) @ result["w"][2]) ** 2
    wanted = power.diagonal(axis1=1, axis2=2)
    sinr_db = 10 * np.log10(wanted / (LINK.noise_power + power.sum(axis=2) - wanted))
    assert np.mean(sinr_db < result["promised_db"][0, 2], axis=0).max() < 0.05
    assert_same_outage(np.mean(sinr_db < result["held_db"][0, 2], axis=0), 0.05)

    # So few samples fit that the map is made in parts, most of which lack some beam.
    monkeypatch.setattr("scenarios.support.feed_pointing.MAX_PER_USER_VALUES", 2**21)
    moved, still = (
        multibeam.draw_map(flags, result["positions_deg"], result["w"]).axes[0].collections[0]
        for flags in (settings, multibeam.Settings(link=LINK, methods=("direct",)))
    )
    # Four colours: a moved pattern costs every place something, and the edge over 1 dB.
    still_sinr, moved_sinr = (
        2 ** (4 * each.get_array().compressed()) - 1 for each in (still, moved)
    )
    loss_db = 10 * np.log10(still_sinr / moved_sinr)
    assert loss_db.min() > 0
    assert loss_db.max() > 1


def test_ber_designs_for_a_tilting_array_of_directive_elements():
    array = ArrayFlags(antennas=(2, 4), users=2, element_exponent=3)
    sweep = {"snr_db": (4,), "power_db": (0,), "max_blocks": 10, "phase_std_deg": 0}
    settings = ber.Settings(
        methods=("non-robust", "direct"), array=array, attitude_std_deg=4, **sweep
    )
    result = ber.realize(settings, np.random.default_rng(0))

    azimuth, elevation = np.radians(result["angles_deg"])
    nominal = np.cos(elevation) * [np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]
    tilts = Rotation.from_rotvec(np.random.default_rng(1).normal(0, 4, (DRAWS, 3)), degrees=True)
    x, y, z = np.moveaxis(tilts.as_matrix() @ nominal, 1, 0)
    h = linksim.los_channel(
        np.degrees(np.arctan2(y, x)), (2, 4), elevation_deg=np.degrees(np.arcsin(z))
    )
    snr = abs(x[..., None] ** 1.5 * h @ result["w"][..., 0].T) ** 2
    unaware, direct = np.mean(snr < 10**0.4, axis=0).max(axis=0)
    assert direct < 0.1 < 0.4 < unaware
    assert_same_outage(result["own_outage"][0, 0], unaware)
    assert_same_outage(result["own_outage"][1, 0], direct)
    assert "4 degrees of attitude error" in settings.request_in_words


@pytest.mark.parametrize(
    ("script", "flags", "message"),
    [
        (ber, {"model": "gaussian"}, "one known direction per user"),
        (ber, {"channel": "h.npy", "reading": ChannelFlags()}, "one known direction per user"),
        (ber, {"array": ArrayFlags(reflections=1)}, "one known direction per user"),
        (ber, {"angle_std_deg": -1}, "--angle-std-deg must be at least 0"),
        (satellite, {"error_samples": "e.npy"}, "--error-samples cannot go with"),
        (satellite, {"outage": 1e-4}, "need 1,000,000 samples"),
    ],
)
def test_what_has_no_pointing_errors_is_refused(script, flags, message):
    with pytest.raises(ValueError, match=message):
        script.Settings(attitude_std_deg=0.05, **flags).require_runnable()


def test_an_error_wider_than_a_beam_gets_a_warning():
    with pytest.warns(UserWarning, match="wider than a beam"):
        satellite.Settings(attitude_std_deg=2).require_runnable()
