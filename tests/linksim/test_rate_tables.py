import pickle

import numpy as np
import pytest
from scipy.stats import binom

import linksim
import precoders


def test_dvbs2s_table_is_the_staircase_of_the_best_modcod():
    thresholds_db, efficiencies = table = linksim.dvbs2_rate_table()
    sinr_db = np.r_[thresholds_db, np.linspace(-4, 18, 2201)]
    stairs = np.r_[0, efficiencies][np.searchsorted(thresholds_db, sinr_db, "right")]
    np.testing.assert_equal(stairs, linksim.dvbs2_efficiency(sinr_db))
    assert np.all(np.diff(table) > 0)


def test_rates_lead_back_to_their_steps_also_in_another_process():
    table = pickle.loads(pickle.dumps(linksim.dvbs2_rate_table()))
    (first, nothing), (top, _) = table.lookup(np.float32([[1.779991, 0], [4.453027, 0.490243]]))
    assert (first, nothing) == (("8PSK 3/5", "8psk", 0.6, 5.5, 1.779991), None)
    assert top.name == "32APSK 9/10"
    with pytest.raises(ValueError, match=r"got 1\.5; design with it as rate_table"):
        table.lookup([1.5])


def test_a_dominated_step_is_kept_and_found_by_its_rate():
    table = pickle.loads(pickle.dumps(linksim.dvbs2_rate_table()))
    assert len(table.all_steps) == 28
    assert "QPSK 8/9" not in [step.name for step in table.steps]  # 8PSK 3/5 beats it.
    for step in table.all_steps:
        assert table.lookup(np.float32(step.efficiency)) == step


@pytest.mark.filterwarnings("ignore:rate_table keeps only its qpsk steps")
def test_a_saved_qpsk_design_leads_back_to_a_step_that_8psk_dominates(tmp_path):
    table = linksim.dvbs2_rate_table()
    design = precoders.design_for_budget(
        np.ones((1, 2, 1)),
        method="direct",
        codeword="qpsk",
        phase_std_deg=0,
        total_power=10**0.63,  # QPSK 8/9 needs 6.20 dB, and QPSK 9/10 needs 6.42 dB.
        maximize="sum",
        rate_table=table,
    )
    design.save(tmp_path / "design.npz")
    for each in design, precoders.load_design(tmp_path / "design.npz"):
        assert [step.name for step in table.lookup(each.rates)] == ["QPSK 8/9"]


@pytest.mark.usefixtures("stack")
@pytest.mark.parametrize("mcs_table", [1, 2])
def test_every_mcs_is_found_by_its_rate(mcs_table):
    table = linksim.nr_rate_table(mcs_table=mcs_table)
    assert table.lookup([step.efficiency for step in table.all_steps]) == list(table.all_steps)


@pytest.mark.parametrize(("goal", "worth"), [("sum", np.asarray), ("fair", np.log)])
def test_orthogonal_users_get_nearly_the_best_of_all_choices_of_steps(goal, worth):
    table, gains = linksim.dvbs2_rate_table(), 10 ** np.array([-0.9, 0.1, 0.6])
    design = precoders.design_for_budget(
        np.diag(gains**0.5),
        method="direct",
        groups=[0, 1, 2],
        phase_std_deg=0,
        total_power=8,
        maximize=goal,
        rate_table=table,
    )
    sinr, rates = np.r_[0, 10 ** (table[0] / 10)], np.r_[1e-9, table[1]]
    choices = np.indices([len(rates)] * 3).reshape(3, -1).T
    affordable = rates[choices[sinr[choices] @ (1 / gains) <= 8]]
    best = affordable[worth(affordable).sum(axis=1).argmax()]
    assert worth(0.96 * best).sum() < worth(design.rates).sum() <= worth(best).sum() + 1e-6
    assert design.unserved == ([0] if goal == "sum" else [])


@pytest.mark.parametrize("wrong", [{"bler": 1e-5}, {"block_symbols": 12}, {"mcs_table": 5}])
def test_what_sionnas_tables_do_not_cover_is_refused(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} must be"):
        linksim.nr_rate_table(**wrong)


@pytest.mark.usefixtures("stack")
def test_the_mcs_are_the_standards_and_need_more_than_capacity():
    thresholds_db, efficiencies = table = linksim.nr_rate_table(mcs_table=2)
    assert table.steps[-1][:3] == ("MCS 27", "256qam", 948 / 1024)
    assert efficiencies[[0, -1]] == pytest.approx([0.6016, 7.4063], abs=1e-4)  # TS 38.214
    assert np.all(thresholds_db > 10 * np.log10(2**efficiencies - 1) + 1)
    # A longer block is easier while it is one code block: 500 symbols are at most 3,704 bits.
    for easier in ({"bler": 0.1}, {"block_symbols": 500}):
        assert np.all(linksim.nr_rate_table(mcs_table=2, **easier)[0] <= thresholds_db)
    assert {step.modulation for step in linksim.nr_rate_table(modulation="qpsk").steps} == {"qpsk"}
    with pytest.raises(ValueError, match=r"modulation must be .*64qam.*got '256qam'"):
        linksim.nr_rate_table(modulation="256qam")


@pytest.mark.usefixtures("stack")
def test_the_code_blocks_of_a_transport_block_share_its_bler():
    def threshold_db(bler, symbols):
        table = linksim.nr_rate_table(bler=bler, block_symbols=symbols, modulation="64qam")
        return table.all_steps[-1].threshold_db

    # At MCS 28, 600 symbols are one code block, and 15,000 are ten of up to 8,448 bits. The CRCs
    # and the rounding of the size add up to 3% to the rate, which is 0.5 dB.
    one_of_ten_db = threshold_db(1 - 0.8**0.1, 600)
    assert threshold_db(0.2, 600) + 0.1 < one_of_ten_db <= threshold_db(0.2, 15_000) + 1e-9
    assert threshold_db(0.2, 15_000) < one_of_ten_db + 0.5


def code(step):
    return {"modulation": step.modulation, "coderate": step.coderate}


@pytest.mark.slow
@pytest.mark.usefixtures("stack")
@pytest.mark.parametrize(("mcs_table", "index", "symbols"), [(1, 2, 1000), (2, 18, 144)])
def test_a_threshold_is_enough_for_the_decoder_and_half_a_db_less_is_not(mcs_table, index, symbols):
    step = linksim.nr_rate_table(bler=0.1, block_symbols=symbols, mcs_table=mcs_table).steps[index]
    link = linksim.MulticastLink([[1]], [1], phase_std_deg=0, block_symbols=symbols, **code(step))
    snr_db, blocks = [step.threshold_db - 0.5, step.threshold_db], 400
    result = linksim.measure(link, snr_db=snr_db, min_blocks=blocks, max_blocks=blocks)
    below, at = result.bler.estimate[:, 0] * blocks
    assert at <= binom.ppf(0.999, blocks, 0.1) < below


@pytest.mark.slow
@pytest.mark.usefixtures("stack")
@pytest.mark.parametrize("codeword", [None, "16qam"])
def test_each_group_decodes_the_mcs_that_its_design_chose_with_the_promised_goodput(codeword):
    table, groups, blocks = linksim.nr_rate_table(modulation=codeword), np.array([0, 0, 1, 2]), 500
    taps = linksim.gaussian_channel(12, 6, seed=2).reshape(4, 3, 6) * [[0.9], [0.35], [0.2]]
    band = np.fft.fft(taps, 16, axis=1) * np.array([1, 1, 3, 0.7])[:, None, None]
    design = precoders.design_for_budget(
        band if codeword else band[:, 0],
        **{"codeword": codeword, "subbands": 4} if codeword else {},
        method="direct",
        groups=groups,
        phase_std_deg=15,
        total_power=10,
        maximize="fair",
        rate_table=table,
    )
    steps, allowed = table.lookup(design.rates), binom.ppf(0.999, blocks, 0.1 + 0.01) / blocks
    assert len(set(steps)) > 1
    for group, step in enumerate(steps):
        link = linksim.MulticastLink.from_design(design, block_symbols=256, **code(step))
        bler = linksim.measure(link, min_blocks=blocks, max_blocks=blocks).bler.estimate
        bler = bler[..., groups == group]
        goodput = (1 - bler) * link.block.information_bits / 256
        assert np.all(bler <= allowed)
        assert goodput == pytest.approx(np.full_like(bler, design.rates[group]), rel=allowed)
        assert design.snr_db[groups == group] == pytest.approx(step.threshold_db + 0.25, abs=0.25)
