"""The commands of `linksim`. Each is the module of that name, with `Settings` and `run`."""

from typing import NamedTuple

COMMANDS = {
    "ber": "bit error rate and outage of every method, through a Sionna link",
    "paper": "the paper's two figures: power, and satisfaction probability",
    "robustness": "power and outage as the phase error grows, or is misjudged",
    "satellite": "a multibeam GEO broadcast with a real link budget",
    "multibeam": "Gbit/s of a satellite that precodes a frame per beam, against four colours",
    "sites": "guaranteed rates of sites that precode jointly, against their synchronisation",
    "design": "a beamformer for the channel in a file",
    "report": "redraw the report of a stored run, without computing",
}


class ShortHelp(NamedTuple):
    """What `-h` shows of a command.

    Attributes:
        settings: The names of the settings that matter most, separated by spaces.
        examples: The arguments of typical calls.
    """

    settings: str
    examples: tuple[str, ...]


SHORT_HELP = {
    "ber": ShortHelp(
        "methods model channel antennas users phase_std_deg outage snr_db modulation coderate "
        "realizations out",
        (
            "--methods tb ga mine.py:beam --phase-std-deg 12",
            "--modulation 16qam --coderate 1/2 --snr-db 4:1:9",
            "--channel h.mat --noise-power-dbm -90 --out results/measured",
        ),
    ),
    "paper": ShortHelp(
        "methods antennas users phase_std_deg outage snr_db effort realizations seed jobs out",
        (
            "--realizations 10",
            "--methods tb ga mine.py:beam --snr-db 0:2:10",
            "--antennas 16 --users 32 --out results/large",
        ),
    ),
    "robustness": ShortHelp(
        "methods antennas users phase_std_deg assumed_std_deg outage snr_db realizations seed jobs "
        "out",
        (
            "--realizations 10",
            "--methods tb mine.py:beam --phase-std-deg 0:5:20",
            "--assumed-std-deg 5 --outage 0.01",
        ),
    ),
    "satellite": ShortHelp(
        "methods feeds users phase_std_deg gain_std_db outage snr_db minimize realizations jobs "
        "out",
        (
            "--realizations 5",
            "--methods tb direct mine.py:beam --phase-std-deg 10",
            "--feeds 19 --users 95 --minimize peak --methods direct",
        ),
    ),
    "multibeam": ShortHelp(
        "methods feeds feed_power_w users_per_frame phase_std_deg frame_sweep phase_sweep_deg "
        "outage realizations jobs out",
        (
            "--realizations 4",
            "--methods rzf direct --phase-sweep-deg 0:10:30",
            "--feed-power-w 50 --users-per-frame 3",
        ),
    ),
    "sites": ShortHelp(
        "methods maximize sites site_antennas users site_power_dbm oscillator_std_deg "
        "oscillator_sweep_deg outage realizations out",
        (
            "--realizations 5",
            "--sites 4 --users 8 --oscillator-sweep-deg 0:15:60",
            "--maximize sum --site-power-dbm 24",
        ),
    ),
    "design": ShortHelp(
        "file method snr_db outage phase_std_deg error_samples noise_power_dbm total_power groups "
        "variable out plot",
        (
            "h.npy --snr-db 6 --phase-std-deg 10 --out w.npz",
            "h.mat --noise-power-dbm -90 --total-power 2 --out w.mat --plot",
            "h.csv --method mine.py:beam --snr-db 6 --phase-std-deg 10",
        ),
    ),
    "report": ShortHelp("folder", ("results/ber",)),
}
