import numpy as np
import pytest
from scipy import stats

from precoders import design, held_snr_db, outage_probability, subarray_covariance
from precoders._model.draws import generator, standard_normal
from precoders._outage import counting


def assert_same_rate(first, first_draws, second, second_draws):
    pooled = np.maximum((first + second) / 2, 1 / min(first_draws, second_draws))
    error = np.sqrt(pooled * (1 / first_draws + 1 / second_draws))
    assert np.all(abs(first - second) <= 4.5 * error)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_deviates_are_independent_standard_normals(dtype):
    normal = standard_normal(generator(0, 0), dtype, 300_003)
    assert stats.kstest(normal, "norm").pvalue > 1e-3
    # The two halves come from the same radii and angles.
    first, second = normal[:150_001], normal[150_002:]
    assert stats.kstest(first**2 + second**2, "chi2", [2]).pvalue > 1e-3
    assert stats.kstest((first + second) / np.sqrt(2), "norm").pvalue > 1e-3


@pytest.mark.parametrize(("draws", "outage"), [(10, 0.1), (96, 0.1), (5000, 0.01), (10**6, 0.7)])
def test_the_binomial_test_is_the_exact_one(draws, outage):
    misses = counting.most_misses(draws, outage, 1e-4)
    assert (
        stats.binom.cdf(misses, draws, outage) <= 1e-4 < stats.binom.cdf(misses + 1, draws, outage)
    )


def test_it_matches_the_reference_beyond_the_paper(feasible_case, simulated_sinr):
    case, names = feasible_case, ("snr_db", "impairments", "groups", "combine")
    model = {name: case.settings[name] for name in names if name in case.settings}
    estimate = outage_probability(case.h, case.w, rare=False, **model)
    if case.w_outage is None:
        counted = np.mean(simulated_sinr(case.h, case.w, **model) < 1, axis=0)
        assert_same_rate(estimate.probability, 1e5, counted, 1e5)
    else:
        assert_same_rate(estimate.probability, 1e5, np.array(case.w_outage), case.w_outage_draws)


def test_errors_too_small_for_single_precision_still_count():
    at_the_peak = outage_probability([[1, 1]], [0.5, 0.5], phase_std_deg=0.01)
    assert at_the_peak.probability[0] > 0.98


@pytest.mark.parametrize("groups", [None, [0, 1, 1]])
def test_one_dominant_cause_agrees_with_counting(gaussian, groups):
    """Here shifted draws do the work, and not splitting as in a deep fade."""
    h = gaussian(3, 6)
    w = design(h, method="direct", outage=2e-4, groups=groups).w
    counted = outage_probability(h, w, groups=groups, draws=3 * 10**6, rare=False, confidence=0.999)
    weighted = outage_probability(h, w, groups=groups, confidence=0.999)
    assert np.all((weighted.lower < counted.upper) & (counted.lower < weighted.upper))
    # Over seeds, the confidence margin leaves 1.5e-4 with a standard deviation of 0.14e-4.
    assert 1.1e-4 < weighted.probability.max() < 2e-4 * (weighted.upper / weighted.lower).min()


def test_it_matches_the_reference(case):
    estimate = outage_probability(case.h, case.w, phase_std_deg=case.phase_std_deg, rare=False)
    if case.w_outage is None:
        nominal = abs(case.h @ case.w) ** 2
        clear = abs(nominal - 1) > 1e-9
        np.testing.assert_array_equal(estimate.upper[clear], nominal[clear] < 1)
    else:
        assert_same_rate(estimate.probability, 1e5, np.array(case.w_outage), case.w_outage_draws)


def test_it_matches_brute_force_with_settings_per_user(gaussian, simulated_snr):
    h, w = gaussian(4, 5), gaussian(5, seed=1)
    std, noise = [5, 20, 60, 200], np.array([0.5, 1, 2, 4])
    snr_db = 10 * np.log10(0.8 * abs(h @ w) ** 2 / noise)
    estimate = outage_probability(h, w, snr_db=snr_db, phase_std_deg=std, noise_power=noise)
    snr = simulated_snr(h, w, std) / noise
    assert_same_rate(
        estimate.probability, 1e5, np.mean(snr < 10 ** (snr_db / 10), axis=0), len(snr)
    )


@pytest.mark.parametrize("target", [1e-2, 1e-4, 1e-6, 1e-8])
def test_rare_outage_matches_the_closed_form(two_term_outage, target):
    angle = stats.norm.isf(target / 2) * np.radians(10) * np.sqrt(2)
    w = np.array([1, 0.7]) / abs(1 + 0.7 * np.exp(1j * angle))
    assert two_term_outage(w, 10) == pytest.approx(target, rel=1e-6)
    estimate = outage_probability([[1, 1]], w, phase_std_deg=10, confidence=0.999)
    assert estimate.lower[0] < target < estimate.upper[0] < 1.7 * estimate.lower[0]


def test_rare_outage_with_many_antennas_matches_the_closed_form(gaussian, two_term_outage):
    h = gaussian(1, 12)
    w = h[0].conj() / 7
    covariance = subarray_covariance([5, 7], 10) + 400  # In effect, two antennas.
    u = h[0] * w
    w /= abs(u[:5].sum() + u[5:].sum() * np.exp(1.2j))
    u = h[0] * w
    exact = two_term_outage([u[:5].sum(), u[5:].sum()], 10)
    estimate = outage_probability(h, w, phase_covariance_deg2=covariance, confidence=0.999)
    assert estimate.lower[0] < exact < estimate.upper[0] < 2e-6


@pytest.mark.slow
def test_splitting_agrees_with_counting_in_a_deep_fade(gaussian):
    h, w = gaussian(3, 8), 25 * gaussian(8, seed=1)
    counted = outage_probability(h, w, phase_std_deg=50, draws=3 * 10**6, confidence=0.99)
    split = outage_probability(h, w, phase_std_deg=50, draws=20_000, confidence=0.99)
    assert np.all(counted.upper < 1e-3)
    assert np.all((split.lower < counted.upper) & (counted.lower < split.upper))


@pytest.mark.parametrize(("size", "draws", "runs"), [(0.51, 2000, 200), (0.58, 10_000, 60)])
def test_the_intervals_cover_the_truth(two_term_outage, size, draws, runs):
    w = np.full(2, size)
    exact = two_term_outage(w, 10)
    estimates = (
        outage_probability([[1, 1]], w, phase_std_deg=10, draws=draws, confidence=0.8, seed=seed)
        for seed in range(runs)
    )
    covered = sum(each.lower[0] <= exact <= each.upper[0] for each in estimates)
    assert stats.binom.ppf(1e-3, runs, 0.8) <= covered <= stats.binom.isf(1e-3, runs, 0.83)


def test_no_outage_found_is_a_bound_unless_none_is_possible():
    h = [[1, 1], [3, 1], [0, 0]]
    estimate = outage_probability(h, [1, 1], phase_std_deg=2)
    assert estimate.probability.tolist() == [0, 0, 1]
    assert estimate.upper.tolist() == [1e-9, 0, 1]
    counted = outage_probability(h, [1, 1], phase_std_deg=2, draws=1000, rare=False)
    assert counted.upper[0] == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_batches_broadcast(gaussian):
    h, w = gaussian(2, 3, 4), gaussian(5, 1, 4, seed=1)
    options = {"draws": 1000, "rare": False, "phase_std_deg": 30}
    batch = outage_probability(h, w, **options).probability
    assert batch.shape == (5, 2, 3)
    np.testing.assert_array_equal(
        batch[4, 1], outage_probability(h[1], w[4, 0], **options).probability
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"w": [1, 1, 1]}, r"w must have shape \[..., 2\]"),
        ({"w": [1, np.nan]}, r"w\[1\] is nan"),
        ({"w": np.ones((3, 2))}, "batch axes of w"),
        ({"w": np.ones((2, 3))}, "for a column per group, pass groups"),
        ({"groups": [0]}, r"w must have shape \[..., 2, 1\] to fit h and groups"),
        ({"draws": 0}, "draws must be an integer"),
        ({"confidence": 95}, r"confidence must be in \(0, 1\), got 95"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        outage_probability(**{"h": np.ones((2, 1, 2)), "w": [1, 1]} | arguments)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.longdouble, np.clongdouble])
def test_the_type_of_w_does_not_change_its_outage(dtype):
    w = np.array([0.5, 0.53125])
    outages = [
        outage_probability([[1, 1]], each, phase_std_deg=15).probability[0]
        for each in (w, w.astype(dtype))
    ]
    assert 0.1 < outages[0] == outages[1] < 0.9


HARDWARE = {"phase_uniform_deg": 20, "gain_std_db": 1, "estimate_error_db": -15}


@pytest.mark.parametrize(
    ("shape", "beams", "model"),
    [
        ((6,), (6,), {"impairments": {"phase_std_deg": [0.5, 5, 20, 60]}}),
        ((6,), (6, 2), {"groups": [0, 1, 1, 0], "noise_power": [1, 2, 1e-3, 50]}),
        ((3, 2, 6), (6,), {"combine": True, "per_path": True}),
        ((5, 6), (3, 6, 2), {"groups": [0, 1, 1, 0], "codeword": "64qam", "subbands": 3}),
        ((5, 3, 6), (2, 6), {"combine": True, "codeword": "qpsk", "subbands": [1, 4]}),
    ],
)
def test_the_held_snr_is_the_plain_quantile(gaussian, simulated_sinr, shape, beams, model):
    h, w, model = gaussian(4, *shape), gaussian(*beams, seed=1), {"impairments": HARDWARE} | model
    outage = np.array([0.02, 0.1, 0.5, 0.9])
    held_db = held_snr_db(h, w, outage=outage, **model)
    sinr = simulated_sinr(h, w, draws=20_000, **model)
    counted = np.mean(sinr < 10 ** (held_db / 10), axis=0)
    assert np.all(abs(counted - outage) < 4.5 * np.sqrt(outage * (1 - outage) * (1 / 2e4 + 1e-5)))
    inverse = outage_probability(h, w, snr_db=held_db, **model).probability
    assert_same_rate(inverse, 1e5, outage, 1e5)


@pytest.mark.parametrize("outage", [1e-4, 1e-8])
def test_a_rarely_missed_snr_matches_the_closed_form(two_term_outage, outage):
    w = np.array([1, 0.7])
    (held_db,) = held_snr_db([[1, 1]], w, outage=outage, phase_std_deg=10)
    assert two_term_outage(w / 10 ** (held_db / 20), 10) == pytest.approx(outage, rel=0.25)


def test_each_of_a_batch_holds_its_own_and_a_blocked_user_nothing():
    held_db = held_snr_db([[1, 1], [0, 0]], [[1, 1], [10, 10], [0, 0]], phase_std_deg=0)
    np.testing.assert_allclose(held_db[:2, 0], 10 * np.log10([4, 400]))
    assert held_db[2, 0] == held_db[:, 1].max() == -np.inf
