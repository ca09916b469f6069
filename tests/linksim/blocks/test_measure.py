import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linksim

H = linksim.gaussian_channel(3, 4)
W = np.array([1, 1j, -1, 2])


@pytest.fixture
def link():
    return linksim.MulticastLink(H, W, snr_db=[3, 4, 5])


def counts(link, **options):
    return linksim.measure(link, **options).ber.errors.tolist()


def test_a_seed_fixes_the_result_whatever_else_runs(phy, link):
    first = counts(link, seed=5)
    phy.mapping.BinarySource()([100])
    with ThreadPoolExecutor(2) as pool:
        again = list(pool.map(lambda seed: counts(link, seed=seed), [5, 6, 5]))
    assert again[0] == again[2] == first != again[1]
    assert counts(link, seed=np.random.SeedSequence(5), snr_db=[0, 3])[1] == first


@pytest.mark.slow
def test_a_seed_fixes_the_result_in_another_process(link):
    code = (
        "import linksim as ls;"
        "link = ls.MulticastLink(ls.gaussian_channel(3, 4), [1, 1j, -1, 2]);"
        "print(ls.measure(link, seed=5).ber.errors.tolist())"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == str(counts(link, seed=5))


def test_sionnas_generator_is_left_as_found(phy, stack, link):
    source = phy.mapping.BinarySource()
    expected = stack.numpy(source([100]))
    phy.config.seed = 1
    linksim.measure(link)
    assert_array_equal(stack.numpy(source([100])), expected)


def test_other_beamformers_see_the_same_draws(link):
    errors = np.array(counts(link))
    nudged = counts(linksim.MulticastLink(H, 1.0001 * W))
    assert (abs(errors - nudged) <= 0.1 * np.sqrt(errors) + 1).all()


def test_sweeps_move_the_target_or_the_power(link):
    own_db = 10 * np.log10(7)
    by_target = linksim.measure(link, snr_db=[3, 9], max_blocks=1000)
    by_power = linksim.measure(link, power_db=[own_db, own_db + 6], max_blocks=1000)
    assert_allclose(by_target.power_db, by_power.power_db)
    assert_array_equal(by_power.snr_db, [3, 3])
    assert_array_equal(by_target.ber.errors, by_power.ber.errors)
    assert_array_equal(*by_target.outage.errors)
    assert by_power.outage.mean.errors[1] < by_power.outage.mean.errors[0]


def test_a_point_stops_at_its_target_or_at_the_cap():
    link = linksim.MulticastLink(np.eye(3, 4), np.ones(4), phase_std_deg=0)
    result = linksim.measure(link, snr_db=[0, 11, 30], target_errors=100, max_blocks=20_001)
    noisy, moderate, clean = result.blocks
    assert 1000 <= noisy < moderate < clean == 20_001
    assert 100 <= result.bler.worst.errors[1] < 150
    assert result.ber.is_bound[2].all()
    assert_allclose(result.ber.value[2], 1 - 0.025 ** (1 / 20_001))


def test_nothing_is_compiled_again(stack, link):
    if stack.name != "tensorflow":
        pytest.skip("the link runs eagerly on PyTorch")
    linksim.measure(link)
    functions = [
        each for each in vars(link._modem).values() if hasattr(each, "get_concrete_function")
    ]
    before = [function.experimental_get_tracing_count() for function in functions]
    assert sum(before) >= 4
    for seed in range(3):
        h = linksim.gaussian_channel(3, 4, seed=seed)
        other = linksim.MulticastLink(h, W + seed, noise_power=1 + seed, phase_std_deg=seed)
        linksim.measure(other, snr_db=[seed, 5], max_blocks=1500 + seed, seed=seed)
        assert other._modem is link._modem
    assert [function.experimental_get_tracing_count() for function in functions] == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": H}, "link must be a linksim.MulticastLink"),
        ({"snr_db": np.nan}, "snr_db must be"),
        ({"snr_db": [1, 2], "power_db": [1, 2, 3]}, "snr_db has 2 points, but power_db has 3"),
        ({"power_db": 290}, "check the units"),
        ({"max_blocks": 0}, "max_blocks must be"),
        ({"confidence": 95}, "confidence must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_input_is_named(link, options, message):
    with pytest.raises(ValueError, match=message):
        linksim.measure(**{"link": link} | options)
