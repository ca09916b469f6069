import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import ks_2samp

import linksim
from precoders import Impairments


def true_channels(stack, h, blocks=20_000, **settings):
    channel = linksim.PhaseErrorChannel(return_channel=True, **settings)
    return stack.numpy(channel(np.ones((blocks, 1, h.shape[-1])), h)[1])


def test_the_true_channel_is_distributed_as_by_brute_force(stack, error_model, gaussian):
    settings, covariances = error_model
    h, w = gaussian(3, covariances.shape[1] // 4, 4), gaussian(4)
    actual = true_channels(stack, h if settings.get("per_path") else h[:, 0], **settings)
    rng = np.random.default_rng(0)
    for user, covariance in enumerate(covariances):
        theta = rng.multivariate_normal(np.zeros(len(covariance)), covariance, 20_000)
        expected = np.exp(1j * theta) @ (h[user] * w).ravel()
        for part in np.abs, np.real, np.imag:
            assert ks_2samp(part(actual[:, user] @ w), part(expected)).pvalue > 1e-4


@pytest.mark.slow
def test_both_blocks_draw_every_impairment_as_brute_force_does(stack, impaired, gaussian):
    impairments, draw = impaired
    h, w = gaussian(3, 2, 4) * np.array([1, 10, 0.1])[:, None, None], gaussian(4)
    options = {"impairments": impairments, "per_path": True}
    model = linksim.WithPhaseErrors(linksim.LOSChannel([0], 4), **options)
    gains = np.broadcast_to(h.swapaxes(1, 2)[:, None, None, :, :, None], (20_000, 3, 1, 1, 4, 2, 1))
    perturb = model.perturb
    if stack.name == "tensorflow":  # With as little known of the shape as under a CIRDataset.
        import tensorflow as tf

        signature = [tf.TensorSpec([None, None, 1, 1, 4, None, 1], tf.complex128)]
        perturb = tf.function(perturb, input_signature=signature)
    wrapped = stack.numpy(perturb(stack.tensor(gains))).sum(axis=(2, 3, 5, 6))
    expected = draw(h).sum(axis=-2) @ w
    for actual in true_channels(stack, h, **options) @ w, wrapped @ w:
        for user in range(3):
            # Rounded, since failures alone leave only a few distinct values.
            ours, theirs = (
                np.round(x[:, user] / (h[user].sum(0) @ w), 3) for x in (actual, expected)
            )
            for part in np.abs, np.real, np.imag:
                assert (
                    ks_2samp(
                        part(ours.astype("complex64")), part(theirs.astype("complex64"))
                    ).pvalue
                    > 1e-5
                )


@pytest.mark.parametrize("common", [False, True])
def test_users_share_their_errors_only_if_asked(stack, assert_covariance, common):
    std = np.array([10, 20, 5])
    actual = true_channels(stack, np.ones((3, 2)), phase_std_deg=std, common_errors=common)
    between = np.outer(std, std) if common else np.diag(std**2)
    assert_covariance(np.degrees(np.angle(actual)).reshape(-1, 6), np.kron(between, np.eye(2)))


def test_special_cases_give_the_papers_model(stack, assert_covariance):
    paper = block_diag(*[np.radians(6.75) ** 2 * np.eye(3)] * 2)
    for h, settings in (
        (np.ones((2, 3)), {}),
        (np.ones((2, 1, 3)), {"per_path": True}),
        (np.ones((2, 3)), {"phase_covariance_deg2": 6.75**2 * np.eye(3)}),
    ):
        assert_covariance(np.angle(true_channels(stack, h, **settings)).reshape(-1, 6), paper)


def test_a_phase_common_to_all_antennas_only_turns_the_signal(stack, gaussian):
    h, w = gaussian(3, 4), gaussian(4)
    ratio = true_channels(stack, h, phase_covariance_deg2=np.full((4, 4), 900)) @ w / (h @ w)
    assert_allclose(abs(ratio), 1, rtol=1e-4)
    assert_allclose(np.degrees(np.angle(ratio)).std(), 30, rtol=0.02)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_errors_hold_for_a_block_and_are_new_at_every_call(stack, in_mode, gaussian, precision):
    channel = linksim.PhaseErrorChannel(return_channel=True, precision=precision)
    run = in_mode(lambda x, h: channel(x, h))
    # All axes of one length, so that a mix-up cannot be caught by its shape alone.
    x, h = gaussian(3, 3, 3), gaussian(3, 3, 3)
    y, first = map(stack.numpy, run(stack.tensor(x), stack.tensor(h)))
    second = stack.numpy(run(stack.tensor(x), stack.tensor(h))[1])
    tolerance = 1e-5 if precision == "single" else 1e-13
    assert_allclose(y, np.einsum("bun,btn->but", first, x), atol=tolerance)
    assert_allclose(abs(first), abs(h), atol=tolerance)
    assert (first != second).all()


def test_every_axis_may_have_a_length_of_its_own(stack, in_mode, gaussian):
    """6 blocks of 7 symbols, 3 users, 2 paths and 5 antennas. Only the last user has errors."""
    errors = Impairments(phase_std_deg=[0, 0, 20], estimate_error_db=[-200, -200, -10])
    channel = linksim.PhaseErrorChannel(impairments=errors, per_path=True, return_channel=True)
    x, h, no = gaussian(6, 7, 5), gaussian(6, 3, 2, 5), np.eye(6, 3, -1)
    run = in_mode(lambda x, h, no: channel(x, h, no))
    y, true = map(stack.numpy, run(*map(stack.tensor, (x, h, no))))
    assert (np.isclose(true, h.sum(axis=2), atol=1e-5).all(axis=(0, 2)) == [1, 1, 0]).all()
    clean = np.isclose(y, np.einsum("bun,btn->but", true, x), atol=1e-4).all(axis=2)
    assert (clean == (no == 0)).all()


def test_a_vector_of_noise_powers_goes_with_the_users(stack):
    no = np.array([1e-13, 4e-13, 9e-13])
    y = linksim.PhaseErrorChannel()(np.zeros((3, 10_000, 2)), np.ones((3, 2)), no)
    assert_allclose(np.mean(abs(stack.numpy(y)) ** 2, axis=-1), [no] * 3, rtol=5 / 100)


@pytest.mark.parametrize(
    ("settings", "x", "h", "no", "message"),
    [
        ({}, (5, 4), (3, 4), None, "x must have shape"),
        ({}, (5, 6, 2), (3, 4), None, "x must have shape"),
        ({}, (5, 6, 4), (4,), None, "h must be"),
        ({}, (5, 6, 4), (2, 3, 4), None, "h has 2 blocks, but x has 5"),
        ({}, (5, 6, 4), (3, 4), np.ones(5), "no must be"),
        ({"phase_std_deg": -1}, (5, 6, 4), (3, 4), None, "phase_std_deg must be"),
        ({"phase_std_deg": [1, 2]}, (5, 6, 4), (3, 4), None, r"one value per user \(3\)"),
        ({"phase_covariance_deg2": np.eye(3)}, (5, 6, 4), (3, 4), None, "one row per antenna"),
    ],
)
def test_bad_input_is_named(settings, x, h, no, message):
    with pytest.raises(ValueError, match=message):
        linksim.PhaseErrorChannel(**settings)(np.ones(x), np.ones(h), no)
