"""A method may be the caller's function from a channel to a beamformer."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linksim
import precoders
from precoders import design, design_for_budget

DRAWS = 50_000
H = linksim.gaussian_channel(4, 6, seed=1) * np.array([[1], [100], [1], [0.3]])
GROUPS = np.array([0, 0, 1, 2])


def summed(h):
    return np.sum(h.conj() / np.linalg.norm(h, axis=1, keepdims=True) ** 2, axis=0)


def zero_forcing(h):
    """Each group's column has a scale of its own."""
    return np.linalg.pinv(h) @ np.eye(3)[GROUPS] * [1e-9, 1, 1e12]


def held_db(h, w, groups, std_deg):
    """Each user's SINR at an outage of 0.1, by plain simulation."""
    errors = np.exp(1j * np.random.default_rng(3).normal(0, np.radians(std_deg), (DRAWS, len(w))))
    heard = abs(np.einsum("uk,dk,kg->dug", h, errors, w.reshape(len(w), -1))) ** 2
    wanted = heard[:, range(len(h)), groups]
    return 10 * np.log10(np.quantile(wanted / (heard.sum(axis=2) - wanted + 1), 0.1, axis=0))


def assert_parallel(w, directions):
    """Each column is a positive multiple of the function's."""
    unit = [x / np.linalg.norm(x, axis=0) for x in (w, directions)]
    assert_allclose(*unit, atol=1e-6)


def test_one_beam_keeps_its_direction_at_the_least_safe_power():
    d = design(H, method=summed, snr_db=6, phase_std_deg=12)
    assert_parallel(d.w, summed(H))
    assert 6 - 0.02 < held_db(H, d.w, 0, 12).min() < 6.2
    assert d.safety.confidence == 0.999
    assert d.method == "function:summed"


def test_each_group_gets_its_own_least_power():
    d = design(H, method=zero_forcing, groups=GROUPS, snr_db=3, phase_std_deg=4)
    assert_parallel(d.w, zero_forcing(H))
    found = held_db(H, d.w, GROUPS, 4)
    assert_allclose([found[group == GROUPS].min() for group in range(3)], 3.1, atol=0.12)


@pytest.mark.parametrize("goal", ["worst", "fair"])
@pytest.mark.parametrize("limit", [{"total_power": 30}, {"antenna_power": [1, 9, 4, 4, 2, 1]}])
def test_a_budget_is_used_up_along_the_same_directions(limit, goal):
    d = design_for_budget(H, method=zero_forcing, groups=GROUPS, maximize=goal, **limit)
    assert_parallel(d.w, zero_forcing(H))
    used = d.power if "total_power" in limit else d.antenna_power
    assert np.max(used / np.array(*limit.values())) == pytest.approx(1)
    assert np.all(held_db(H, d.w, GROUPS, 6.75) > np.asarray(d.snr_db) - 0.03)


def test_the_beams_of_direct_get_the_power_of_direct():
    ours = design(H, method="direct", snr_db=6)
    assert design(H, method=lambda h: 7 * ours.w, snr_db=6).power_db == pytest.approx(
        ours.power_db, abs=0.03
    )


def test_subbands_keep_their_relative_powers_and_phases():
    h = np.stack([linksim.gaussian_channel(3, 4, seed=seed) for seed in range(5)], axis=1)
    beams = np.array([summed(h[:, 0]), 3j * summed(h[:, 3])])
    d = design(h, method=lambda h: beams, codeword="16qam", subbands=2, snr_db=5)
    assert_parallel(d.w.ravel(), beams.ravel())
    assert precoders.held_snr_db(d).min() == pytest.approx(5.05, abs=0.07)


def test_the_function_sees_one_channel_at_a_time_and_cannot_change_it():
    seen = []

    def spoiling(h):
        seen.append(h.copy())
        w = summed(h)[:, None]
        h *= 0
        return w

    h = np.array([H, 2 * H])
    d = design(h, method=spoiling)
    assert_array_equal(seen, h)
    assert_array_equal(d.h, h)


def fails_on_the_second(h, result):
    return summed(h) if h[0, 0] == H[0, 0] else result(h)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (lambda h: h.T, r"w must have shape \(6,\), \[antennas\], got shape \(6, 4\)"),
        (lambda h: h[0] * np.nan, "must be finite"),
        (lambda h: h[0] * 0, "all zero"),
        (lambda h: None, "must hold numbers, got None"),
        (lambda h: {}["key"], "raised KeyError: 'key'"),
    ],
)
def test_a_fault_names_the_function_and_the_channel(result, cause):
    method = partial(fails_on_the_second, result=result)
    with pytest.raises(ValueError, match=rf"channel h\[1\]: .*fails_on_the_second.*{cause}"):
        design([H, 2 * H], method=method)
    kinds = precoders.design_batch([H, 2 * H], method=method)
    assert [isinstance(each, precoders.DesignError) for each in kinds] == [False, True]


def test_a_saved_design_opens_without_the_function(tmp_path):
    d = design(H, method=summed, snr_db=6)
    d.save(tmp_path / "d.npz")
    again = precoders.load_design(tmp_path / "d.npz")
    assert again.settings == d.settings
    assert_array_equal(again.outage, d.outage)
    with pytest.raises(ValueError, match="to design again, pass method=summed"):
        design(H, **again.settings)
