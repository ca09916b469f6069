from importlib import import_module

import pytest

from scenarios._runner.catalog import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_explains_itself(linksim_command, name):
    assert f"  {name} " in linksim_command("--help").out
    run = linksim_command(name, "--help")
    assert run.status == 0
    assert import_module(f"scenarios.{name}").Settings.__doc__[:20] in run.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bre", "no command 'bre'"),
        ("report nowhere", "nowhere holds no run"),
        ("paper --colour red", "--colour"),
        ("paper --users many", "--users"),
        ("paper --users 0", "--users must be at least 1, got 0"),
        ("paper --realizations 0", "--realizations must be at least 1"),
        ("paper --seed -1", "--seed must be at least 0"),
        ("paper --jobs 0", "--jobs must be at least 1"),
        ("paper --jobs 2 --scheduler unused", "cannot go with --scheduler"),
        ("paper --methods tb best", "--methods takes non-robust, ga"),
        ("paper --methods tb tb", "--methods needs one or more distinct"),
        ("paper --snr-db", "--snr-db needs one or more"),
        ("paper --snr-db 0 nan", "--snr-db must be finite"),
        ("paper --outage 1", "--outage must be "),
        ("paper --jobs 100000", "got 100000"),
        ("paper --realizations 100000000000", "got 100000000000"),
        ("paper --snr-db 0 1e300", "--snr-db must be within 300 of 0, got 1e+300"),
        ("robustness --snr-db -1e300", "--snr-db must be within 300 of 0, got -1e+300"),
        ("paper --draws 100000000000", "--draws must be at most 1,000,000,000, got 100000000000"),
        ("paper --trials 100000000", "--trials must be "),
        ("robustness --phase-std-deg 5 -5", "--phase-std-deg must be at least 0, got -5"),
        ("ber --modulation 8psk", "8psk"),
        ("ber --coderate 2", "--coderate must be between 0 and 1"),
        ("ber --antennas 2 2 2", "--antennas takes a count or ROWS COLUMNS"),
        ("ber --distance-m 0 10", "--distance-m must be positive"),
        ("ber --max-blocks 0", "--max-blocks must be at least 1"),
        ("ber --noise-power-dbm 4000", "--noise-power-dbm"),
        ("ber --coderate 0.9 --block-symbols 4", "coderate 0.9 with block_symbols 4"),
        ("ber --users 4096 --antennas 1 --block-symbols 65536 --modulation 256qam", "4,096 users"),
        ("ber --groups 9", "up to the 8 users, or a group for each of them; got 9"),
        ("ber --phase-bits 3", "add --methods direct"),
        ("ber --subarrays 4 5", "add up to the 8 antennas, got 4 5"),
        ("ber --error-samples e.npy --gain-std-db 1", "cannot go with --gain-std-db"),
        ("ber --failure-probability 2", "--failure-probability must be"),
        ("ber --conjugate", "--conjugate would have no effect"),
        ("ber --channel h.npy --users 3", "--users 3 would have no effect"),
        ("ber --channel absent.npy", "absent.npy"),
    ],
)
def test_bad_flags_get_one_line_and_write_nothing(
    linksim_command, monkeypatch, tmp_path, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    run = linksim_command(*arguments.split())
    assert run.status in (1, 2)
    assert run.err.count("\n") == 1
    assert cause in run.err
    assert "---" not in run.err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_parsers_complaint_is_the_same_line_on_any_terminal(python, encoding):
    run = python("-m", "scenarios.report", "a", "--b", PYTHONIOENCODING=encoding).finish()
    assert run.err == "linksim report: Unrecognized options: --b (see --help)\n"


@pytest.mark.slow
def test_what_a_worker_refuses_is_one_line_and_does_not_block_the_folder(python, tmp_path):
    def paper(outage):
        flags = "--methods", "ga", "--users", 2, "--realizations", 1, "--out", tmp_path
        return python("-m", "scenarios.paper", *flags, "--outage", outage).finish()

    refused = paper(0.7)
    assert refused.status == 1
    assert refused.err.endswith("--outage must be in (0, 0.5] for method 'ga', got 0.7\n")
    assert paper(0.3).status == 0
