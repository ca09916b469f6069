"""What every method accepts, refuses and hands back."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import precoders
from precoders import design, load_design

EXACT = [method for method in precoders.METHODS if method != "ga-conservative"]


@pytest.mark.parametrize("method", EXACT)
def test_one_antenna_serves_the_weakest_user(method):
    d = design([[2], [0.5j], [-1]], method=method, snr_db=10, phase_std_deg=20 * (method != "ga"))
    assert d.power == pytest.approx(40)
    assert not d.outage.any()


@pytest.mark.parametrize("method", EXACT)
def test_without_errors_one_user_gets_the_matched_filter(method):
    assert design([[3, 4]], method=method, phase_std_deg=0).power == pytest.approx(1 / 25, rel=1e-4)


@pytest.mark.parametrize("method", precoders.METHODS)
def test_duplicate_users_cost_nothing(gaussian, method):
    h = gaussian(1, 4)
    twice = design(np.tile(h, (3, 1)), method=method)
    assert twice.power_db == pytest.approx(design(h, method=method).power_db, abs=0.02)


@pytest.mark.parametrize("method", precoders.METHODS)
def test_a_real_channel_is_a_complex_one(gaussian, method):
    h = gaussian(6, 3).real
    np.testing.assert_array_equal(design(h, method=method).w, design(h + 0j, method=method).w)


@pytest.mark.parametrize("method", precoders.METHODS)
def test_link_budget_units_change_nothing(gaussian, method):
    h = gaussian(6, 3)
    physical = design(h * 1e-7, method=method, noise_power=1e-13, snr_db=10)
    assert physical.power_db == pytest.approx(design(h, method=method).power_db + 20, abs=0.02)


@pytest.mark.parametrize("method", ["tb", "direct"])
def test_each_channel_of_a_batch_gets_its_own_design(gaussian, method):
    h = gaussian(2, 1, 4, 3)
    batch, last = design(h, method=method), design(h[1, 0], method=method)
    assert batch.w.shape == (2, 1, 3)
    np.testing.assert_array_equal(batch.w[1, 0], last.w)
    np.testing.assert_array_equal(batch.outage[1, 0], last.outage)
    assert batch.power[1, 0] == last.power


def test_a_failure_in_a_batch_names_the_channel_and_survives_pickling(gaussian):
    h = np.stack([np.ones((16, 8)), gaussian(16, 8)])
    with pytest.raises(precoders.RoundingError, match=r"channel h\[1\]") as error:
        design(h, method="tb", phase_std_deg=25)
    copy = pickle.loads(pickle.dumps(error.value))
    assert (str(copy), copy.users) == (str(error.value), error.value.users)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"h": [[1, np.nan]]}, r"h\[0, 1\] is nan"),
        ({"h": [[1, 1], [0, 0]]}, "all zero for user 1"),
        ({"h": [1, 2]}, r"h must have shape \[..., users, antennas\], got shape \(2,\)"),
        ({"h": np.ones((0, 2))}, "h must have shape"),
        ({"h": [[1, 2], [3]]}, "rectangular"),
        ({"h": [["1", "2"]]}, "h must hold numbers"),
        ({"h": np.broadcast_to(1.0, (2, 10**6))}, "too large: the limits are"),
        ({"h": [[1e-200, 0], [1, 1]]}, "check their units"),
        ({"per_path": True}, r"\[..., users, paths, antennas\]"),
        ({"method": "TB"}, "method must be one of .* got 'TB'"),
        ({"phase_std_deg": -1}, "phase_std_deg must be .*not negative.* got -1"),
        ({"phase_std_deg": [1, 2, 3]}, r"phase_std_deg .* one value per user \(2\)"),
        ({"outage": 0}, r"outage must be in \(0, 1\) for method 'tb', got 0"),
        ({"outage": 10}, "outage must be in .* got 10"),
        ({"outage": 0.6, "method": "ga"}, r"\(0, 0.5\] for method 'ga', got 0.6"),
        ({"outage": 1e-12, "method": "direct"}, r"\[1e-08, 0.99\] for method 'direct'"),
        ({"snr_db": np.inf}, "snr_db must be"),
        ({"noise_power": 0}, "noise_power must be positive"),
        ({"minimize": "mean"}, "minimize must be one of"),
        ({"groups": [1, 2]}, "no user is in group 0"),
        ({"groups": [0, 0, 1]}, r"a group per user \(2\), got 3"),
        ({"groups": 2}, "groups must hold a group per user"),
        ({"groups": [0, 0.5]}, "whole numbers from 0, got 0.5"),
        (
            {"groups": [0, 1], "combine": True},
            "LMMSE receivers, which needs method 'margin', 'direct'",
        ),
        ({"combine": True}, "users, receive antennas, antennas"),
        ({"phase_bits": 2}, "need method 'direct'"),
        ({"phase_bits": 9, "method": "direct"}, "phase_bits must be an integer from 1 to 8"),
        ({"phase_only": True, "groups": [0, 1], "method": "direct"}, "is for one group"),
        ({"effort": 0}, "effort must be from 0.1 to 100"),
        ({"impairments": 5}, "must be a precoders.Impairments"),
        ({"impairments": precoders.Impairments(), "phase_std_deg": 1}, "not both"),
        ({"impairments": precoders.Impairments(gain_std_db=1)}, "Gaussian phase errors only"),
        ({"trials": 0}, "trials must be an integer"),
        ({"seed": -1}, "seed must be an integer"),
        ({"solver": "nonesuch"}, "solver must be an installed solver"),
        ({"phase_covariance_deg2": np.eye(3)}, r"one row per antenna \(2\)"),
        ({"phase_covariance_deg2": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"phase_covariance_deg2": [[1, 1], [0, 1]]}, "symmetric"),
        ({"phase_covariance_deg2": np.eye(2), "phase_std_deg": 1}, "not both"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        design(**{"h": np.ones((2, 2)), "method": "tb"} | arguments)


@pytest.mark.parametrize("method", ["tb", "direct"])
def test_a_saved_design_comes_back_whole(gaussian, tmp_path, method):
    d = design(gaussian(2, 3, 2, 2), method=method, per_path=True, snr_db=[1, 2, 3], seed=4)
    d.save(tmp_path / "d.npz")
    loaded = load_design(tmp_path / "d.npz")
    for name in ("w", "h", "settings", "margin_db", "relaxation_power", "seconds", "stop_reason"):
        np.testing.assert_equal(getattr(loaded, name), getattr(d, name))
    np.testing.assert_equal(loaded.safety and vars(loaded.safety), d.safety and vars(d.safety))


def test_format_1_still_opens():
    d = load_design(Path(__file__).parent / "data" / "design-format-1.npz")
    assert (d.method, d.snr_db, d.safety.confidence) == ("direct", 6, 0.999)
    assert d.h.tolist() == [[1, 1j], [1, -1]]
    assert np.all(d.outage < 0.1)


def test_format_2_still_opens():
    d = load_design(Path(__file__).parent / "data" / "design-format-2.npz")
    assert (d.budget, d.settings["groups"]) == ({"antenna_power": [4, 3]}, [0, 1])
    assert (d.impairments.gain_std_db, d.impairments.samples.shape) == (0.5, (300, 2))
    assert np.max(np.sum(abs(d.w) ** 2, axis=1) / [4, 3]) == pytest.approx(1)
    assert np.all(d.outage < 0.2)


def test_format_3_still_opens(simulated_sinr, assert_safe):
    d = load_design(Path(__file__).parent / "data" / "design-format-3.npz")
    assert (d.w.shape, d.budget) == ((2, 4, 3), {"subarray_power": [8, 4]})
    assert (d.settings["maximize"], d.settings["min_rates"]) == ("fair", [0, 1, 0])
    assert (d.rates.tolist(), d.unserved) == ([2.2, 1, 0], [3])
    model = {"groups": [0, 0, 1, 2], "codeword": "16qam", "subbands": [2, 3], "draws": 5000}
    assert_safe(
        simulated_sinr(d.h, d.w, {"phase_std_deg": 10}, **model), 0.1, 10 ** (d.snr_db / 10)
    )


def test_format_4_still_opens():
    d = load_design(Path(__file__).parent / "data" / "design-format-4.npz")
    assert (d.method, d.w.shape, d.h.shape) == ("function:beam", (4, 2), (3, 3, 2, 4))
    assert (d.settings["combine"], d.settings["code_blocks"]) == (True, [2, 1])
    assert d.impairments.samples.shape == (200, 3, 4)
    assert d.impairments.pointing.azimuth_deg == [-30, 10, 45]
    assert np.all(d.outage < 0.1)


def test_format_3_still_gives_the_shifters_states():
    d = load_design(Path(__file__).parent / "data" / "design-format-3-states.npz")
    factors = d.w / np.array([1, 0.8j, -0.9])[d.states]
    np.testing.assert_allclose(factors, abs(factors[0]))
    assert np.all(d.outage < 0.1)


@pytest.mark.parametrize(
    ("settings", "version"),
    [
        ({"impairments": precoders.Impairments(phase_std_deg=3)}, 1),
        ({"impairments": precoders.Impairments(gain_std_db=1)}, 2),
        ({"groups": [0, 0]}, 2),
        ({"phase_bits": 2}, 2),
        ({"antenna_power": [1, 2]}, 2),
        ({"total_power": 1, "maximize": "worst"}, 2),
        ({"phase_states": [1, 0.8j, -0.9]}, 3),
        ({"subarrays": [1, 1], "subarray_power": [1, 2]}, 3),
        ({"total_power": 9, "groups": [0, 1], "maximize": "sum", "rate_weights": [1, 50]}, 3),
        ({"total_power": 9, "groups": [0, 1], "maximize": "fair", "min_rates": [0.5, 1]}, 3),
        ({"total_power": 9, "rate_table": [[0, 3], [0.8, 1.2]]}, 3),
        ({"codeword": "qpsk"}, 3),
        ({"codeword": "qpsk", "subbands": [1, 2], "phase_bits": 2, "antenna_power": 1}, 3),
    ],
)
@pytest.mark.parametrize("stacked", [False, True])
def test_the_format_rises_only_for_what_an_older_one_would_misread(
    gaussian, tmp_path, settings, version, stacked
):
    h = gaussian(1 + stacked, 2, *[3] * ("codeword" in settings), 2)
    designs = precoders.design_batch(h, method="direct", **settings)
    d = precoders.Design.stack(designs) if stacked else designs[0]
    d.save(tmp_path / "d.npz")
    assert np.load(tmp_path / "d.npz")["format_version"] == version
    loaded = load_design(tmp_path / "d.npz")
    answers = "w", "states", "power", "snr_db", "rates", "unserved", "outage"
    for name in ("settings", "budget", "impairments", *answers):
        np.testing.assert_equal(getattr(loaded, name), getattr(d, name))


def test_a_batch_keeps_what_did_not_fail(gaussian, capsys):
    h = np.stack([gaussian(2, 2), np.ones((2, 2)), [[1, 1], [0, 0]], gaussian(2, 2, seed=1)])
    settings = {"method": "direct", "groups": [0, 1], "snr_db": 1}
    first, alike, blocked, last = precoders.design_batch(h, progress=True, **settings)
    assert (alike.users, blocked.users) == ((0, 1), (1,))
    np.testing.assert_array_equal(last.w, design(h[3], **settings).w)
    assert precoders.Design.stack([first, last]).w.shape == (2, 2, 2)
    assert "4/4" in capsys.readouterr().err


def test_each_channel_of_a_batch_makes_the_most_of_a_budget(gaussian):
    h = gaussian(3, 4, 4) * [[[1]], [[3]], [[9]]]
    batch = precoders.design_for_budget(h, method="direct", total_power=2)
    alone = [precoders.design_for_budget(each, method="direct", total_power=2) for each in h]
    np.testing.assert_allclose(batch.snr_db, [each.snr_db for each in alone])
    np.testing.assert_allclose(batch.outage, [each.outage for each in alone], atol=1e-4)
    np.testing.assert_allclose(batch.power, 2)


def test_a_file_that_is_no_design_is_refused(tmp_path):
    path = tmp_path / "d.npz"
    design([[1]], method="direct").save(path)
    whole, members = path.read_bytes(), dict(np.load(path))
    np.savez(path, **members | {"format_version": 5})
    with pytest.raises(ValueError, match=r"format version 5.*upgrade"):
        load_design(path)
    np.savez(path, **members | {"w": np.array([print], dtype=object)})
    with pytest.raises(ValueError, match="allow_pickle"):
        load_design(path)
    for content in (whole[: len(whole) // 2], b"", b"w = 1"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"cannot read .* as a saved design"):
            load_design(path)
