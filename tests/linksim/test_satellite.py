import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.distance import pdist
from scipy.special import j0

import precoders
from linksim import SatelliteLink, feed_gain


def decibels(value):
    return 10 * np.log10(value)


def test_gain_peaks_at_the_centre_and_halves_at_the_half_power_angle():
    assert decibels(feed_gain([0, 1e-300, 1e-9])) == pytest.approx([52] * 3, abs=1e-12)
    relative = feed_gain([-1.5, 1.5], half_power_deg=1.5, peak_dbi=0)
    assert relative == pytest.approx([0.5, 0.5], abs=1e-5)


@pytest.mark.parametrize("angle_deg", [0.1, 0.7, 1.3, 2.0])
def test_gain_is_that_of_a_tapered_circular_aperture(angle_deg):
    u = 2.07123 * np.sin(np.radians(angle_deg)) / np.sin(np.radians(0.2))
    field, _ = quad(lambda r: (0.5 + 4.5 * (1 - r**2) ** 2) * j0(u * r) * r, 0, 1)
    assert feed_gain(angle_deg, peak_dbi=0) == pytest.approx(field**2, rel=1e-8)


@pytest.mark.parametrize(("half_power_deg", "share"), [(0.2, 0.653), (0.4, 2.611)])
def test_radiated_power_is_that_of_the_aperture(half_power_deg, share):
    # Parseval: the far field holds the power of the aperture, whose radius is k a.
    radius = 2.07123 / np.sin(np.radians(half_power_deg))
    aperture, _ = quad(lambda r: (0.5 + 4.5 * (1 - r**2) ** 2) ** 2 * r, 0, 1)
    assert 10**5.2 * aperture / (2 * radius**2) == pytest.approx(share, abs=1e-3)
    link = SatelliteLink(half_power_deg=half_power_deg)
    assert link.radiated_share == pytest.approx(share, abs=1e-3)
    assert ("impossible" in link.describe()) == (share > 1)


def test_the_default_feed_radiates_no_more_than_goes_in():
    angle = np.linspace(0, np.pi / 2, 200_001)
    share = np.trapezoid(feed_gain(np.degrees(angle)) * np.sin(angle), angle) / 2
    assert share == pytest.approx(SatelliteLink().radiated_share, rel=1e-3)
    assert share < 1


def test_link_budget_by_hand():
    path_loss_db = 92.448 + 20 * np.log10(35_786) + 20 * np.log10(20)  # In km and GHz: 209.54.
    noise_dbw = -228.599 + 27.135 + 86.990  # k, 517 K and 500 MHz: -114.47.
    one_watt_snr_db = 52 - path_loss_db + 41.7 - noise_dbw  # -1.37
    link = SatelliteLink(feeds=1)
    assert link.path_loss_db == pytest.approx(path_loss_db, abs=1e-3)
    assert decibels(link.noise_power) == pytest.approx(noise_dbw, abs=1e-3)
    for position, loss_db in (([0, 0], 0), ([0.12, -0.16], 3.010)):
        design = precoders.design(
            link.channel([position]), method="non-robust", snr_db=6, noise_power=link.noise_power
        )
        assert design.power_db == pytest.approx(6 - one_watt_snr_db + loss_db, abs=2e-3)


@pytest.mark.parametrize(("feeds", "neighbours"), [(1, 0), (7, 12), (19, 42), (37, 90)])
def test_beams_fill_hexagonal_rings(feeds, neighbours):
    centers = SatelliteLink(feeds=feeds).beam_centers_deg
    spacings = pdist(centers) / (np.sqrt(3) * 0.2)
    assert centers.mean(axis=0) == pytest.approx([0, 0])
    assert np.isclose(spacings, 1).sum() == neighbours
    assert np.all(spacings > 1 - 1e-9)


def test_users_are_uniform_within_their_beams():
    link, users = SatelliteLink(), 7000
    offsets = link.draw_users(users, seed=1).reshape(-1, 7, 2) - link.beam_centers_deg
    area = np.sum(offsets**2, axis=-1) / 0.2**2
    assert area.max() <= 1
    assert area.mean() == pytest.approx(0.5, abs=4 / np.sqrt(12 * users))
    assert offsets.mean(axis=(0, 1)) == pytest.approx([0, 0], abs=4 * 0.1 / np.sqrt(users))


@pytest.mark.parametrize(
    "wrong",
    [{"feeds": 0}, {"carrier_hz": -1}, {"half_power_deg": 0}, {"feed_gain_dbi": float("nan")}],
)
def test_a_bad_setting_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        SatelliteLink(**wrong)


def test_positions_must_be_pairs():
    with pytest.raises(ValueError, match=r"positions_deg must have shape \[users, 2\]"):
        SatelliteLink().channel([0.1, 0.2])
