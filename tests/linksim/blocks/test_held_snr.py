"""``HeldSNR`` against plain draws, the NumPy evaluator and finite differences."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import linksim
import precoders


def test_it_is_the_quantile_of_plain_draws(stack, gaussian, impaired):
    impairments, draw = impaired
    h, w, draws = gaussian(3, 2, 4), gaussian(4), 4000
    block = linksim.HeldSNR([0.1, 0.2, 0.3], draws, impairments=impairments, per_path=True)
    held = 10 ** (stack.numpy(block(h, w, no=0.5)) / 10)
    snr = abs(draw(h).sum(axis=2) @ w) ** 2 / 0.5
    # A distribution with steps may jump across the target at the quantile.
    below, above = (np.mean(snr < held * factor, axis=0) for factor in (0.999, 1.001))
    error = 4 * np.sqrt(0.3 * 0.7 * (1 / draws + 1 / len(snr)))
    assert (below - error < [0.1, 0.2, 0.3]).all()
    assert (above + error > [0.1, 0.2, 0.3]).all()


def test_few_draws_are_unbiased_and_fresh_for_each_example_and_call(stack, gaussian):
    h, w = np.tile(gaussian(1, 4), (4000, 1, 1)), gaussian(4)
    block = linksim.HeldSNR(0.1, 19, phase_std_deg=15)
    held_db = stack.numpy(block(h, w))[:, 0]
    assert (held_db != stack.numpy(block(h, w))[:, 0]).mean() > 0.99
    degrees = np.random.default_rng(0).normal(0, 15, (200_000, 4))
    snr_db = np.sort(20 * np.log10(abs(np.exp(1j * np.radians(degrees)) @ (h[0, 0] * w))))
    outages = np.searchsorted(snr_db, held_db) / len(snr_db)
    # The second least of 19 uniform numbers has a mean of 0.1 and a variance of 0.09 / 21.
    assert abs(outages.mean() - 0.1) < 4 * np.sqrt(0.09 / 21 / 4000 + 0.09 / len(snr_db))


WIDE = {"groups": [1, 0, 1], "codeword": "16qam", "subbands": [2, 5], "noise_power": [1, 2, 3]}
COMBINED = {
    "combine": True,
    "codeword": "gaussian",
    "groups": [0, 1, 1],
    "subbands": 2,
    "code_blocks": [0, 1, 0, 1, 2, 0, 0],
}


@pytest.mark.parametrize(
    ("settings", "h_axes", "w_axes"),
    [(WIDE, (3, 7, 4), (2, 4, 2)), (COMBINED, (3, 7, 2, 4), (2, 4, 2))],
)
def test_without_errors_it_agrees_with_the_evaluator(stack, gaussian, settings, h_axes, w_axes):
    h, w = 3 * gaussian(2, 5, *h_axes), gaussian(2, 5, *w_axes)
    expected = precoders.held_snr_db(h, w, phase_std_deg=0, outage=0.1, **settings)
    block = copy.deepcopy(linksim.HeldSNR(draws=10, phase_std_deg=0, **settings))
    assert_allclose(stack.numpy(block(h, w)), expected, atol=0.005)


def test_the_gradient_is_right_and_a_blocked_user_does_not_spoil_it(phy, stack, gaussian):
    h, w, direction = 3 * gaussian(2, 3, 7, 4), gaussian(2, 2, 4, 2), gaussian(2, 2, 4, 2)
    h[0, 1] = 0
    block = linksim.HeldSNR(draws=32, phase_std_deg=10, precision="double", **WIDE)
    step = stack.keras.Variable(0.0, dtype="float64")

    def held_db(w):
        phy.config.seed = 1
        return block(h, w)

    def loss():
        moved = stack.tensor(w) + linksim._sionna.xp.scaled(stack.tensor(direction), step.value)
        return stack.keras.ops.sum(held_db(moved))

    ahead, behind = (stack.numpy(held_db(w + e * direction)) for e in (1e-6, -1e-6))
    assert_allclose(ahead[0, 1], -300)
    slope = stack.numpy(stack.gradients(loss, [step])[0])
    assert_allclose(slope, np.sum(ahead - behind) / 2e-6, rtol=1e-3)


@pytest.mark.slow
def test_it_draws_afresh_in_a_compiled_function(stack, gaussian):
    block = linksim.HeldSNR(draws=2000, phase_std_deg=10)
    h, w = stack.tensor(np.ones((2, 3, 4), complex)), stack.tensor(np.ones((2, 4), complex))
    compiled = (stack.native if stack.name == "tensorflow" else stack.graph)(lambda: block(h, w))
    first, second = stack.numpy(compiled()), stack.numpy(compiled())
    assert (first != second).all()
    assert_allclose(first, stack.numpy(block(h, w)), atol=0.05)


def test_bad_input_is_named(gaussian):
    block, h = linksim.HeldSNR(phase_std_deg=5), gaussian(2, 3, 4)
    for attempt, message in [
        (lambda: linksim.HeldSNR(1e-3, phase_std_deg=5), "draws must be at least 1,000"),
        (lambda: block(h, gaussian(2, 4, 1)), r"w must have shape \(2, 4\) or \(4,\)"),
        (lambda: block(h[0, 0], gaussian(4)), "h must have shape"),
        (lambda: block(h, gaussian(4), no=-0.1), "no must be"),
        (lambda: block(h, gaussian(4), no=np.ones(3)), "no has a batch of 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
    with pytest.warns(UserWarning, match="assumes phase_std_deg=6.75"):
        linksim.HeldSNR()


@pytest.mark.parametrize("kind", ["pointing", "samples"])
def test_errors_may_differ_by_user(stack, gaussian, kind):
    angles, draws = [-20, 5, 30], 4000
    errors = linksim.pointing_errors(angles, 8, attitude_std_deg=1, angle_std_deg=[0, 1, 3])
    if kind == "samples":
        samples = np.exp(1j * gaussian(3000, 3, 8).real * [[0.1], [0.3], [0.6]])
        errors = precoders.Impairments.from_samples(samples, per_user=True)
    h, w = linksim.los_channel(angles, 8), gaussian(8)
    held_db = stack.numpy(linksim.HeldSNR(0.1, draws, impairments=errors)(h, w))
    outage = precoders.outage_probability(h, w, snr_db=held_db, impairments=errors).probability
    assert_allclose(outage, 0.1, atol=4 * np.sqrt(0.09 * (1 / draws + 1 / 1500)))
