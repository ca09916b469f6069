import pytest

from linksim import BlockFormat


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "64qam"])
@pytest.mark.parametrize("asked", [0.2, 1 / 3, 0.5, 0.9, 0.925])
def test_a_code_is_never_dropped_nor_far_from_the_rate_asked(modulation, asked):
    used = []
    for symbols in range(1, 300):
        try:
            block = BlockFormat(modulation, asked, symbols)
        except ValueError:
            continue
        assert block.coderate == block.information_bits / block.channel_bits
        used.append(block.coderate)
    assert len(used) > 200
    assert asked - 1e-9 <= min(used) <= max(used) <= min(1.05 * asked, 0.95)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coderate": 0.9, "block_symbols": 4}, "0.9 with block_symbols 4 is 8 .* no 5G LDPC code"),
        ({"coderate": 0.51, "block_symbols": 11}, "a rate of 0.545"),
        ({"coderate": 0.5, "block_symbols": 9000}, "lower block_symbols"),
    ],
)
def test_a_refusal_quotes_the_rate(options, message):
    with pytest.raises(ValueError, match=message):
        BlockFormat(**options)


def test_a_link_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match=r"65,536 symbols .* 4,096 users is too large"):
        BlockFormat("256qam", block_symbols=65536).require_fits(4096, 1)
    assert BlockFormat("256qam").require_fits(32768, 64) > 32768 * 64
