"""Measured samples: what is refused, what is noticed, and where the advice leads."""

import dataclasses
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

from precoders import Impairments, design, load_design
from precoders._model.samples import phase_spread_deg

pytestmark = pytest.mark.filterwarnings("error")

DATA = Path(__file__).parent / "data"
RNG = np.random.default_rng(0)
DEGREES, OFFSETS = RNG.normal(0, 5, (600, 8)), RNG.uniform(0, 143, 8)


def turned(degrees):
    return np.exp(1j * np.radians(degrees))


def direct(h, errors):
    return design(h, method="direct", impairments=errors)


@pytest.mark.parametrize(
    "values",
    [
        3 + DEGREES / 10,  # A loss in dB.
        1.5 + DEGREES / 50,
        DEGREES,
        abs(DEGREES),
        abs(DEGREES) / 3.5,  # Their median is 1.
        np.radians(DEGREES) % (2 * np.pi),
        np.radians(DEGREES + np.arange(8) * 45 + 22),
        turned(DEGREES) - 1,
        1 + 1j * DEGREES,  # Gain and degrees, taken as real and imaginary parts.
        0 * DEGREES,
    ],
)
def test_what_are_no_multipliers_is_refused(values):
    for remove_mean in (None, True):
        with pytest.raises(ValueError, match="look like angles, decibels or differences"):
            Impairments.from_samples(values + 0j, remove_mean=remove_mean)


def test_phases_without_their_signs_are_refused_with_their_rms():
    with pytest.raises(ValueError, match=r"absolute values .* phase_std_deg=5.0"):
        Impairments.from_samples(turned(abs(DEGREES)))


def clean(rng, rows, antennas):
    def normal(std):
        return rng.normal(0, std, (rows, antennas))

    def by_halves(values):
        return values.repeat(antennas // 2, axis=1)

    common = rng.uniform(0, 360, (rows, 1))
    return {
        "small": turned(normal(0.05)),
        "heavy tails": turned(5 * rng.standard_t(2, (rows, antennas))),
        "rounded down": turned(rng.uniform(0, 11, (rows, antennas))),
        "a drifting common phase": turned(normal(5) + rng.normal(0, 3, (rows, 1)).cumsum(axis=0)),
        "free oscillators": turned(normal(5) + by_halves(rng.uniform(0, 360, (rows, 2)))),
        "gain and phase": turned(normal(20)) * 10 ** (normal(1) / 20),
        "real gains": 10 ** (normal(2) / 20),
        "failures alone": 1.0 * (rng.random((rows, antennas)) > 0.06),
        "failing halves": 1.0 * by_halves(rng.random((rows, 2)) > 0.1),
        "phase slips": turned(normal(2) + 180 * (rng.random((rows, antennas)) < 0.06)),
        "coarse readings": turned(((normal(5) + common) / 5.625).round() * 5.625),
        "quiet and noisy rows": turned(normal(1) * rng.choice([1, 20], (rows, 1))),
    }


@pytest.mark.parametrize(("rows", "antennas"), [(150, 2), (150, 8), (150, 64), (5000, 4)])
def test_clean_samples_raise_no_alarm_and_are_kept_whole(rows, antennas):
    for kind, values in clean(np.random.default_rng(rows), rows, antennas).items():
        np.testing.assert_array_equal(Impairments.from_samples(values).samples, values, kind)


@pytest.mark.slow
def test_nor_do_a_million():
    values = turned(np.random.default_rng(1).normal(0, 5, (10**6, 4)).round(1))
    assert Impairments.from_samples(values).samples.shape == values.shape


def test_the_description_gives_what_was_put_in():
    rng = np.random.default_rng(1)
    degrees = rng.normal([0, 0, 30, -30], 4, (40_000, 4)) + rng.uniform(0, 360, (40_000, 1))
    values = turned(degrees) * 10 ** (rng.normal([-5, -7, -6, -6], 0.5, (40_000, 4)) / 20)
    text = Impairments.from_samples(values, remove_mean=False).describe_samples()
    found = [float(x) for x in re.findall(r"-?[\d.]*\d", text.replace(",", ""))]
    assert found == pytest.approx([40_000, -6, 30, 1, 4, 0.5], abs=0.11)


@pytest.mark.parametrize("offset", [turned(OFFSETS), 0.06, 10 ** (OFFSETS / 2000)])
def test_an_offset_is_warned_of_and_either_choice_gives_the_true_design(gaussian, offset):
    h, values = gaussian(4, 8), turned(DEGREES) * offset
    with pytest.warns(UserWarning, match="remove_mean=True.*remove_mean=False"):
        Impairments.from_samples(values)
    true = np.random.default_rng(1).normal(0, 5, (20_000, 8))
    for channel, remove_mean in (h * offset, True), (h, False):
        d = direct(channel, Impairments.from_samples(values, remove_mean=remove_mean))
        outage = np.mean(abs(turned(true) @ (h * offset * d.w).T) < 1, axis=0)
        assert 0.02 < outage.max() < 0.1


def test_six_calibrations_show_a_large_offset():
    with pytest.warns(UserWarning, match="fixed offset"):
        Impairments.from_samples(turned(DEGREES[:6] + OFFSETS))


def test_removing_the_mean_adds_no_gain_and_keeps_the_failures():
    rng = np.random.default_rng(1)
    works = rng.random(DEGREES.shape) > 0.2
    values = 0.06 * turned(6 * DEGREES + OFFSETS + rng.uniform(0, 360, (600, 1))) * works
    samples = Impairments.from_samples(values, remove_mean=True).samples
    np.testing.assert_allclose(abs(samples), works, atol=1e-6)
    assert abs(np.angle(samples[:, 0].conj() @ samples, deg=True)).max() < 7


FIVE = np.tile(DEGREES[:5], (120, 1))
WALK = np.cumsum(DEGREES[::-1], axis=0) / 12


@pytest.mark.parametrize(
    ("values", "least", "most"),
    [
        (turned(FIVE), 5, 5),
        (turned(RNG.permutation(FIVE)), 5, 5),
        (turned(RNG.permutation(FIVE) + DEGREES / 20), 5, 5),  # Read again, with noise.
        (turned(FIVE + DEGREES / 2), 3, 15),
        (turned(DEGREES[:5].repeat(120, axis=0) + DEGREES / 2), 3, 15),
        (turned(np.tile(DEGREES[:50].round(), (12, 1))), 50, 50),
        (turned(WALK), 2, 12),
        (turned(WALK / 3 + DEGREES), 2, 60),
        (turned(DEGREES) * 10 ** (np.linspace(-0.5, 0.5, 600)[:, None] / 20), 2, 12),
        (turned(DEGREES) * ((np.arange(600)[:, None] < 400) | (np.arange(8) > 0)), 2, 12),
    ],
)
def test_rows_that_repeat_or_drift_verify_nothing(gaussian, values, least, most):
    with pytest.warns(UserWarning, match=r"only \d+ independent rows") as caught:
        errors = Impairments.from_samples(values, remove_mean=False)
    assert least <= len(errors.samples) <= most
    assert f"only {len(errors.samples)} independent" in str(caught[0].message)
    for method in ("direct", "margin"):
        with pytest.raises(ValueError, match="too few"):
            design(gaussian(4, 8), method=method, impairments=errors)


@pytest.mark.parametrize("memory", [0.6, 0.9])
def test_a_long_series_is_thinned_to_what_theory_says_and_is_safe(
    gaussian, simulated_snr, assert_safe, memory
):
    steps = np.random.default_rng(1).normal(0, 6.75 * np.sqrt(1 - memory**2), (10_000, 6))
    with pytest.warns(UserWarning, match="correlated in time"):
        errors = Impairments(samples=turned(signal.lfilter([1], [1, -memory], steps, axis=0)))
    assert len(errors.samples) == pytest.approx(10_000 * (1 - memory) / (1 + memory), rel=0.2)
    h = gaussian(4, 6)
    assert_safe(simulated_snr(h, direct(h, errors).w), 0.1)


def test_a_distribution_of_few_outcomes_can_be_vouched_for():
    errors = Impairments.from_samples(turned(FIVE), independent=True, remove_mean=False)
    assert len(errors.samples) == 600


def test_the_gaussian_model_that_is_offered_is_the_upper_limit_of_the_fit(gaussian):
    degrees, db = DEGREES[:6], DEGREES[6:12] / 10
    values = turned(degrees + OFFSETS) * 10 ** (db / 20)
    with pytest.raises(ValueError, match=r"6 samples are too few.*It assumes") as error:
        direct(gaussian(4, 8), Impairments.from_samples(values, remove_mean=False))
    offer = re.search(r"Impairments\((.*?)\)", str(error.value))[1]
    fields = {name: float(x) for name, x in re.findall(r"(\w+)=([\d.]+)", offer)}
    residual = degrees - degrees.mean(axis=0) - degrees.mean(axis=1)[:, None] + degrees.mean()
    limit = np.sqrt(np.sum(residual**2) / stats.chi2.ppf(0.01, 35))
    assert fields["phase_std_deg"] == pytest.approx(limit, abs=0.11)
    assert 0.5 < fields["gain_std_db"] < 0.8
    assert direct(gaussian(4, 8), Impairments(**fields)).safety


def refusal(values):
    errors = Impairments.from_samples(values, remove_mean=False, independent=True)
    with pytest.raises(ValueError, match="too few") as error:
        design(np.ones((1, values.shape[1])), method="direct", outage=0.001, impairments=errors)
    return str(error.value)


def test_no_gaussian_model_is_offered_for_a_few_phase_slips():
    errors = Impairments.from_samples(np.load(DATA / "few_slips.npy"))
    with pytest.raises(ValueError, match=r"too few.*No Gaussian model.*phase error of") as error:
        design(np.load(DATA / "h_1x4.npy"), method="direct", outage=0.01, impairments=errors)
    assert "phase_std_deg" not in str(error.value)


def contradicting():
    rng = np.random.default_rng(2)
    degrees, db = rng.normal(0, 5, (200, 8)), rng.normal(0, 0.5, (200, 8))
    chance, third = rng.random((200, 8)), np.arange(8) == 3
    phase = turned(degrees)
    return [
        ("phase error of", turned(degrees[:5] + 90 * (chance[:5] == chance[:5].min()))),
        ("gain error of", phase * 10 ** ((db - 6 * (chance < 0.005)) / 20)),
        ("phase errors have heavier tails", turned(degrees * np.where(chance < 0.3, 3, 1))),
        ("phase errors (have heavier|are a mixture)", turned(degrees + 180 * (chance < 0.2))),
        ("antenna 3 has larger phase", turned(degrees * np.where(third, 1.5, 1))),
        ("antenna 3 has larger gain", phase * 10 ** (db * np.where(third, 1.5, 1) / 20)),
        ("share part of their phase", turned(degrees + 10 * db[:, :2].repeat(4, axis=1))),
        ("share part of their gain", phase * 10 ** ((db + db[::-1, :1]) / 20)),
        ("gain and phase errors are correlated", phase * 10 ** ((db + degrees / 10) / 20)),
        ("antenna 3 fails more often", phase * ~(third & (chance < 0.1))),
        ("8 antennas fail together", phase * (chance[:, :1] > 0.02)),
    ]


@pytest.mark.parametrize(("cause", "values"), contradicting(), ids=lambda x: str(x)[:24])
def test_samples_that_contradict_the_gaussian_model_are_told_why(cause, values):
    message = refusal(values)
    assert re.search(f"No Gaussian model is offered.*{cause}", message)
    assert "Impairments(" not in message


@pytest.mark.parametrize("shape", [(6, 2), (5, 8), (80, 4), (12, 64)])
def test_gaussian_samples_keep_their_offer(shape):
    rng, sets = np.random.default_rng(3), 40
    refused = 0
    for _ in range(sets):
        degrees = rng.normal(0, 12, shape) + rng.uniform(0, 360, (shape[0], 1))
        refused += "Impairments(" not in refusal(turned(degrees) * rng.lognormal(0, 0.06, shape))
    assert refused <= stats.binom.isf(1e-3, sets, 0.01)


def test_a_rare_failure_is_in_the_offer_at_its_upper_limit():
    values = turned(DEGREES)
    values[7, 2] = 0
    offered = float(re.search(r"failure_probability=([\d.]+)", refusal(values))[1])
    assert offered == pytest.approx(stats.beta.ppf(0.99, 2, values.size - 1), rel=0.05)


def test_unsigned_phases_with_slips_get_no_gaussian_model():
    degrees = abs(DEGREES)
    degrees[::50, 0] = 170
    with pytest.raises(ValueError, match=r"absolute values .* contradict a Gaussian model"):
        Impairments.from_samples(turned(degrees))


def test_the_phase_spread_leaves_out_offsets_and_the_common_phase():
    common = np.random.default_rng(1).uniform(0, 360, (600, 1))
    standard_error = 5 / np.sqrt(2 * 599 * 7)
    spread = phase_spread_deg(turned(DEGREES + OFFSETS + common))
    assert spread == pytest.approx(5, abs=4 * standard_error)


def test_what_was_inspected_is_stored_copied_and_reopened_in_silence(gaussian, tmp_path):
    errors = Impairments.from_samples(0.06 * turned(DEGREES + OFFSETS), remove_mean=False)
    direct(gaussian(4, 8), errors).save(tmp_path / "d.npz")
    reopened = load_design(tmp_path / "d.npz").impairments
    for each in (errors, reopened, pickle.loads(pickle.dumps(errors))):
        assert each.describe_samples() == errors.describe_samples()
        combined = dataclasses.replace(each, gain_std_db=1)
        np.testing.assert_array_equal(combined.samples, errors.samples)
    with pytest.raises(ValueError, match="look like angles"):
        dataclasses.replace(errors, samples=DEGREES)
