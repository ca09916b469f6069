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
    for easier in ({"bler": 0.1}, {"block_symbols": 1000}):
        assert np.all(linksim.nr_rate_table(mcs_table=2, **easier)[0] <= thresholds_db)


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
def test_each_group_decodes_the_mcs_that_its_design_chose():
    table, groups, blocks = linksim.nr_rate_table(bler=0.01), np.array([0, 0, 1, 2]), 600
    h = linksim.gaussian_channel(4, 6, seed=2) * np.array([[1], [1], [3], [0.5]])
    model = {"groups": groups, "phase_std_deg": 15}
    design = precoders.design_for_budget(
        h, method="direct", total_power=10, maximize="fair", rate_table=table, **model
    )
    steps = table.lookup(design.rates)
    assert len(set(steps)) == 3
    for group, step in enumerate(steps):
        link = linksim.MulticastLink(h, design.w, block_symbols=256, **model, **code(step))
        assert link.block.coderate == pytest.approx(step.coderate, abs=0.002)
        bler = linksim.measure(link, min_blocks=blocks, max_blocks=blocks).bler.estimate
        assert np.all(bler[..., groups == group] * blocks <= binom.ppf(0.999, blocks, 0.11))
