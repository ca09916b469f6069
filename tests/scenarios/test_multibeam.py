import numpy as np
import pytest
from scipy.stats import binom, ncx2

import linksim
import precoders
from scenarios import multibeam


def frames(settings, users=2):
    link = settings.link
    h = link.channel(link.draw_frames(10)[:, :users].reshape(-1, 2))
    return h, np.repeat(np.arange(link.feeds), users)


def held_db(settings, scheme, h, groups, errors):
    w, promised_db = multibeam.precode(settings, scheme, h, groups, errors, seed=0)
    assert np.sum(abs(w) ** 2, axis=1).max() == pytest.approx(settings.feed_power_w)
    return w, promised_db, multibeam.held_sinr_db(settings, scheme, h, groups, w, errors, seed=1)


def test_four_colours_by_hand():
    settings = multibeam.Settings()
    h = settings.link.channel([[0, 0], [np.sqrt(3) * 0.2, 0]])
    errors = precoders.Impairments(phase_std_deg=30)  # A beam of one feed has no phase to lose.
    *_, (middle, outer) = held_db(settings, "four-colour", h, np.array([0, 1]), errors)
    # 20 W in a quarter of the band. Only an outer beam shares its colour, with the one opposite.
    snr_db = -1.37 + 13.01 + 6.02
    opposite = linksim.feed_gain(2 * np.sqrt(3) * 0.2, peak_dbi=0)
    assert middle == pytest.approx(snr_db, abs=0.01)
    assert outer == pytest.approx(-10 * np.log10(10 ** (-snr_db / 10) + opposite), abs=0.01)


def test_an_error_in_the_estimate_gives_the_rician_quantile():
    settings = multibeam.Settings(link=linksim.SatelliteLink(feeds=3), draws=200_000)
    h, power = settings.link.channel([[0, 0]]), settings.feed_power_w
    w, errors = np.diag([np.sqrt(power), 0, 0]), precoders.Impairments(estimate_error_db=-15)
    (held,) = multibeam.held_sinr_db(settings, "direct", h, np.array([0]), w, errors, seed=0)
    half = 10**-1.5 * np.mean(abs(h) ** 2) / 2
    gain = 10 ** (held / 10) * settings.link.noise_power / power
    outage = ncx2.cdf(gain / half, 2, abs(h[0, 0]) ** 2 / half)
    assert outage == pytest.approx(0.05, abs=4 * np.sqrt(0.05 / settings.draws))


def test_the_held_sinr_is_missed_as_often_as_the_outage_target_says():
    settings, errors = multibeam.Settings(), precoders.Impairments(phase_std_deg=10, gain_std_db=1)
    h, groups = frames(settings)
    w, _, held = held_db(settings, "rzf-equal-power", h, groups, errors)
    outage = precoders.outage_probability(
        h, w, groups=groups, snr_db=held, impairments=errors, noise_power=settings.link.noise_power
    )
    low, high = np.divide(binom.interval(1 - 1e-5, settings.draws, 0.05), settings.draws)
    assert np.all((outage.upper > low) & (outage.lower < high))


def test_direct_keeps_its_promise_and_the_non_robust_design_does_not():
    settings = multibeam.Settings(link=linksim.SatelliteLink(feeds=3), draws=100_000)
    h, groups = frames(settings)
    errors = precoders.Impairments(phase_std_deg=15)
    _, nominal_promise, nominal = held_db(settings, "non-robust", h, groups, errors)
    _, promise, robust = held_db(settings, "direct", h, groups, errors)
    assert nominal.min() < promise <= robust.min() + 0.02 < nominal_promise - 1


def unaligned(settings):
    link = settings.link
    h = link.channel(link.draw_frames(20, aligned=False, seed=3)[:, :2].reshape(-1, 2))
    return h, np.repeat(np.arange(link.feeds), 2), precoders.Impairments(phase_std_deg=10)


@pytest.mark.slow
def test_a_design_for_the_modcods_sends_every_frame_and_carries_more():
    settings = multibeam.Settings(draws=200_000)
    worst, fitted = (
        linksim.dvbs2_efficiency(held_db(settings, scheme, *unaligned(settings))[2])
        .reshape(-1, 2)
        .min(axis=1)
        for scheme in ("direct", "direct:sum")
    )
    assert fitted.min() > 0
    assert fitted.sum() > 1.25 * worst.sum()


@pytest.mark.slow
def test_where_not_all_frames_can_be_sent_the_others_still_are():
    settings = multibeam.Settings(link=linksim.SatelliteLink(feeds=3))
    # Three users in one place cannot all hold more than -3 dB, and DVB-S2 starts at -2.35.
    h = settings.link.channel([settings.link.beam_centers_deg.mean(axis=0)] * 3)
    errors = precoders.Impairments(phase_std_deg=10)
    _, promised, held = held_db(settings, "direct:sum", h, np.arange(3), errors)
    assert promised == -np.inf
    assert linksim.dvbs2_efficiency(held).sum() > 3


@pytest.mark.slow
def test_the_command_reports_gbits_and_where_precoding_loses(linksim_command, read_csv, tmp_path):
    flags = "--methods", "rzf", "--realizations", 4, "--jobs", 1, "--draws", 1000
    sweeps = "--frame-sweep", 1, "--phase-sweep-deg", 0, 40
    done = linksim_command("multibeam", *flags, *sweeps, "--feed-power-w", 100, "--out", tmp_path)
    assert done.status == 0
    rows = {
        (row["scheme"], float(row["phase_std_deg"])): float(row["throughput_gbps"])
        for row in read_csv(tmp_path / "results.csv")
        if row["users_per_frame"] == "2"
    }
    # At 100 W every colour holds 32APSK 9/10, at a quarter of 500 Mbaud.
    assert rows["four-colour", 40] == pytest.approx(7 * 4.453027 * 0.125)
    assert rows["rzf", 40] < rows["four-colour", 40] < rows["rzf", 10] < rows["rzf", 0]
    assert read_csv(tmp_path / "summary.csv")[0]["95% within"] == ""
    assert "highest MODCOD" in done.out
    assert "rzf at 2 per frame and 40 degrees." in done.out
    assert (tmp_path / "figure-sinr.png").exists()


@pytest.mark.slow
def test_a_failed_design_is_counted_and_marked_on_the_map(monkeypatch):
    def fail(*_, **__):
        raise precoders.RoundingError("no candidate")

    monkeypatch.setattr(precoders, "design_for_budget", fail)
    settings = multibeam.Settings(methods=("tb",), frame_sweep=(), phase_sweep_deg=(), outage=0.2)
    errors = {10: precoders.Impairments(phase_std_deg=10)}
    result = multibeam.realize(settings, np.random.default_rng(0), errors)
    assert list(result.pop("failures")) == ["tb, 2 per frame, 10 degrees"]
    results = multibeam.Results([0], {name: array[None] for name, array in result.items()}, [])
    summary = multibeam.summarize(settings, results)
    assert [row["failed"] for row in summary.table] == [0, 0, 1]
    assert summary.figures["sinr"][0].axes[2].get_title() == "tb: failed"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--feeds", 1000), "--feeds must be from 2 to 61, got 1000"),
        (("--users-per-frame", 21), "--users-per-frame must be at most 20, got 21"),
        (("--outage", 1e-4), "needs at least 200,000 --draws"),
        (("--methods", "wmmse"), "wmmse needs a stream per user: --users-per-frame 1"),
        (("--methods", "rzf:sum"), "FILE.py:FUNCTION; got 'rzf:sum'"),
        (("--feed-power-w", 0), "--feed-power-w must be positive, got 0"),
    ],
)
def test_what_cannot_run_is_refused_at_once(linksim_command, tmp_path, flags, message):
    done = linksim_command("multibeam", *flags, "--out", tmp_path / "run")
    assert done.status != 0
    assert message in done.err
    assert not (tmp_path / "run").exists()
