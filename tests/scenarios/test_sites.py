import numpy as np
import pytest

import precoders
from scenarios import sites

SMALL = {"sites": 2, "site_antennas": 3, "users": 4}


def site_powers(w, count):
    return np.sum(abs(w.reshape(count, -1)) ** 2, axis=1)


def test_the_link_budget_by_hand():
    settings = sites.Settings(users=200, site_antennas=64, radius_m=300)
    assert settings.path_loss_db(100) == pytest.approx(22.4 + 70.65 + 11.59, abs=0.01)
    positions, h = sites.drop(settings, np.random.default_rng(0))
    snr_db = 10 * np.log10(np.mean(abs(h.reshape(200, 3, 64)) ** 2, axis=-1))
    loss_db = settings.path_loss_db(abs(positions[:, None] - settings.site_positions_m))
    shadowing_db, error = snr_db - (30 - loss_db + 174 - 73.01 - 9), 7.82 / np.sqrt(snr_db.size)
    assert shadowing_db.mean() == pytest.approx(0, abs=4 * error)
    assert shadowing_db.std() == pytest.approx(7.82, abs=3 * error)


def test_the_baselines_keep_each_sites_limit_and_alone_needs_no_common_phase():
    _, h = sites.drop(sites.Settings(**SMALL), np.random.default_rng(1))
    for w in sites.joint_candidates(h, 2):
        assert site_powers(w, 2).max() == pytest.approx(1)
    least = abs(h @ sites.joint_candidates(1e4 * h, 2)[0])
    assert np.allclose(least / least.diagonal(), np.eye(4), atol=1e-6)
    for w in sites.alone_candidates(h, 2):
        assert site_powers(w, 2) == pytest.approx([1, 1])
        assert np.allclose(abs(h * np.repeat([1, 1j], 3) @ w), abs(h @ w))


@pytest.mark.parametrize("scheme", ["joint-rzf", "wmmse", "direct"])
def test_a_guaranteed_rate_is_missed_as_often_as_the_outage_target_says(scheme):
    settings, rng, draws = sites.Settings(**SMALL), np.random.default_rng(1), 20_000
    _, h = sites.drop(settings, rng)
    w = sites.precode(settings, scheme, h, 30, seed=0)
    assert site_powers(w, 2).max() == pytest.approx(1)
    held = sites.held_rates(h, w, draws=draws, **settings.model(30))
    degrees = rng.normal(0, 30, (draws, 2)).repeat(3, axis=1) + rng.normal(0, 5, (draws, 6))
    power = abs(h * np.exp(1j * np.radians(degrees))[:, None] @ w) ** 2
    rates = -np.log2(1 - power.diagonal(axis1=1, axis2=2) / (power.sum(axis=-1) + 1))
    assert np.mean(rates < held, axis=0) == pytest.approx(0.1, abs=4 * np.sqrt(2 * 0.09 / draws))


@pytest.mark.slow
def test_the_5th_percentiles_interval_covers_it_when_drops_differ():
    rng, trials = np.random.default_rng(0), 40
    rates = rng.normal(size=(24, trials, 1)) + rng.normal(size=(24, trials, 6))
    _, lower, upper = sites.low_percentile(rates)
    true = -1.645 * np.sqrt(2)
    assert np.mean((lower < true) & (true < upper)) > 0.95 - 4 * np.sqrt(0.05 * 0.95 / trials)
    assert np.isnan(sites.low_percentile(rates[:11, :1])[1:]).all()


def test_a_lead_is_claimed_only_as_far_as_it_is_unbroken():
    leads = np.array([[1, 1, 1, 1], [1, 1, -1, 1], [np.nan] * 4])
    said = [sites.describe_lead([0, 10, 20, 180], lower) for lower in leads]
    assert said == ["even free-running", "up to 10 degrees", "not shown"]


@pytest.mark.slow
def test_the_command_shows_where_cooperation_stops_paying(linksim_command, read_csv, tmp_path):
    flags = "--realizations", 6, "--jobs", 1, "--methods", "wmmse", "--oscillator-sweep-deg", 0
    assert linksim_command("sites", *flags, "--out", tmp_path).status == 0
    rows = read_csv(tmp_path / "results.csv")
    rate = {(r["scheme"], float(r["oscillator_std_deg"])): float(r["mean_rate"]) for r in rows}
    assert rate["each-site-alone", 0] == rate["each-site-alone", 180]
    assert rate["joint-rzf", 180] < rate["each-site-alone", 0] < rate["joint-rzf", 0]
    assert rate["joint-rzf", 30] < rate["wmmse", 30]
    assert read_csv(tmp_path / "summary.csv")[1]["beats sites alone"] == "up to 0 degrees"
    assert linksim_command("report", tmp_path).status == 0


@pytest.mark.slow
def test_a_failed_design_is_counted_and_marked_on_the_map(monkeypatch):
    def fail(*_, **__):
        raise precoders.VerificationError("not verified")

    monkeypatch.setattr(precoders, "design_for_budget", fail)
    settings = sites.Settings(methods=("direct",), oscillator_sweep_deg=(), **SMALL)
    result = sites.realize(settings, np.random.default_rng(0))
    assert list(result.pop("failures")) == ["direct, 30 degrees", "direct, 180 degrees"]
    results = sites.Results([0], {name: array[None] for name, array in result.items()}, [])
    summary = sites.summarize(settings, results)
    assert [row["failed"] for row in summary.table] == [0, 0, 1]
    assert summary.figures["map"][0].axes[2].get_title() == "direct: failed"
