import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.distance import pdist, squareform
from scipy.special import j0

import precoders
from linksim import SatelliteLink, dvbs2_efficiency, feed_gain
from linksim._dvbs2 import MODCODS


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
def test_radiated_power_is_that_of_the_aperture(half_power_deg, share, recwarn):
    # Parseval: the far field holds the power of the aperture, whose radius is k a.
    radius = 2.07123 / np.sin(np.radians(half_power_deg))
    aperture, _ = quad(lambda r: (0.5 + 4.5 * (1 - r**2) ** 2) ** 2 * r, 0, 1)
    assert 10**5.2 * aperture / (2 * radius**2) == pytest.approx(share, abs=1e-3)
    link = SatelliteLink(half_power_deg=half_power_deg)
    assert any("impossible" in str(each.message) for each in recwarn) == (share > 1)
    assert link.radiated_share == pytest.approx(share, abs=1e-3)
    assert ("impossible" in link.describe()) == (share > 1)


def test_the_default_feed_radiates_no_more_than_goes_in():
    angle = np.linspace(0, np.pi / 2, 200_001)
    share = np.trapezoid(feed_gain(np.degrees(angle)) * np.sin(angle), angle) / 2
    assert share < 1
    assert share == pytest.approx(SatelliteLink().radiated_share, rel=1e-3)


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


def test_beams_of_one_colour_are_two_spacings_apart():
    link = SatelliteLink(feeds=37)
    spacings = squareform(pdist(link.beam_centers_deg)) / (np.sqrt(3) * 0.2)
    same = (link.colors[:, None] == link.colors) & (spacings > 0)
    assert set(link.colors) == {0, 1, 2, 3}
    assert spacings[same].min() == pytest.approx(2)


def test_frames_fill_their_cells_and_take_the_most_similar_users_first():
    link, waiting = SatelliteLink(), 1000
    frames = link.draw_frames(waiting, seed=1)
    h = link.channel(frames.reshape(-1, 2)).reshape(7, waiting, 7)
    assert np.all(abs(h).argmax(axis=-1) == np.arange(7)[:, None])
    assert np.all(np.diff(np.linalg.norm(h - h[:, :1], axis=-1)) >= 0)
    offsets = frames - link.beam_centers_deg[:, None]
    squared = np.sum(offsets**2, axis=-1) / 0.2**2  # Over a hexagon, its mean is 5/12.
    assert squared.mean() == pytest.approx(5 / 12, abs=4 * squared.std() / np.sqrt(squared.size))
    assert np.ptp(offsets[:, 0], axis=0).max() < 1e-12
    scattered = link.draw_frames(5, aligned=False)[:, 0] - link.beam_centers_deg
    assert np.ptp(scattered, axis=0).min() > 0.05


def test_modcods_follow_from_the_frame_format_and_respect_capacity():
    for name, (bits, needed_db) in MODCODS.items():
        modulation, rate = name.split()
        numerator, denominator = map(int, rate.split("/"))
        per_symbol = {"QPSK": 2, "8PSK": 3, "16APSK": 4, "32APSK": 5}[modulation]
        bch_parity = {"2/3": 160, "5/6": 160, "8/9": 128, "9/10": 128}.get(rate, 192)
        data = 64_800 * numerator / denominator - bch_parity - 80  # Less the baseband header.
        assert bits == pytest.approx(data / (64_800 / per_symbol + 90), abs=1e-6), name
        assert needed_db > decibels(2**bits - 1), name


def test_a_frame_takes_the_best_modcod_that_it_can_hold():
    # 8PSK 3/5 needs less than QPSK 8/9 and carries more, so the table's order is not the answer.
    bits = dvbs2_efficiency([-2.36, -2.35, 6.3, 6.42, 99, -np.inf, np.nan])
    np.testing.assert_equal(bits, [0, 0.490243, 1.779991, 1.788612, 4.453027, 0, np.nan])
