import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linksim


def test_a_half_wave_line_advances_by_pi_sine_per_antenna():
    h = linksim.los_channel([30, -90], 3)
    assert_allclose(h, [[-1j, 1, 1j], [-1, 1, -1]], atol=1e-12)


def test_distance_gives_the_free_space_loss_and_phase():
    wavelength = 299_792_458 / 1e9
    distances = [1000, 1000 + wavelength / 4]
    h = linksim.los_channel([0, 0], 1, distance_m=distances, carrier_hz=1e9, attenuation_db=3)
    assert_allclose(20 * np.log10(abs(h)), -92.45 - 3, atol=0.01)
    assert_allclose(h[1] / h[0], -1j, atol=1e-3)


def test_gaussian_entries_are_circular_with_unit_power():
    h = linksim.gaussian_channel(200, 200, seed=1)
    assert_allclose([h.mean(), (h**2).mean(), np.mean(abs(h) ** 2)], [0, 0, 1], atol=5 / 200)
    assert_array_equal(h, linksim.gaussian_channel(200, 200, seed=1))


def test_reflections_are_plane_waves_of_the_stated_power_and_spread():
    azimuths = np.full(4000, 10)
    h = linksim.reflected_channel(azimuths, 4, reflections=3, k_factor_db=6, spread_deg=5)
    assert_array_equal(h[:, 0], linksim.los_channel(azimuths, 4))
    assert_allclose(3 * np.mean(abs(h[:, 1:]) ** 2), 10**-0.6, rtol=4 / np.sqrt(12_000))
    steps = h[:, 1:, 1:] / h[:, 1:, :-1]
    assert_allclose(steps[..., 1:], steps[..., :-1])
    departures = np.degrees(np.arcsin(np.angle(steps[..., 0]) / np.pi))
    assert_allclose([departures.mean(), departures.std()], [10, 5], atol=4 * 5 / np.sqrt(12_000))


def test_no_reflections_is_line_of_sight():
    h = linksim.reflected_channel([1, 2], (2, 2), reflections=0, elevation_deg=9)
    assert_array_equal(h, linksim.los_channel([1, 2], (2, 2), elevation_deg=9)[:, None])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"azimuth_deg": [np.nan]}, "azimuth_deg must be finite"),
        ({"antennas": 0}, "antennas must be"),
        ({"antennas": (2, 2, 2)}, "antennas must be"),
        ({"antennas": (4000, 4000)}, "too large"),
        ({"elevation_deg": 100}, "elevation_deg must be"),
        ({"spacing_wavelengths": -1}, "spacing_wavelengths must be"),
        ({"attenuation_db": [1, 2, 3]}, "attenuation_db must be"),
        ({"distance_m": 5}, "distance_m needs carrier_hz"),
        ({"reflections": -1}, "reflections must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        linksim.reflected_channel(**{"azimuth_deg": [0, 9], "antennas": 4} | options)


def test_a_batch_of_angles_gives_each_channel_as_it_would_be_alone():
    rng = np.random.default_rng(0)
    azimuth, elevation = rng.uniform(-60, 60, (2, 2, 3, 3))  # As many channels as users.
    shared = {"attenuation_db": [0, 3, 40], "carrier_hz": 2e9}
    distance = rng.uniform(10, 99, azimuth.shape)
    h = linksim.los_channel(azimuth, (2, 2), elevation_deg=elevation, distance_m=distance, **shared)
    assert h.shape == (2, 3, 3, 4)
    for i in np.ndindex(2, 3):
        own = {"elevation_deg": elevation[i], "distance_m": distance[i]}
        assert_array_equal(h[i], linksim.los_channel(azimuth[i], (2, 2), **own, **shared))
    paths = linksim.reflected_channel(azimuth, 4, reflections=2)
    assert_array_equal(paths[..., 0, :], linksim.los_channel(azimuth, 4))


def test_a_batch_refuses_values_per_channel_and_sizes_beyond_memory():
    with pytest.raises(ValueError, match=r"one value per user \(3\), or have the shape"):
        linksim.los_channel(np.zeros((5, 3)), 4, elevation_deg=np.zeros(5))
    with pytest.raises(ValueError, match=r"batch .* too large"):
        linksim.los_channel(np.zeros((1000, 100)), 4096)
