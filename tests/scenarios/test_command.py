import re
import shlex
from importlib import import_module

import numpy as np
import pytest

from scenarios import DesignFlags, ImpairmentFlags
from scenarios._runner.arguments import flag, leaves
from scenarios._runner.catalog import COMMANDS, SHORT_HELP
from scenarios._runner.parsing import parse


def settings_of(line):
    name, *arguments = shlex.split(line)
    return parse(import_module(f"scenarios.{name}").Settings, arguments, name)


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
        ("papre", "did you mean paper?"),
        ("ber --snr 3", "did you mean --snr-db?"),
        ("ber --realisations 3", "did you mean --realizations?"),
        ("ber --method tb", "did you mean --methods?"),
        ("ber -users 3", "did you mean --users?"),
        ("ber --code-rate=0.5", "did you mean --coderate?"),
        ("paper --methods dirct", "did you mean direct?"),
        ("paper --methods absent.py:beam", "there is no file"),
        ("paper --methods no_such_module:beam", "there is no module no_such_module"),
        ("paper --snr-db 0:10:2", "a range is START:STEP:STOP"),
        ("paper --snr-db 10:2:0", "a range is START:STEP:STOP"),
        ("paper --snr-db 0:0:5", "a range is START:STEP:STOP"),
        ("paper --snr-db 0:1e-9:100", "at most 10,000 values"),
        ("paper --outage 0:1", "takes one value"),
        ("paper --outage 1/0", "--outage 1/0: it is not a finite number"),
        ("paper --users 1/2", "--users"),
        ("paper --effort 1000", "--effort must be"),
        ("paper --methods ga --outage 0.7", "--outage must be in (0, 0.5] for method 'ga'"),
        ("ber --methods direct --phase-bits 9", "--phase-bits must be"),
        ("ber --methods direct --phase-bits 0", "--phase-bits must be"),
        ("ber --phase-std-deg -1", "--phase-std-deg must be"),
        ("ber --elevation-deg 0 90.001", "--elevation-deg must be"),
        ("ber --subarrays 8 0", "--subarrays must be"),
        ("ber --subarrays 4 4 --subarray-std-deg -1", "--subarray-std-deg must be"),
        ("ber --subarray-std-deg 5", "--subarray-std-deg needs --subarrays"),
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
    run = python("-m", "scenarios.paper", "--users", "x", PYTHONIOENCODING=encoding).finish()
    assert re.fullmatch(r"linksim paper: [ -~]*--users[ -~]*\n", run.err)


@pytest.mark.parametrize("name", COMMANDS)
def test_short_help_fits_a_screen_and_its_examples_parse(linksim_command, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "100")
    lines = linksim_command(name, "-h").out.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    examples = [line.removeprefix("  linksim ") for line in lines if line.startswith("  linksim")]
    assert len(examples) == len(SHORT_HELP[name].examples) == (1 if name == "report" else 3)
    for example in examples:
        settings_of(example)


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"report"}))
def test_full_help_describes_every_flag_under_a_topic(linksim_command, name):
    text = linksim_command(name, "--help").out
    settings = settings_of(f"{name} h.npy" if name == "design" else name)
    listed = re.findall(r"^  (--[\w-]+)", text, flags=re.MULTILINE)
    assert sorted(listed) == sorted(flag(each) for each, _ in leaves(settings) if each != "file")
    assert len(re.findall(r"^\S.*:$", text, flags=re.MULTILINE)) >= 3


@pytest.mark.parametrize(
    ("line", "name", "expected"),
    [
        ("ber --coderate 1/2", "coderate", 0.5),
        ("ber --coderate=2/3", "coderate", 2 / 3),
        ("ber --snr-db 0:2:10", "snr_db", (0, 2, 4, 6, 8, 10)),
        ("ber --snr-db 0:3:10 20", "snr_db", (0, 3, 6, 9, 20)),
        ("ber --power_db=-4:-2", "power_db", (-4, -3, -2)),
        ("ber --power-db -1:-0.5:-2 --users 3", "power_db", (-1, -1.5, -2)),
        ("paper --snr-db 0:0.1:0.3", "snr_db", (0, 0.1, 0.2, 0.3)),
        ("multibeam --frame-sweep 1:3", "frame_sweep", (1, 2, 3)),
        ("design h.npy --snr-db 0:3:6", "snr_db", (0, 3, 6)),
        ("design h.npy --variable 1:3", "variable", "1:3"),
    ],
)
def test_fractions_and_ranges_are_read_as_matlab_does(line, name, expected):
    assert dict(leaves(settings_of(line)))[name] == expected


def test_a_path_is_never_taken_for_a_fraction():
    assert settings_of("paper --out 1/2").out.parts == ("1", "2")


@pytest.mark.parametrize(
    ("line", "doubt"),
    [
        ("ber --phase-std-deg 0.2", "If you meant radians, give 11.5."),
        ("robustness --phase-std-deg 0 0.1 0.5", "If you meant radians, give 0 5.73 28.6."),
        ("ber --azimuth-deg -1.57 1.57", "If you meant radians, give -90 90."),
        ("sites --oscillator-std-deg 0.5", "--oscillator-std-deg 0.5 is in degrees"),
        ("paper --outage 0.9", "give --outage 0.1."),
        ("design h.npy --outage 0.1 0.99", "give --outage 0.01."),
        ("ber --distance-m 50 300", "Add --noise-power-dbm"),
        ("ber --model umi --path-loss", "Add --noise-power-dbm"),
    ],
)
def test_a_likely_slip_gets_a_warning(line, doubt):
    (found,) = settings_of(line).doubts()
    assert doubt in found


@pytest.mark.parametrize(
    "line",
    [
        *(name for name in COMMANDS if name not in ("design", "report")),
        "design h.npy --phase-std-deg 0 --outage 0.5",
        "robustness --phase-std-deg 0.5 5",
        "ber --distance-m 50 300 --noise-power-dbm -90 --elevation-deg 0 0",
    ],
)
def test_ordinary_values_get_no_warning(line):
    assert settings_of(line).doubts() == []


def test_a_file_with_path_loss_and_no_noise_power_gets_a_warning(capsys):
    DesignFlags().warn_if_noise_is_missing(np.ones((2, 2)))
    settings_of("ber --noise-power-dbm -90").warn_if_noise_is_missing(np.full((2, 2), 1e-5))
    assert capsys.readouterr().err == ""
    settings_of("ber").warn_if_noise_is_missing(np.full((2, 2), 1e-5j))
    assert "mean gain is -100 dB" in capsys.readouterr().err


def test_sites_become_subarrays_only_if_their_error_was_given():
    assert ImpairmentFlags().with_sites((2, 2)).subarrays == ()
    assert settings_of("ber --subarray-std-deg 5").with_sites((2, 2)).subarrays == (2, 2)
    assert ImpairmentFlags(subarrays=(1, 3)).with_sites((2, 2)).subarrays == (1, 3)
