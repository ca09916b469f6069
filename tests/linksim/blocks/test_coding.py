import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfc
from scipy.stats import norm

import linksim
import precoders
from linksim._ldpc import CompiledDecoder

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("k", "n", "bits", "snr_db"),
    [
        (45, 96, 4, 1.5),
        pytest.param(256, 512, 2, 1.0, marks=slow),
        pytest.param(13, 64, 1, -4.0, marks=slow),
        pytest.param(540, 600, 6, 6.5, marks=slow),
    ],
)
def test_the_compiled_decoder_makes_sionnas_decisions(phy, stack, k, n, bits, snr_db):
    encoder = phy.fec.ldpc.LDPC5GEncoder(k, n, bits)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder)
    sent = stack.tensor(np.random.default_rng(1).integers(2, size=(200, k)).astype("float32"))
    snr, signs = 10 ** (snr_db / 10), 2 * stack.numpy(encoder(sent)) - 1
    noise = np.random.default_rng(0).normal(size=signs.shape)
    llrs = (2 * snr * signs + 2 * np.sqrt(snr) * noise).astype("float32")
    expected = stack.numpy(decoder(stack.tensor(llrs)))
    assert 0.05 < (expected != stack.numpy(sent)).any(axis=1).mean() < 0.95
    # Failed codewords too, bit for bit. Rounding may tip one that hangs in the balance.
    assert (CompiledDecoder(decoder)(llrs) != expected).any(axis=1).sum() <= 2


@pytest.mark.slow
def test_an_uncoded_curve_is_the_closed_form():
    curve = linksim.awgn_curve(linksim.BlockFormat("qpsk"), max_blocks=2000)
    snr = 10 ** (np.linspace(-50, 10, 41) / 10)
    ber = erfc(np.sqrt(snr / 2)) / 2
    # Four standard errors of the 200 or so errors that the last of these points rests on.
    assert_allclose(curve.ber(snr), ber, rtol=0.28)
    assert_allclose(curve.ber(snr[:30]), ber[:30], rtol=0.03)
    assert_allclose(curve.bler(snr), 1 - (1 - ber) ** 128, rtol=0.28)
    assert curve.bler(100, extrapolate=False) == 0 < curve.bler(100) < curve.block_error_rates[-1]
    assert curve.bler(0) == 1


@slow
@pytest.mark.parametrize("bler", [0.1, 0.002])
def test_the_snr_that_an_uncoded_block_needs_is_the_closed_form(bler):
    exact_db = 20 * np.log10(norm.isf(1 - (1 - bler) ** (1 / 128)))
    # Four standard errors of 40 to 100 lost blocks, on a slope of a decade per 1.2 dB or less.
    assert_allclose(linksim.required_snr_db(linksim.BlockFormat(), bler), exact_db, atol=0.25)
    with pytest.raises(ValueError, match="bler must be from 1e-05"):
        linksim.required_snr_db(linksim.BlockFormat(), 100 * bler + 1)


@pytest.mark.parametrize("rate", [None, 0.2, 1 / 3, 948 / 1024])
def test_a_format_gives_the_keywords_of_a_link_of_that_format(rate):
    block = linksim.BlockFormat("64qam", rate, 77, 3)
    assert linksim.BlockFormat(**block.keywords) == block


@slow
@pytest.mark.parametrize("pilots", [0, 8])
def test_coded_rates_are_the_curve_averaged_over_the_phase_errors(pilots):
    h = linksim.gaussian_channel(3, 4, seed=3)
    w = precoders.design(h, method="non-robust", snr_db=3).w
    link = linksim.MulticastLink(h, w, phase_std_deg=30, coderate=0.5, pilots=pilots)
    curve = linksim.awgn_curve(link.block, max_blocks=2000)
    theta = np.random.default_rng(0).normal(0, np.radians(30), (100_000, 3, 4))
    snr = abs(h * np.exp(1j * theta) @ w) ** 2
    result = linksim.measure(link, min_blocks=3000, max_blocks=3000)
    for rate, line in (result.bler, curve.bler), (result.ber, curve.ber):
        # The curve's 5% and the link's count, at about four standard errors.
        tolerance = 5 * np.sqrt(0.03**2 + 1 / result.bler.errors)
        assert (abs(rate.estimate / line(snr).mean(axis=0) - 1) < tolerance).all()
        assert tolerance.min() < 0.25
