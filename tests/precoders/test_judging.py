"""A beamformer is judged as it was designed, and nothing is assumed in silence."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linksim
import precoders
from precoders import Design, Impairments, design, design_for_budget, held_snr_db
from precoders import outage_probability as outage_of

pytestmark = pytest.mark.filterwarnings("error")

H = linksim.los_channel([-40, -10, 25, 50], antennas=8)
DRAWS = 100_000


@pytest.fixture(scope="module")
def wide():
    """A design whose every setting differs from the defaults."""
    return design(H, method="direct", snr_db=6, outage=0.05, phase_std_deg=15, noise_power=3)


def simulated_snr(h, w, std_deg, noise=1.0):
    phases = np.random.default_rng(7).normal(0, np.radians(std_deg), (DRAWS, len(w)))
    return abs((np.exp(1j * phases) * w) @ h.T) ** 2 / noise


def assert_same_rate(found, expected):
    """Two counts of ``DRAWS`` draws."""
    assert np.all(abs(found - expected) <= 4.5 * np.sqrt(2 * (expected + 1e-4) / DRAWS))


def test_a_design_alone_is_judged_under_its_own_settings(wide):
    snr = simulated_snr(H, wide.w, 15, noise=3)
    estimate = outage_of(wide)
    assert_same_rate(estimate.probability, np.mean(snr < 10**0.6, axis=0))
    assert_array_equal(estimate.probability, wide.outage)
    assert_same_rate(np.mean(10 * np.log10(snr) < held_snr_db(wide), axis=0), 0.05)


def test_theory_takes_a_design(wide):
    from scipy.special import ndtr

    snr = simulated_snr(H, wide.w, 15, noise=3)
    errors = ndtr(-np.sqrt(snr))
    ber, error = linksim.semi_analytic_ber(wide, return_error=True)
    assert np.all(abs(ber - errors.mean(0)) < 4.5 * np.hypot(error, errors.std(0) / DRAWS**0.5))
    stated = {"phase_std_deg": 15, "noise_power": 3}
    assert_allclose(
        linksim.average_over_impairments(lambda x: np.exp(-x), wide),
        linksim.average_over_impairments(lambda x: np.exp(-x), H, wide.w, **stated),
    )


@pytest.mark.parametrize(
    "override", [{"phase_std_deg": 25}, {"snr_db": 0.0}, {"noise_power": 1.0}, {"seed": 3}]
)
def test_a_keyword_overrides_the_design_even_at_its_default_value(wide, override):
    stated = {"snr_db": 6, "phase_std_deg": 15, "noise_power": 3, "rare": False} | override
    found = outage_of(wide, rare=False, **override).probability
    assert_array_equal(found, outage_of(H, wide.w, **stated).probability)
    assert not np.array_equal(found, wide.outage)


def test_a_design_can_be_judged_on_other_channels(wide):
    moved = linksim.los_channel([-38, -12, 25, 50], antennas=8)
    snr = simulated_snr(moved, wide.w, 15, noise=3)
    assert_same_rate(outage_of(moved, wide).probability, np.mean(snr < 10**0.6, axis=0))


def test_replacing_the_phase_errors_says_what_else_is_dropped():
    errors = Impairments(phase_std_deg=5, gain_std_db=1)
    d = design(H, method="direct", impairments=errors)
    with pytest.warns(UserWarning, match="gain_std_db no longer count"):
        outage_of(d, phase_std_deg=8, rare=False)
    outage_of(d, impairments=replace(errors, phase_std_deg=8), rare=False)


@pytest.mark.parametrize(
    ("evaluate", "stated", "named"),
    [
        (outage_of, {}, "phase_std_deg=6.75.*snr_db=0"),
        (outage_of, {"phase_std_deg": 15}, "assumes snr_db=0"),
        (outage_of, {"snr_db": 6}, "assumes phase_std_deg=6.75"),
        (held_snr_db, {"outage": 0.1}, "assumes phase_std_deg=6.75"),
        (held_snr_db, {"phase_std_deg": 15}, "assumes outage=0.1"),
        (linksim.semi_analytic_ber, {}, "assumes phase_std_deg=6.75"),
    ],
)
def test_bare_arrays_warn_of_what_is_assumed_at_the_callers_line(wide, evaluate, stated, named):
    with pytest.warns(UserWarning, match=named) as caught:
        evaluate(H, wide.w, draws=2000, **stated)
    assert [each.filename for each in caught] == [__file__]


def test_what_cannot_change_the_answer_gets_no_warning():
    assert held_snr_db([[1, 1]], [1, 1], phase_std_deg=0) == pytest.approx(10 * np.log10(4))
    assert held_snr_db([[2]], [1]) == pytest.approx(10 * np.log10(4))


def test_wrong_ways_to_pass_a_design_are_named(wide):
    with pytest.raises(ValueError, match="w is missing"):
        outage_of(H)
    with pytest.raises(ValueError, match="give a design alone"):
        outage_of(wide, wide.w)
    with pytest.raises(ValueError, match=r"axes \[users, antennas\]"):
        outage_of(wide, combine=True)


@pytest.fixture(scope="module", params=[3, 2], ids=["as many channels as users", "fewer"])
def batch(request):
    h = [linksim.gaussian_channel(3, 4, seed=seed) * 4**seed for seed in range(request.param)]
    return design_for_budget(h, method="direct", total_power=10, phase_std_deg=10)


def test_the_sinr_of_each_channel_is_never_read_per_user(batch):
    worst = [
        np.mean(simulated_snr(h, w, 10) < 10 ** (snr_db / 10), axis=0).max()
        for h, w, snr_db in zip(batch.h, batch.w, batch.snr_db, strict=True)
    ]
    bare = outage_of(batch.h, batch.w, snr_db=batch.snr_db, phase_std_deg=10, rare=False)
    assert_same_rate(bare.probability.max(axis=1), np.array(worst))
    assert_array_equal(outage_of(batch, rare=False).probability, bare.probability)
    assert isinstance(batch.snr_db.mean(), float)
    with pytest.raises(ValueError, match="one target for each channel"):
        design(batch.h, method="direct", snr_db=batch.snr_db)


def test_a_plain_vector_that_fits_both_ways_warns_and_a_design_does_not():
    h = [linksim.gaussian_channel(2, 4, seed=seed) for seed in range(2)]
    d = design(h, method="direct", snr_db=[0, 10])
    with pytest.warns(UserWarning, match="one target per user"):
        bare = outage_of(d.h, d.w, snr_db=[0, 10], phase_std_deg=6.75, rare=False)
    assert_array_equal(outage_of(d, rare=False).probability, bare.probability)


@pytest.mark.parametrize(
    "other", [{"snr_db": 10}, {"phase_std_deg": 3}, {"outage": 0.2}, {"method": "direct"}]
)
def test_unlike_designs_are_not_stacked(other):
    designs = [design(H, **{"method": "rzf"} | each) for each in (other, {})]
    with pytest.raises(ValueError, match=f"one set of settings, but {next(iter(other))} is"):
        Design.stack(designs)


def test_designs_that_differ_only_in_their_seed_are_stacked():
    designs = [design(H, method="rzf", seed=seed) for seed in range(2)]
    assert Design.stack(designs).w.shape == (2, 8)


def test_a_word_is_no_truth_value(wide):
    with pytest.raises(ValueError, match="rare must be one of False, True, got 'no'"):
        outage_of(H, wide.w, snr_db=6, phase_std_deg=15, rare="no")


def test_the_gaussian_fit_has_the_variance_of_the_samples():
    rows = 5000
    degrees = np.random.default_rng(0).normal(0, 12, (rows, 8))
    measured = Impairments.from_samples(np.exp(1j * np.radians(degrees)))
    fit = replace(measured, phase_std_deg=5).gaussian_fit()
    assert fit == fit.gaussian_part()
    assert fit.phase_std_deg == pytest.approx(13, abs=4 * 12 / np.sqrt(2 * rows * 7))


def test_one_channels_trouble_is_that_channels_result():
    h = np.array([linksim.gaussian_channel(4, 6, seed=seed) for seed in range(3)])
    h[1, 2] *= 1e-7
    settings = {"method": "direct", "groups": [0, 0, 1, 1], "total_power": 10}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first, failed, last = precoders.design_batch(h, **settings)
        assert_array_equal(last.w, design_for_budget(h[2], **settings).w)
    assert isinstance(first, Design)
    assert isinstance(failed, precoders.DesignError)
    with pytest.raises(ValueError, match=r"channel h\[1\]: .* check the units"):
        design_for_budget(h, **settings)


@pytest.mark.parametrize("groups", [None, [0, 0, 1, 1]])
def test_a_relaxation_gives_its_matrix_in_the_callers_units(groups, tmp_path):
    d = design(1e-5 * H, method="non-robust", snr_db=3, noise_power=1e-9, groups=groups)
    matrices = d.relaxation_matrix.reshape(-1, 8, 8)
    assert np.trace(matrices.sum(axis=0)).real == pytest.approx(d.relaxation_power, rel=1e-3)
    heard = np.einsum("uk,gkl,ul->ug", 1e-5 * H, matrices, 1e-5 * H.conj()).real
    wanted = heard[range(4), groups or 0]
    sinr = wanted / (heard.sum(axis=1) - wanted + 1e-9)
    assert sinr.min() == pytest.approx(10**0.3, rel=1e-3)
    assert design([[1, 1j]], method="tb").relaxation_rank == 1
    d.save(tmp_path / "d.npz")
    assert_array_equal(precoders.load_design(tmp_path / "d.npz").relaxation_rank, d.relaxation_rank)
