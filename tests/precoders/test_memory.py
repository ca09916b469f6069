"""Memory that must not grow as the square of a size."""

import tracemalloc

import pytest

import precoders


def peak_bytes(h, **settings):
    tracemalloc.start()
    try:
        precoders.design(h, method="direct", effort=0.1, **settings)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_rare_outage_on_a_thousand_antennas_fits_in_memory(gaussian):
    """There are 5,120 deviates, so one square array of them would take 210 MB."""
    errors = {"phase_std_deg": 5, "gain_std_db": 0.5, "phase_uniform_deg": 5}
    settings = {"outage": 1e-4, "impairments": errors | {"estimate_error_db": -20}}
    precoders.design(gaussian(2, 4), method="direct", **settings)  # Compiling takes memory too.
    assert peak_bytes(gaussian(1, 1024), **settings) < 4e8


def test_memory_is_linear_in_the_receive_antennas(gaussian):
    settings = {"combine": True, "impairments": {"estimate_error_db": -15}}
    precoders.design(gaussian(2, 2, 4), method="direct", **settings)
    few, many = (peak_bytes(gaussian(2, count, 2), **settings) for count in (256, 1024))
    assert many < 4.5 * few
