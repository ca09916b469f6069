"""`linksim multibeam`: frame-based precoding on a GEO satellite, against four-colour reuse."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import precoders
from scenarios import Results, Summary, main, run_campaign
from scenarios.support import multibeam_model, multibeam_report, names_from
from scenarios.support.multibeam_model import IGNORE_ERRORS, held_sinr_db, precode


@dataclass(frozen=True, kw_only=True)
class Settings(multibeam_model.MultibeamFlags):
    """The Gbit/s of a satellite that sends each beam its own DVB-S2 frames in one shared band."""

    out: Path = Path("results/multibeam")
    """Folder for the results. Running the same command again resumes."""


def realize(
    settings: Settings, rng: np.random.Generator, errors: dict[float, precoders.Impairments]
) -> dict[str, Any]:
    """Precode one set of frames with each scheme, and find each frame's SINR under the errors.

    Args:
        errors: The impairments at each standard deviation of the phase.
    """
    link = settings.link
    frames_deg = link.draw_frames(settings.waiting_users, aligned=settings.aligned, seed=rng)
    design_seed, check_seed = rng.integers(2**31, size=2).tolist()
    shape = (len(settings.points), len(settings.schemes))
    w = np.full((*shape, link.feeds, link.feeds), np.nan, complex)
    promised_db = np.full(shape, np.nan)
    held_db = np.full((*shape, link.feeds), np.nan)

    precoded = {}
    failures = {}
    for point, (users, std) in enumerate(settings.points):
        positions_deg = frames_deg[:, :users].reshape(-1, 2)
        h = link.channel(positions_deg)
        groups = np.repeat(np.arange(link.feeds), users)
        # Pointing errors are simulated. The designs see some, and are judged on fresh ones.
        samples = settings.design_samples(settings.outage)
        known = settings.with_pointing(errors[std], positions_deg, samples, design_seed)
        fresh = settings.with_pointing(errors[std], positions_deg, settings.draws, check_seed)
        for index, scheme in enumerate(settings.schemes):
            case = (scheme, users, None if scheme in IGNORE_ERRORS else std)
            try:
                if case not in precoded:
                    precoded[case] = precode(settings, scheme, h, groups, known, design_seed)
            except precoders.DesignError as error:
                failures[f"{scheme}, {users} per frame, {std:g} degrees"] = error
                continue
            beams, promised_db[point, index] = precoded[case]
            sinr_db = held_sinr_db(settings, scheme, h, groups, beams, fresh, check_seed)
            w[point, index] = beams
            # A frame can use only the MODCOD that its worst user decodes.
            held_db[point, index] = sinr_db.reshape(link.feeds, users).min(axis=1)
    return {
        "w": w[multibeam_report.TABLE_POINT],
        "positions_deg": frames_deg[:, : settings.users_per_frame],
        "promised_db": promised_db,
        "held_db": held_db,
        "labels": np.array(settings.labels(settings.schemes)),
        "failures": failures,
    }


def summarize(settings: Settings, results: Results) -> Summary:
    report = multibeam_report.MultibeamReport(settings, results)
    return Summary(
        title=f"{settings.link.feeds} beams of {settings.feed_power_w:g} W, "
        f"{settings.users_per_frame} per frame, {settings.impairments_in_words}, "
        f"outage target {settings.outage:g}",
        table=report.table(),
        definitions=report.definitions(),
        notes=report.notes(),
        rows=report.rows(),
        figures={"throughput": report.draw_throughput(), "sinr": report.draw_first_frames()},
    )


def run(settings: Settings) -> Summary:
    feeds = settings.link.feeds
    errors = {std: settings.impairments(feeds, phase_std_deg=std) for _, std in settings.points}
    return run_campaign(settings, partial(realize, errors=errors), summarize)


__getattr__ = names_from(multibeam_model, multibeam_report)

if __name__ == "__main__":
    main(Settings, run)
