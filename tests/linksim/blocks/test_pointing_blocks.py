"""The Sionna blocks draw errors that differ between users as the design does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import linksim
import precoders

AZIMUTH = [-30, -30, 40]
H = linksim.los_channel(AZIMUTH, 8)
BLOCKS = 4000


def drawn_channels(stack, errors, in_mode=lambda function: function, **options):
    """``[blocks, users, antennas]``: each antenna sends one symbol alone."""
    channel = linksim.PhaseErrorChannel(impairments=errors, **options)
    x = stack.tensor(np.tile(np.eye(8, dtype="complex64"), (BLOCKS, 1, 1)))
    h = stack.tensor(H.astype("complex64"))
    return stack.numpy(in_mode(lambda x, h: channel(x, h))(x, h))


@pytest.mark.parametrize("common", [False, True])
def test_users_share_the_attitude_and_never_their_own_angle(phy, stack, common):
    def slopes(**sizes):
        errors = linksim.pointing_errors(AZIMUTH, 8, **sizes)
        e = drawn_channels(stack, errors, common_errors=common) / H
        return np.angle(e[..., 4] / e[..., 3])

    by_attitude = slopes(attitude_std_deg=1)
    assert_allclose(by_attitude[:, 0], by_attitude[:, 1], atol=1e-5)
    by_angle = slopes(angle_std_deg=[1, 2, 1])
    assert abs(np.corrcoef(by_angle.T)[0, 1]) < 4.5 / np.sqrt(BLOCKS)
    # Half a wavelength apart, the phase step is pi sin(azimuth).
    expected = np.pi * np.cos(np.radians(AZIMUTH)) * np.radians([1, 2, 1])
    assert_allclose(by_angle.std(axis=0), expected, rtol=4.5 / np.sqrt(2 * BLOCKS))


def each_kind():
    geometry = linksim.pointing_errors(
        AZIMUTH, 8, attitude_std_deg=2, angle_std_deg=[0, 5, 1], element_exponent=3, phase_std_deg=4
    )
    degrees = np.random.default_rng(0).normal(0, [[2], [20], [40]], (2000, 3, 8))
    samples = precoders.Impairments.from_samples(np.exp(1j * np.radians(degrees)), per_user=True)
    return {"geometry": geometry, "covariance": geometry.gaussian_fit(), "samples": samples}


@pytest.mark.parametrize("kind", ["geometry", "covariance", "samples"])
def test_a_block_draws_what_the_evaluators_do(phy, stack, in_mode, kind):
    errors, w = each_kind()[kind], H.conj().sum(axis=0)
    held_db = precoders.held_snr_db(H, w, outage=0.3, impairments=errors)
    snr_db = 20 * np.log10(abs(drawn_channels(stack, errors, in_mode) @ w))
    assert_allclose(np.mean(snr_db < held_db, axis=0), 0.3, atol=4.5 * np.sqrt(0.22 / BLOCKS))


def test_the_link_measures_the_outage_that_was_designed(phy):
    d = precoders.design(H, method="direct", snr_db=6, impairments=each_kind()["geometry"])
    link = linksim.MulticastLink(d, block_symbols=1)
    found = linksim.measure(link, min_blocks=BLOCKS, max_blocks=BLOCKS).outage.estimate
    assert_allclose(found.ravel(), d.outage, atol=4.5 * np.sqrt(0.1 / BLOCKS))
