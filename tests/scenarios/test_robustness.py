import numpy as np
import pytest

import linksim
from scenarios import robustness


def test_outage_is_measured_at_the_real_deviation_not_the_assumed_one():
    settings = robustness.Settings(
        antennas=4, users=1, methods=("margin",), phase_std_deg=(15, 5, 10), draws=20_000
    )
    result = robustness.realize(settings, np.random.default_rng(3))
    # One user's beamformer is the matched filter, so brute force needs only its power.
    gains = abs(linksim.gaussian_channel(1, 4, seed=np.random.default_rng(3))[0]) ** 2
    errors = np.radians(np.random.default_rng(0).standard_normal((200_000, 4)))

    def outage(power_db, std):
        snr = 10 ** (power_db / 10) * abs(np.exp(1j * std * errors) @ gains) ** 2 / gains.sum()
        return np.mean(snr < 1)

    (power_db,) = result["power_db"]
    for s, std in enumerate((5, 10, 15)):
        for name, designed_db in (("known", power_db[s]), ("misjudged", power_db[1])):
            expected = outage(designed_db, std)
            deviation = np.sqrt(max(expected, 1e-4) * (1 / 20_000 + 1 / 200_000))
            assert result[name][0, s, 0] == pytest.approx(expected, abs=4 * deviation)
    assert result["misjudged"][0, 2, 1] > 0.1 > result["known"][0, 2, 1]


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_failures_are_counted_where_they_happen(linksim_command, read_csv, tmp_path):
    flags = "--methods tb non-robust --phase-std-deg 0 30 --draws 500 --jobs 1"
    run = linksim_command("robustness", *flags.split(), "--realizations", 2, "--out", tmp_path)
    assert run.status == 0
    rows = read_csv(tmp_path / "results.csv")
    assert [(row["failed"], bool(row["power_db"])) for row in rows] == [
        ("0", True),
        ("2", False),
        ("0", True),
        ("0", True),
    ]
    assert {row["design"] for row in read_csv(tmp_path / "failures.csv")} == {"tb at 30 degrees"}
