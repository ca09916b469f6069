"""Phase shifters, ideal and as measured, against trying every setting."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from precoders import design, design_for_budget


def measured(count, antennas=None):
    """States that span 264 degrees and lose up to 3 dB; with ``antennas``, each has its own."""
    rng, shape = np.random.default_rng(5), (antennas, count) if antennas else count
    degrees = np.linspace(0, 264, count) + rng.normal(0, 8, shape)
    return 10 ** (rng.uniform(-3, 0, shape) / 20) * np.exp(1j * np.radians(degrees))


def every_setting(states, antennas):
    codes = [*itertools.product(range(states.shape[-1]), repeat=antennas)]
    return np.broadcast_to(states, (antennas, states.shape[-1]))[range(antennas), codes]


def drive(d, states):
    """The one real factor on all the states."""
    antennas = d.w.shape[-1]
    factors = d.w / np.broadcast_to(states, (antennas, states.shape[-1]))[range(antennas), d.states]
    assert_allclose(factors, abs(factors).max())
    return abs(factors).max()


@pytest.mark.parametrize(("bits", "antennas"), [(1, 10), (2, 6), (3, 5)])
def test_without_errors_the_best_ideal_setting_is_found(gaussian, bits, antennas):
    states = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    for seed in range(3):
        h = gaussian(8, antennas, seed=seed)
        best = abs(every_setting(states, antennas) @ h.T).min(axis=1).max()
        for given in ({"phase_bits": bits}, {"phase_states": states}):
            d = design(h, method="direct", phase_std_deg=0, **given)
            assert drive(d, states) == pytest.approx(1 / best, rel=1e-5)


@pytest.mark.parametrize("std_deg", [pytest.param(6.75, marks=pytest.mark.slow), 20])
@pytest.mark.parametrize(
    ("states", "antennas"), [(measured(8), 4), (measured(4, 6), 6)], ids=["for all", "for each"]
)
def test_measured_states_are_safe_and_near_the_best_setting(
    gaussian, safe_design, states, antennas, std_deg
):
    settings = every_setting(states, antennas)
    e = np.exp(1j * np.radians(np.random.default_rng(3).normal(0, std_deg, (20_000, antennas))))

    def held(h, w, draws):
        return np.min([np.quantile(abs(w * row @ e[:draws].T), 0.1, axis=1) for row in h], axis=0)

    for seed in range(2):
        h = gaussian(4, antennas, seed=seed)
        promising = settings[np.argsort(held(h, settings, 128))[-16:]]
        d = safe_design(h, phase_states=states, impairments={"phase_std_deg": std_deg})
        assert 20 * np.log10(drive(d, states) * held(h, promising, None).max()) < 0.15


def test_ideal_states_are_phase_bits(gaussian):
    h, states = gaussian(6, 8), 1j ** np.arange(4)
    by_bits = design(h, method="direct", phase_bits=2)
    assert_allclose(design(h, method="direct", phase_states=states).w, by_bits.w)


def test_a_common_loss_of_the_states_changes_no_weight(gaussian):
    h, states = gaussian(4, 5), measured(8)
    lossy, usual = (design(h, method="direct", phase_states=states * x) for x in (1e-3, 1))
    assert lossy.power_db == pytest.approx(usual.power_db, abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"total_power": 3},
        {"antenna_power": [4, 1, 2, 3]},
        {"subarrays": [1, 3], "subarray_power": 2},
        {"combine": True},
        pytest.param({"codeword": "qpsk", "subbands": 2}, marks=pytest.mark.slow),
        {"codeword": "qpsk", "subbands": [1, 2], "antenna_power": 1},
    ],
    ids=" ".join,
)
def test_measured_states_meet_the_other_options(gaussian, safe_design, options):
    h, states = gaussian(3, *[3] * len(options.keys() & {"combine", "codeword"}), 4), measured(8, 4)
    drive(safe_design(h, draws=10_000, phase_states=states, **options), states)


@pytest.mark.parametrize("bits", [None, 1, 3, 8])
def test_equal_amplitudes_go_as_high_as_the_tightest_limit(gaussian, bits):
    limits = [4, 1, 2, 3, 2]
    d = design_for_budget(
        gaussian(6, 5), method="direct", phase_only=True, phase_bits=bits, antenna_power=limits
    )
    assert_allclose(abs(d.w), 1)
    if bits:
        assert_allclose(d.w, np.exp(2j * np.pi * d.states / 2**bits))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"phase_states": [0, 90, 180, 270]}, "all are real; for degrees"),
        ({"phase_states": [1j]}, "with 2 to 4,096 states"),
        ({"phase_states": [1j, np.nan]}, r"phase_states\[1\] is"),
        ({"phase_states": measured(4, 2)}, r"\[3 antennas, states\]"),
        ({"phase_bits": 2}, "phase_bits or phase_states, not both"),
        ({"method": "margin"}, "need method 'direct'"),
        ({"groups": [0, 1]}, "is for one group"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        design(np.ones((2, 3)), **{"method": "direct", "phase_states": measured(4)} | arguments)
