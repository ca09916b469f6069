"""Errors that differ between users: pointing, samples for each user, and a covariance for each."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

import linksim
import precoders
from precoders import Impairments, design, design_for_budget, outage_probability
from precoders._methods.relaxations import ga

pytestmark = pytest.mark.filterwarnings("error")

AZIMUTH = np.array([-50.0, 5, 35])
ARRAY = (3, 4)
GEOMETRY = {"elevation_deg": np.array([20.0, -10, 40]), "spacing_wavelengths": (0.7, 0.5)}
SIZES = {"attitude_std_deg": 3, "angle_std_deg": np.array([0, 6, 1]), "element_exponent": 3}
# The users are 40 dB apart.
PATH_GAIN = np.array([[1], [100], [3]])
DRAWS = 40_000


def line_of_sight(directions):
    """With the elements' pattern, for unit vectors ``[..., users, 3]``."""
    x, y, z = np.moveaxis(directions, -1, 0)
    h = linksim.los_channel(
        np.degrees(np.arctan2(y, x)),
        ARRAY,
        elevation_deg=np.degrees(np.arcsin(z)),
        spacing_wavelengths=GEOMETRY["spacing_wavelengths"],
    )
    return PATH_GAIN * h * x.clip(0)[..., None] ** 1.5


NOMINAL = Rotation.from_euler(
    "ZY", np.column_stack([AZIMUTH, -GEOMETRY["elevation_deg"]]), degrees=True
).apply([1, 0, 0])
H = line_of_sight(NOMINAL)
ERRORS = linksim.pointing_errors(AZIMUTH, ARRAY, **GEOMETRY, **SIZES)


def true_channels(seed, draws=DRAWS, phase_std_deg=0, times=1):
    """``[draws, users, antennas]``, by SciPy's rotations."""
    rng = np.random.default_rng(seed)

    def rotations(std_deg):
        return Rotation.from_rotvec(rng.normal(0, times * std_deg, (draws, 3)), degrees=True)

    attitude = rotations(SIZES["attitude_std_deg"])
    directions = [
        attitude.apply(rotations(std_deg).apply(direction))
        for direction, std_deg in zip(NOMINAL, SIZES["angle_std_deg"], strict=True)
    ]
    phases = rng.normal(0, np.radians(phase_std_deg), (draws, 1, 12))
    return line_of_sight(np.stack(directions, axis=1)) * np.exp(1j * phases)


def sinr_db(channels, w, groups=(0, 0, 0)):
    heard = abs(channels @ w.reshape(12, -1)) ** 2
    wanted = heard[:, range(3), groups]
    with np.errstate(divide="ignore"):
        return 10 * np.log10(wanted / (heard.sum(axis=2) - wanted + 1))


def tolerance(outage, counts=1):
    return 4.5 * np.sqrt(counts * outage * (1 - outage) / DRAWS)


BEAM = np.sum(H.conj() / np.linalg.norm(H, axis=1, keepdims=True) ** 2, axis=0)


@pytest.mark.parametrize("times", [1, 5], ids=["small", "far past small angles"])
def test_the_errors_are_those_of_the_rotated_geometry(times):
    sizes = SIZES | {name: times * SIZES[name] for name in ("attitude_std_deg", "angle_std_deg")}
    errors = linksim.pointing_errors(AZIMUTH, ARRAY, **GEOMETRY, **sizes, phase_std_deg=4)
    simulated = sinr_db(true_channels(0, phase_std_deg=4, times=times), BEAM)
    for outage in (0.2, 0.7):
        held = precoders.held_snr_db(H, BEAM, outage=outage, impairments=errors)
        assert_allclose(np.mean(simulated < held, axis=0), outage, atol=tolerance(outage, 2))


def test_samples_for_each_user_are_each_used_once():
    channels = true_channels(1, 3000)
    errors = Impairments.from_samples(channels / H, per_user=True)
    simulated = sinr_db(channels, BEAM)
    targets = np.quantile(simulated, 0.2, axis=0)
    found = outage_probability(H, BEAM, snr_db=targets, impairments=errors).probability
    assert_allclose(found, 0.2, atol=1.5 / 3000)
    assert "3,000 rows for each of 3 users" in errors.describe_samples()


@pytest.mark.parametrize("source", ["geometry", "samples"])
def test_theory_lines_follow_each_users_own_errors(source):
    channels = true_channels(2, 10_000)
    errors = (
        ERRORS if source == "geometry" else Impairments.from_samples(channels / H, per_user=True)
    )
    rates = ndtr(-np.sqrt(10 ** (sinr_db(channels, 2 * BEAM) / 10)))
    ber, error = linksim.semi_analytic_ber(H, 2 * BEAM, impairments=errors, return_error=True)
    assert np.all(abs(ber - rates.mean(axis=0)) < 4.5 * np.hypot(error, rates.std(axis=0) / 100))


@pytest.mark.parametrize("method", ["direct", "margin"])
@pytest.mark.parametrize("source", ["geometry", "samples"])
@pytest.mark.parametrize("groups", [[0, 0, 0], [0, 1, 0]])
def test_a_design_is_safe_under_the_true_geometry(method, source, groups):
    errors = ERRORS
    if source == "samples":
        errors = Impairments.from_samples(true_channels(3, 12_000) / H, per_user=True)
    errors = replace(errors, phase_std_deg=3)
    d = design_for_budget(H, method=method, groups=groups, total_power=5, impairments=errors)
    outage = np.mean(sinr_db(true_channels(4, phase_std_deg=3), d.w, groups) < d.snr_db, axis=0)
    # The lower limit shows that the promise is not far below the truth.
    assert 0.07 < outage.max() < 0.1 + tolerance(0.1)


@pytest.mark.slow
def test_a_rare_outage_is_safe_too():
    d = design(H, method="direct", outage=5e-4, impairments=ERRORS)
    draws = 10 * DRAWS
    outages = np.sum(sinr_db(true_channels(5, draws), d.w) < 0, axis=0)
    assert 100 < outages.max() < 200 + 4.5 * np.sqrt(200)


def test_no_pointing_error_gives_the_design_without_it():
    still = linksim.pointing_errors(AZIMUTH, ARRAY, **GEOMETRY, element_exponent=3, phase_std_deg=5)
    for method in ("direct", "ga"):
        without = design(H, method=method, phase_std_deg=5)
        assert_array_equal(design(H, method=method, impairments=still).w, without.w)


@pytest.mark.parametrize("source", ["geometry", "samples", "covariance"])
def test_a_saved_design_keeps_each_users_errors(source, tmp_path):
    errors = {
        "geometry": ERRORS,
        "samples": Impairments.from_samples(true_channels(6, 1000) / H, per_user=True),
        "covariance": ERRORS.gaussian_fit(),
    }[source]
    d = design(H, method="direct", impairments=errors)
    d.save(tmp_path / "d.npz")
    again = precoders.load_design(tmp_path / "d.npz")
    assert again.impairments == errors
    assert_array_equal(again.outage, d.outage)
    with np.load(tmp_path / "d.npz") as stored:
        assert stored["format_version"] == 4
        assert source != "geometry" or len(str(stored["record"])) < 1000


def test_the_gaussian_fits_of_the_geometry_and_of_its_samples_agree():
    exact = ERRORS.gaussian_fit().phase_covariance_deg2
    samples = Impairments.from_samples(true_channels(7, times=0.2) / H, per_user=True)
    fitted = samples.gaussian_fit().phase_covariance_deg2 / 0.2**2
    largest = exact.max(axis=(1, 2), keepdims=True)
    assert_allclose(fitted / largest, exact / largest, atol=4.5 * np.sqrt(2 / DRAWS))


def gaussian_channels(covariances, seed):
    rng = np.random.default_rng(seed)
    phases = [rng.multivariate_normal(np.zeros(12), each, DRAWS) for each in covariances]
    return H * np.exp(1j * np.radians(np.stack(phases, axis=1)))


COVARIANCES = replace(ERRORS, phase_std_deg=[4, 10, 18]).gaussian_fit().phase_covariance_deg2 / 9


@pytest.mark.parametrize("covariance", [COVARIANCES, COVARIANCES[1]], ids=["each", "one for all"])
def test_the_gaussian_approximation_has_the_true_moments(covariance, make_problem):
    problem = make_problem(H, phase_covariance_deg2=covariance)
    credited = ga.constraint(problem).snr(BEAM[None, :, None])[0]
    snr = abs(gaussian_channels(np.broadcast_to(covariance, (3, 12, 12)), 8) @ BEAM) ** 2
    expected = snr.mean(axis=0) - 1.2816 * snr.std(axis=0)
    assert np.all(abs(credited - expected) < 4.5 * 2 * snr.std(axis=0) / np.sqrt(DRAWS))


@pytest.mark.parametrize("method", ["direct", "tb", "ga-conservative"])
def test_a_covariance_for_each_user_is_kept_to(method):
    d = design(H, method=method, phase_covariance_deg2=COVARIANCES)
    outage = np.mean(sinr_db(gaussian_channels(COVARIANCES, 9), d.w) < 0, axis=0)
    assert outage.max() < 0.1 + tolerance(0.1)
    assert_allclose(d.outage, outage, atol=tolerance(0.1, 2))


@pytest.mark.parametrize("method", ["tb", "ga"])
def test_a_covariance_for_each_user_has_independent_errors_as_a_special_case(method):
    std_deg = np.array([2, 5, 9])
    covariances = std_deg[:, None, None] ** 2 * np.eye(5)
    h = linksim.gaussian_channel(3, 5, seed=2)
    general = design(h, method=method, phase_covariance_deg2=covariances)
    plain = design(h, method=method, phase_std_deg=std_deg)
    assert general.relaxation_power == pytest.approx(plain.relaxation_power, rel=1e-3)


def test_wmmse_gains_from_knowing_the_pointing_errors():
    settings = {"method": "wmmse", "groups": [0, 1, 2], "total_power": 300}
    rates = []
    for errors in (ERRORS, Impairments()):
        w = design_for_budget(H, impairments=errors, **settings).w
        held_db = np.quantile(sinr_db(true_channels(10, 5000), w, [0, 1, 2]), 0.1, axis=0)
        rates.append(np.log2(1 + 10 ** (held_db / 10)))
    aware, unaware = np.log(rates).sum(axis=1)
    assert aware > unaware


@pytest.mark.parametrize(
    ("h", "keywords", "message"),
    [
        (H[:2], {}, "azimuth_deg has 3 users, but h has 2"),
        (H[:, :8], {}, "3 x 4 = 12 antennas, but h has 8"),
        (np.stack([H, H], axis=1), {"per_path": True}, "one direction per user, but h has 2 paths"),
    ],
)
def test_geometry_of_another_size_is_refused(h, keywords, message):
    with pytest.raises(ValueError, match=message):
        design(h, method="direct", impairments=ERRORS, **keywords)


def test_other_errors_for_other_users_are_refused():
    samples = Impairments.from_samples(true_channels(11, 500) / H, per_user=True)
    with pytest.raises(ValueError, match="samples is for 3 users, but h has 2"):
        design(H[:2], method="direct", impairments=samples)
    with pytest.raises(ValueError, match="phase_covariance_deg2 is for 3 users, but h has 2"):
        design(H[:2], method="tb", phase_covariance_deg2=COVARIANCES)
    with pytest.raises(ValueError, match="per_user=True"):
        Impairments.from_samples(np.ones((9, 3, 12)))
    with pytest.raises(ValueError, match="look like angles"):
        Impairments.from_samples(np.angle(true_channels(11, 500) / H, deg=True), per_user=True)


@pytest.mark.parametrize("h", [H[::-1], H.conj(), H.reshape(3, 4, 3).mT.reshape(3, 12)])
def test_a_channel_from_other_directions_gets_a_warning(h):
    with pytest.warns(UserWarning, match="does not come from the direction"):
        outage_probability(h, BEAM, snr_db=0, impairments=ERRORS, draws=100, rare=False)


def test_one_users_repeated_rows_count_for_all():
    samples = true_channels(12, 2000) / H
    samples[:, 1] = np.tile(samples[:50, 1], (40, 1))
    with pytest.warns(UserWarning, match="of user 1 repeat.*only 50 independent"):
        assert len(Impairments.from_samples(samples, per_user=True).samples) == 50
