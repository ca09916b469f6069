import re
from concurrent.futures import Future

import numpy as np
import pytest
from scipy import io, stats

import linksim
import precoders
from precoders._methods import TABLE
from scenarios import ArrayFlags, ChannelFlags, LinkCurves, Results, ber
from scenarios._runner import campaign

WORST, MEAN = 0, 1
QUICK = {"min_blocks": 300, "max_blocks": 300, "snr_db": (4.0,), "power_db": (3.0,)}


def realize(seed=0, file=None, **settings):
    settings = {"array": ArrayFlags(antennas=(4,), users=3)} | QUICK | settings
    return ber.realize(ber.Settings(**settings), np.random.default_rng(seed), file)


def channel_file(folder, h, **reading):
    np.save(folder / "h.npy", h)
    return ChannelFlags(**reading).read(folder / "h.npy")


def stacked(*realizations):
    names = realizations[0].keys() - {"failures"}
    arrays = {name: np.array([each[name] for each in realizations]) for name in names}
    return Results(list(range(len(realizations))), arrays, [])


def assert_counts_agree(found, expected, trials):
    assert np.all(abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / trials))


def bits_lost(snr):
    """QPSK's entropy after reception, in nats per bit."""
    return stats.norm.expect(lambda z: np.logaddexp(0, -2 * snr - 2 * np.sqrt(snr) * z))


def test_both_sweeps_match_the_closed_form_in_physical_units(tmp_path):
    # Without phase errors, -60 dB of gain and -90 dBm of noise put the SNR 30 dB above the power.
    result = realize(
        file=channel_file(tmp_path, 1e-3 * np.array([[0.6, 0.8j], [6, 8j]])),
        methods=("non-robust",),
        phase_std_deg=0,
        noise_power_dbm=-90,
        snr_db=(6, 2),
        power_db=(-23, -26),
    )
    assert result["power_db"][0] == pytest.approx([-28, -24, -26, -23], abs=1e-3)
    expected = stats.norm.sf(10 ** (np.array([2, 6, 4, 7]) / 20))
    assert result["theory"][0] == pytest.approx(np.c_[expected, expected / 2], rel=1e-3)
    assert_counts_agree(result["ber"][0, :, WORST, 0], expected, 300 * 128)
    assert result["ber"][0, :, MEAN, 0] == pytest.approx(result["ber"][0, :, WORST, 0] / 2)
    assert result["outage"][0, :, :, 0].tolist() == [[0, 0], [0, 0], [1, 0.5], [0, 0]]


def test_methods_share_the_channel_and_the_draws():
    # `margin` scales the non-robust beamformer, so at equal power the two are the same link.
    result = realize(methods=("non-robust", "margin"))
    (at_target, at_power) = np.moveaxis(result["ber"][..., 0], 1, 0)
    assert at_power[0] == pytest.approx(at_power[1], abs=2 / (300 * 128))
    assert np.all(at_target[0] > at_target[1])


@pytest.mark.slow
def test_the_worst_of_many_equal_users_is_not_the_unluckiest(tmp_path):
    file = channel_file(tmp_path, np.ones((30, 2)))
    settings = {"methods": ("margin",), "min_blocks": 50, "max_blocks": 50, "phase_std_deg": 10}
    results = [realize(seed, file, **settings) for seed in range(20)]
    for name, trials in (("ber", 20 * 50 * 128), ("outage", 20 * 50)):
        worst, mean = np.mean([result[name][0, 0, :, 0] for result in results], axis=0)
        assert_counts_agree(worst, mean, trials)


def test_a_point_stops_at_its_errors_or_at_the_cap():
    settings = {"snr_db": (0, 20), "target_errors": 10, "min_blocks": 1, "max_blocks": 2500}
    result = realize(methods=("tb",), **settings)
    assert result["blocks"][0, 0] < result["blocks"][0, 1] == 2500
    assert result["ber"][0, 1, WORST, 0] == 0 < result["ber"][0, 1, WORST, 2]


def test_a_planar_array_with_reflections_and_subarrays_meets_its_outage():
    array = ArrayFlags(antennas=(2, 2), users=3, reflections=2, distance_m=(50, 100))
    result = realize(
        methods=("direct",),
        array=array,
        subarrays=(2, 2),
        subarray_std_deg=15,
        noise_power_dbm=-90,
        power_db=None,
        min_blocks=2000,
        max_blocks=2000,
    )
    assert_counts_agree(result["outage"][0, 0, WORST, 0], 0.1, 2000)
    assert result["powers"][0] < result["power_db"][0, 0] < result["powers"][-1]


def test_an_oscillator_shared_by_the_whole_array_costs_nothing_on_any_path():
    h = ArrayFlags(antennas=(4,), users=3, reflections=1).draw(np.random.default_rng(0))
    shared, alone = (
        precoders.design(h, method="tb", **ber.describe_world(settings, h)).relaxation_power
        for settings in (ber.Settings(subarrays=(4,), subarray_std_deg=40), ber.Settings())
    )
    assert shared == pytest.approx(alone, rel=1e-3)


def test_users_are_placed_where_the_flags_say():
    place = {"azimuth_deg": (30, 30), "elevation_deg": (10, 10), "distance_m": (80, 80)}
    h = ArrayFlags(antennas=(2, 3), users=1, **place).draw(np.random.default_rng(0))
    expected = linksim.los_channel(30, (2, 3), elevation_deg=10, distance_m=80, carrier_hz=3.5e9)
    assert h == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
def test_realisations_weigh_equally_and_no_errors_are_a_bound():
    rates = np.full((3, 2, 2, 2, 3), np.nan)  # The second method always fails, the first once.
    rates[:2, 0, 0] = [[[0.1, 0.09, 0.11]], [[0.001, 0.0009, 0.0011]]]
    rates[:2, 0, 1] = [0, 0, 1e-4]
    blocks = np.where(np.isnan(rates[..., 0, 0]), np.nan, [[[100]], [[10_000]], [[0]]])
    arrays = {"ber": rates, "outage": rates, "theory": rates[..., 0], "blocks": blocks}
    arrays |= {"power_db": 0 * blocks, "targets": np.ones((3, 1)), "powers": np.ones((3, 1))}
    results = Results([0, 1, 2], arrays | {"channel": np.array([""] * 3)}, [])
    summary = ber.summarize(ber.Settings(methods=("direct", "tb"), snr_db=(1,)), results)
    direct, tb = summary.table
    assert direct["BER"] == pytest.approx(0.0505)
    assert direct["BER at 1 dB transmit power"] == "< 5e-05"
    assert (direct["failed"], tb["failed"]) == (1, 3)
    assert np.isnan(summary.rows[2]["ber"])
    assert summary.rows[2]["ber_upper"] == pytest.approx(5e-5, rel=1e-3)
    (legend,) = summary.figures["ber"][0].legends
    assert [text.get_text() for text in legend.texts][1] == "tb (3 of 3 failed)"


@pytest.mark.slow
def test_a_channel_file_runs_redraws_and_may_not_change(linksim_command, read_csv, tmp_path):
    path, out = tmp_path / "$h_{<1>$.npy", tmp_path / "run"
    h = linksim.gaussian_channel(3, 4)
    np.save(path, h.T)
    flags = "--layout antennas-users --methods tb --snr-db 3 --max-blocks 100 --realizations 2"
    command = "ber", "--channel", path, *flags.split(), "--jobs", 1, "--out", out
    run = linksim_command(*command)
    assert run.status == 0, run.err
    assert path.name in run.out.splitlines()[0]
    power_db = float(read_csv(out / "summary.csv")[0]["power, dB"])
    assert power_db == pytest.approx(precoders.design(h, method="tb", snr_db=3).power_db, abs=1e-3)

    np.save(path, 2 * h.T)
    assert "the content of --channel" in linksim_command(*command).err
    path.unlink()
    before = (out / "results.csv").read_bytes()
    assert linksim_command("report", out).status == 0
    assert (out / "results.csv").read_bytes() == before


@pytest.fixture
def in_process(monkeypatch):
    """Run campaigns without workers or drawing; gives the tasks that a worker would be sent."""
    tasks = []

    class Pool:
        size, close = (lambda: 1), (lambda: None)
        wait, result = list, (lambda future: future.result())

        def submit(function, *arguments):
            tasks.append(arguments)
            future = Future()
            future.set_result(function(*arguments))
            return future

    monkeypatch.setattr(campaign, "_open_pool", lambda *_: Pool)
    monkeypatch.setattr(campaign, "write_report", lambda *_: None)
    return tasks


@pytest.mark.slow
def test_a_files_realisations_are_averaged_and_each_travels_alone(
    linksim_command, in_process, tmp_path
):
    # One user and one antenna: realisation i needs exactly i dB more power than the first.
    np.save(tmp_path / "h.npy", 1j * 10 ** (-np.arange(23.0) / 20).reshape(23, 1, 1))
    flags = "--axes realization user antenna --methods direct --snr-db 0 --power-db 0"
    command = "ber", "--channel", tmp_path / "h.npy", *flags.split(), "--max-blocks", 10
    command += "--out", tmp_path / "run"
    for more, used, power in [
        (("--realizations", 20), 20, "9.50"),
        ((), 23, "11.00"),
        (("--report-only",), 23, "11.00"),
    ]:
        run = linksim_command(*command, *more)
        assert f"averaged over {used} of the 23 realisations" in run.out, run.err
        assert re.search(rf"direct +{power} ", run.out)
    assert [task.keywords["file"].h.shape for task, *_ in in_process] == [(1, 1)] * 23
    assert "is 24, but --channel holds 23" in linksim_command(*command, "--realizations", 24).err


@pytest.mark.slow
def test_each_target_of_several_groups_has_its_own_design(tmp_path):
    file = channel_file(tmp_path, np.array([[1, 0.5j], [0.5, 1]]))
    blocks = {"min_blocks": 2000, "max_blocks": 2000}
    result = realize(file=file, groups=(2,), methods=("direct",), snr_db=(0, 10), **blocks)
    for point, snr_db in enumerate((0, 10)):
        alone = precoders.design(file.h, method="direct", groups=[0, 1], snr_db=snr_db)
        assert result["power_db"][0, point] == pytest.approx(alone.power_db)
    assert_counts_agree(result["outage"][0, :2, WORST, 0], 0.095, 2000)
    assert_counts_agree(result["ber"][0, ..., 0], result["theory"][0], 2000 * 16)


def test_a_combining_receiver_adds_the_power_of_its_antennas(tmp_path):
    reading = {"axes": ("user", "rx-antenna", "antenna"), "combine": True}
    file = channel_file(tmp_path, np.array([[[0.6], [0.8j]]]), **reading)
    result = realize(
        file=file,
        channel=file.path,
        array=ArrayFlags(),
        reading=ChannelFlags(**reading),
        methods=("direct",),
    )
    assert result["power_db"][0, 0] == pytest.approx(4, abs=0.01)
    assert_counts_agree(result["ber"][0, 0, WORST, 0], stats.norm.sf(10**0.2), 300 * 128)


def test_tb_is_designed_for_the_gaussian_fit_judged_under_all_and_labelled_so():
    settings = {"methods": ("tb", "direct"), "min_blocks": 2000, "max_blocks": 2000}
    gaussian, result = (realize(**settings, gain_std_db=std) for std in (None, 3))
    assert result["power_db"][0, 0] == gaussian["power_db"][0, 0]
    assert result["outage"][0, 0, WORST, 1] > 0.1 > gaussian["outage"][0, 0, WORST, 2]
    assert_counts_agree(result["outage"][1, 0, WORST, 0], 0.095, 2000)
    flags = ber.Settings(
        array=ArrayFlags(antennas=(4,), users=3), **QUICK | settings, gain_std_db=3
    )
    summary = ber.summarize(flags, stacked(result))
    assert [row["method"] for row in summary.table] == ["tb (Gaussian fit)", "direct"]
    assert "6.75 degrees of phase error, 3 dB of gain error" in summary.title
    assert len(summary.figures["beams"][0].axes) == 2


def test_a_run_that_stored_no_labels_is_not_said_to_have_fitted_the_errors():
    settings = {"methods": ("tb",), "gain_std_db": 1}
    result = realize(**settings)
    del result["labels"]
    curves = LinkCurves(ber.Settings(**QUICK, **settings), stacked(result))
    assert curves.labels == ["tb (Gaussian part)"]


def test_the_gaussian_model_is_the_papers_channel():
    settings = ber.Settings(model="gaussian", array=ArrayFlags(users=16))
    h, _ = settings.place(np.random.default_rng(5))
    assert np.array_equal(h, linksim.gaussian_channel(16, 8, seed=5))
    assert settings.codeword is None
    result = realize(model="gaussian", methods=("rzf",))
    assert result["channel"] == "Independent Gaussian entries; antennas: 4; users: 3"
    for wrong in ({"path_loss": True}, {"codeword": "qpsk"}, {"array": ArrayFlags(reflections=1)}):
        with pytest.raises(ValueError, match="--model"):
            ber.Settings(model="gaussian", **wrong)


def test_the_report_opens_with_who_is_safe_and_why_one_beam_is_worst():
    methods = ("non-robust", "tb", "direct")
    one = realize(methods=methods)
    results = stacked(one, one, one)
    results["own_power_db"][:] = [[1, 5, 2], [1, 5, 2], [40, np.nan, 40]]  # tb fails on the last.
    results["blocks"][2, 1] = np.nan
    results["power_db"][:, :, 0] = results["own_power_db"]
    results["safe_power_db"][:] = [2.5, 4, 2]
    results["relaxation_power_db"][:] = [0.5, 3.1, np.nan]
    results["own_outage"][:] = [[0.5, 0.4, 0.6], [0, 0, 0.01], [0.1, 0.09, 0.11]]
    results["ber"][:, :, 1] = np.reshape([0.02, 0.03, 0.01], (3, 1, 1))
    flags = ber.Settings(methods=methods, array=ArrayFlags(antennas=(4,), users=3), **QUICK)
    summary = ber.summarize(flags, results)
    assert summary.findings == [
        "At a target of 4 dB, no realisation shows tb or direct to miss the outage target of 0.1; "
        "non-robust misses it in 3 of 3.",
        "Of the safe methods, direct needs the least power: 2.0 dB, which is 3.0 ± 0.0 dB less "
        "than tb.",
        "At an equal power of 3 dB, tb has the highest BER: its beam needs 2.0 dB more than that "
        "of direct to be just safe, and rounding its relaxation costs it 1.9 dB, against 0.5 dB "
        "for non-robust.",
    ]
    assert [row["power, dB"] for row in summary.table] == [1, 5, 2]
    assert "averaged over the 2 without a failed design among 3 random" in summary.notes[1]
    assert list(summary.definitions) == list(methods)


def test_the_methods_with_a_gaussian_part_are_those_that_take_nothing_else():
    refusing = {name for name, method in TABLE.items() if method.only_gaussian}
    assert set(ber.Settings(estimate_error_db=0).gaussian_only) == refusing
    assert not ber.Settings(gain_std_db=0).gaussian_only


def test_measured_samples_are_read_with_the_channel_readers(tmp_path):
    samples = np.exp(0.1j * np.random.default_rng(0).standard_normal((3000, 4)))
    io.savemat(tmp_path / "e.mat", {"e": samples.T, "other": samples[:5]})
    flags = ber.Settings(error_samples=tmp_path / "e.mat", samples_variable="e")
    assert flags.impairments(4) == precoders.Impairments.from_samples(samples)
    with pytest.raises(ValueError, match="choose one with --samples-variable"):
        ber.Settings(error_samples=tmp_path / "e.mat").impairments(4)


@pytest.mark.parametrize(
    ("name", "value"), [("theory", np.nan), ("theory_error", 0.01), ("theory_guessed", 1)]
)
def test_a_line_is_not_drawn_where_one_realisation_leaves_it_uncertain(name, value):
    results = stacked(*[realize(methods=("direct",))] * 2)
    results[name][1, 0, 1] = value
    rows = LinkCurves(ber.Settings(methods=("direct",), **QUICK), results).rows()
    assert [np.isnan(row["ber_semi_analytic"]) for row in rows] == [False, False, True, True]


def test_the_title_has_the_code_rate_that_was_used():
    settings = ber.Settings(methods=("direct",), coderate=0.51, block_symbols=20, **QUICK)
    curves = LinkCurves(settings, stacked(realize(methods=("direct",))))
    assert curves.link_in_words == "QPSK, LDPC rate 0.525"  # 21 bits in 40.


@pytest.mark.slow
def test_a_few_coded_markers_confirm_a_line_through_every_point():
    blocks = {"min_blocks": 600, "max_blocks": 600, "snr_db": None, "power_db": None}
    result = realize(
        methods=("direct",), coderate=0.5, block_symbols=64, phase_std_deg=20, **blocks
    )
    marked = result["blocks"][0] > 0
    assert marked.sum() == 3
    assert np.all(np.diff(result["theory_bler"][0, :5, WORST]) < 0)
    assert np.isfinite(result["outage"]).all()
    # The decoder's curve is itself counted, on about as many blocks.
    line = result["theory_bler"][0, marked]
    assert_counts_agree(result["bler"][0, marked, :, 0], line.clip(0.01, 0.99), 600 / 2)


@pytest.mark.slow
def test_a_files_whole_band_is_designed_for_and_sent_over(linksim_command, in_process, tmp_path):
    """One antenna and no errors: the BER is the mean over the subcarriers of the closed form."""
    gains = np.array([[1, 0.2j, 2, -0.5], [3, 3, 3, 3]])
    np.save(tmp_path / "h.npy", gains[..., None])
    flags = "--axes user subcarrier antenna --codeword qpsk --methods non-robust direct --snr-db 3"
    flags += " --power-db 6 --phase-std-deg 0 --realizations 1"
    run = linksim_command(
        "ber", "--channel", tmp_path / "h.npy", *flags.split(), "--out", tmp_path / "r"
    )
    assert re.search(r"non-robust \(per element\) +16.98 ", run.out), run.err
    with np.load(tmp_path / "r" / "realizations" / "000000.npz") as result:
        sinr = abs(gains[0]) ** 2 * 10 ** (result["power_db"][1, 0] / 10)
        assert np.mean([*map(bits_lost, sinr)]) == pytest.approx(bits_lost(10**0.3), rel=0.005)
        expected = stats.norm.sf(abs(gains[0]) * 10 ** (result["power_db"][..., None] / 20)).mean(
            -1
        )
        assert result["theory"][..., WORST] == pytest.approx(expected, rel=1e-3)
        assert_counts_agree(result["ber"][..., WORST, 0], expected, 500 * 128)


@pytest.mark.slow
def test_on_a_3gpp_band_the_line_of_the_effective_snr_meets_the_decoder():
    array, reading = ArrayFlags(antennas=(4,), users=3), ChannelFlags(subcarriers=16)
    band = {"model": "umi", "subbands": 2, "array": array, "reading": reading, "power_db": None}
    link = {"coderate": 0.5, "block_symbols": 64, "phase_std_deg": 25, "outage": 0.3}
    result = realize(methods=("direct",), **band, **link, snr_db=(1.0,))
    line = result["theory_bler"][0]
    assert ((line > 0.05) & (line < 0.8)).sum() > 3
    assert_counts_agree(result["bler"][0, ..., 0], line.clip(0.02, 0.98), 300 / 2)


@pytest.mark.slow
def test_under_a_goal_a_blocked_user_counts_in_the_mean_but_is_not_the_worst(tmp_path):
    np.save(tmp_path / "h.npy", [[1, 0], [0, 0.5j], [0, 0]])
    file = ChannelFlags(layout="users-antennas").read(tmp_path / "h.npy", allow_blocked=True)
    goal = {"maximize": "sum", "groups": (3,), "snr_db": None, "power_db": (10 * np.log10(13),)}
    with pytest.warns(UserWarning, match="user 2"):
        result = realize(file=file, methods=("direct",), phase_std_deg=0, **goal)
    rates = stats.norm.sf(np.sqrt([8, 5 / 4, 0]))  # Water-filling up to a level of 9.
    assert result["unserved"].tolist() == [[1]]
    assert result["theory"][0, 0] == pytest.approx([rates[1], rates.mean()], rel=0.03)
    assert_counts_agree(result["ber"][0, 0, :, 0], result["theory"][0, 0], 300 * 128)


@pytest.mark.parametrize("modulation", linksim.MODULATIONS)
def test_the_default_targets_show_the_fall_of_every_modulation(modulation):
    targets_db = ber.Settings(modulation=modulation).targets_db
    rates = linksim.semi_analytic_ber([[1]], [1], modulation=modulation, gain_db=targets_db)
    assert rates[0] > 0.03
    assert 1e-4 < rates[-1] < 1e-3


@pytest.mark.slow
def test_at_the_waterfall_bler_follows_outage():
    # With errors this large, the SNR swings far more widely than the waterfall is wide.
    result = realize(
        array=ArrayFlags(antennas=(8,), users=2),
        methods=("non-robust", "direct"),
        coderate=0.5,
        block_symbols=128,
        phase_std_deg=40,
        snr_db=(1.0,),
        power_db=(30,),
    )
    bler, outage = (result[name][:, 0, WORST, 0] for name in ("bler", "outage"))
    assert outage[0] > 0.5
    assert_counts_agree(outage[1], 0.1, 300)
    assert_counts_agree(bler, outage, 300 / 2)


@pytest.mark.slow
def test_pilots_cost_errors_and_have_no_semi_analytic_value():
    known, estimated = (realize(methods=("tb",), pilots=pilots) for pilots in (0, 1))
    assert estimated["ber"][0, 0, WORST, 1] > known["ber"][0, 0, WORST, 2]
    assert np.isnan(estimated["theory"]).all()


@pytest.mark.slow
def test_every_way_to_run_gives_the_same_csv(python, dask_cluster, wait_until, tmp_path):
    flags = "--methods tb direct --users 3 --snr-db 2 8 --max-blocks 600 --realizations 6"

    def start(name, *how):
        return python("-m", "scenarios.ber", *flags.split(), "--out", tmp_path / name, *how)

    killed = start("killed", "--jobs", 1)
    wait_until((tmp_path / "killed" / "realizations" / "000001.npz").exists)
    killed.kill()
    assert killed.finish().status < 0
    ways = {
        "killed": ("--jobs", 2),
        "one": ("--jobs", 1),
        "two": ("--jobs", 2),
        "dask": ("--scheduler", dask_cluster()[1]),
    }
    for name, how in ways.items():
        run = start(name, *how).finish()
        assert run.status == 0, run.err
        assert ("Resuming" in run.err) == (name == "killed")
    assert len({(tmp_path / name / "results.csv").read_bytes() for name in ways}) == 1


@pytest.mark.slow
def test_both_commands_take_code_blocks_and_groups_that_combine(
    linksim_command, in_process, tmp_path
):
    """Each user hears the streams on antennas of their own, and the second code block is weaker."""
    gains = np.array([1, 1, 0.5, 0.5]).reshape(1, 4, 1, 1)
    np.save(tmp_path / "h.npy", 1j * gains * np.eye(2) * np.ones((2, 1, 1, 1)))
    flags = "--axes user subcarrier rx-antenna antenna --combine --groups 2 --codeword qpsk"
    flags += " --code-blocks 2 --snr-db 0 --phase-std-deg 0"
    needed_db = 10 * np.log10(2 * 4)

    run = linksim_command("design", tmp_path / "h.npy", *flags.split(), "--out", tmp_path / "w.npz")
    assert "2 code blocks" in run.out, run.err
    assert precoders.load_design(tmp_path / "w.npz").power_db == pytest.approx(needed_db, abs=0.05)

    flags += " --methods direct --coderate 1/2 --block-symbols 64 --power-db 8 16 --max-blocks 20"
    channel = "--channel", tmp_path / "h.npy", "--realizations", 1
    run = linksim_command("ber", *channel, *flags.split(), "--out", tmp_path / "run")
    assert "2 code blocks" in run.out, run.err
    with np.load(tmp_path / "run" / "realizations" / "000000.npz") as result:
        assert result["own_power_db"] == pytest.approx([needed_db], abs=0.05)
        assert result["outage"][0, 1:, WORST, 0].tolist() == [1, 0]
        assert result["bler"][0, -1, WORST, 0] == 0
        assert np.isnan(result["theory_bler"]).all()
