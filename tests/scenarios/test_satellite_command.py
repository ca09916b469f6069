import numpy as np
import pytest

import precoders
from linksim import SatelliteLink
from scenarios import Results, satellite


@pytest.mark.slow
def test_watts_per_feed_and_the_report(linksim_command, read_csv, tmp_path):
    flags = "--feeds", 3, "--users", 9, "--realizations", 2, "--jobs", 1, "--draws", 5000
    done = linksim_command("satellite", *flags, "--methods", "non-robust", "tb", "--out", tmp_path)
    assert done.status == 0
    assert "One watt in one feed gives an SNR of -1.37 dB" in done.out
    assert "impossible" not in done.out
    nominal, robust = read_csv(tmp_path / "summary.csv")
    assert (nominal["unsafe"], robust["unsafe"]) == ("2", "0")
    assert float(nominal["total, W"]) < float(robust["total, W"])
    feeds = [row for row in read_csv(tmp_path / "results.csv") if row["method"] == "tb"]
    assert len(feeds) == 3
    total = sum(float(row["feed_power_w"]) for row in feeds)
    assert total == pytest.approx(float(robust["total, W"]))
    assert (tmp_path / "figure-coverage.png").exists()
    assert linksim_command("report", tmp_path).out == done.out


def test_overlapping_beams_in_phase_are_said_to_need_more_power():
    link, wide = SatelliteLink(), SatelliteLink(half_power_deg=0.4)
    alone, failed = np.eye(1, 7), np.full((1, 7), np.nan)
    assert satellite._describe_overlap(link, alone) == []
    assert satellite._describe_overlap(link, failed) == []
    # One feed alone radiates what Parseval's theorem gives for its aperture: 2.61, or 4.2 dB.
    assert "at least 4.2 dB more" in satellite._describe_overlap(wide, np.r_[failed, alone])[0]
    assert len(satellite._describe_overlap(link, np.ones((1, 7)))) == 1


def test_an_impossible_feed_runs_and_is_called_so(linksim_command, tmp_path):
    flags = "--feeds", 1, "--users", 2, "--realizations", 1, "--jobs", 1, "--methods", "non-robust"
    done = linksim_command("satellite", *flags, "--half-power-deg", 0.4, "--out", tmp_path)
    assert done.status == 0
    for text in (done.out, (tmp_path / "report.html").read_text()):
        assert "physically impossible" in text
        assert "2.61 times" in text


@pytest.mark.parametrize(
    ("flags", "quoted"),
    [
        (("--draws", 100_000_000_000), "100000000000"),
        (("--feeds", 3000, "--users", 10), "3000"),
        (("--feeds", 1000, "--users", 5000), "5,000 users by 1,000"),
    ],
)
def test_a_refusal_quotes_the_value_that_was_typed(linksim_command, tmp_path, flags, quoted):
    done = linksim_command("satellite", *flags, "--out", tmp_path / "run")
    assert done.status != 0
    assert quoted in done.err
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_many_feeds_with_few_users_are_not_refused():
    link = satellite.SatelliteLink(feeds=1000)
    settings = satellite.Settings(link=link, users=10, methods=("tb",))
    failures = satellite.realize(settings, np.random.default_rng(0))["failures"]
    assert "1000 antennas and 10 users" in str(failures["tb"])


def test_only_the_methods_that_cover_gain_errors_are_safe_under_them():
    settings = satellite.Settings(users=7, methods=("ga", "margin"), gain_std_db=1, draws=5000)
    ga, margin = satellite.realize(settings, np.random.default_rng(0))["outage"][:, 1]
    assert margin < settings.outage < ga
    assert settings.labels(settings.methods) == ["ga (Gaussian fit)", "margin"]


def test_one_beam_needs_what_its_edge_needs():
    link = satellite.SatelliteLink(feeds=1)
    settings = satellite.Settings(link=link, users=500, methods=("non-robust",), draws=100)
    result = satellite.realize(settings, np.random.default_rng(0))
    # The last of 500 users is within 2% of the edge's area, or 0.06 dB, but for 4 in 100,000.
    edge_dbw = 6 + 1.37 + 3.01
    assert edge_dbw - 0.07 < 20 * np.log10(abs(result["w"][0, 0])) < edge_dbw + 0.01


@pytest.mark.slow
def test_a_failed_design_is_counted_and_marked_on_the_map(monkeypatch):
    def fail(*_, **__):
        raise precoders.RoundingError("no candidate")

    monkeypatch.setattr(precoders, "design", fail)
    settings = satellite.Settings(methods=("tb",))
    result = satellite.realize(settings, np.random.default_rng(0))
    assert list(result.pop("failures")) == ["tb"]
    results = Results([0], {name: array[None] for name, array in result.items()}, [])
    summary = satellite.summarize(settings, results)
    assert summary.table[0]["failed"] == 1
    assert summary.figures["coverage"][0].axes[0].get_title() == "tb: failed"
