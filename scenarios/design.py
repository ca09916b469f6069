"""`linksim design FILE`: a beamformer for each channel in a file."""

from dataclasses import dataclass

import linksim
import precoders
from scenarios import DesignReport, main
from scenarios._design.flags import DesignCommandFlags, for_users, phase_errors, read_covariance
from scenarios._design.outputs import check_output, check_outputs, how_to_send
from scenarios._design.users import by_served_users, in_the_files_terms, reword, why_unservable

__all__ = [
    "Settings",
    "check_output",
    "for_users",
    "phase_errors",
    "read_covariance",
    "run",
    "solve",
    "solve_batch",
]

# A batch is designed in parts if its realisations serve different users. Only a part with more
# than this share of them shows a progress bar.
_SHARE_WITH_PROGRESS = 0.1


@dataclass(frozen=True, kw_only=True)
class Settings(DesignCommandFlags):
    """The beamformer of least power for the channel in a file, or the best one for a budget."""


def run(settings: Settings) -> precoders.Design | list[precoders.Design | precoders.DesignError]:
    """The design; for a file of many realisations, a design or a failure for each."""
    # 1. Read the channel, and find out now whether the results can be written.
    settings.require_runnable()
    channel = settings.reading.read(
        settings.file, each_realization=False, band=bool(settings.codeword), allow_blocked=True
    )
    print(channel.description, flush=True)
    settings = settings.with_sites(channel.subarrays)
    check_outputs(settings)

    # 2. Design.
    found: precoders.Design | list[precoders.Design | precoders.DesignError]
    with in_the_files_terms(channel):
        if channel.realizations is None:
            found = solve(settings, channel)
        else:
            found = solve_batch(settings, channel)
    settings.warn_if_noise_is_missing(channel.h)

    # 3. Save the beamformer before anything else can fail.
    if settings.out:
        linksim.save_beamformer(settings.out, found, channel)

    # 4. Judge it on fresh draws of its own errors, and report.
    report = DesignReport(
        found,
        channel,
        in_watts=settings.has("noise_power_dbm"),
        errors=settings.errors_in_words(channel),
        proviso=settings.proviso,
        rate_table=settings.goal_keywords.get("rate_table"),
    )
    print(report.describe())
    if settings.out:
        print(f"Wrote {settings.out}. {how_to_send(settings)}")
    else:
        print("The beamformer was not saved; --out w.npz (or .mat, .csv) saves it.")
    if settings.plot_path:
        report.draw().savefig(settings.plot_path, dpi=130)
        print(f"Wrote {settings.plot_path}.")
    return found


def solve(settings: Settings, channel: "linksim.ChannelFile") -> precoders.Design:
    """The design for one channel."""
    obstacle = why_unservable(settings, channel)
    if obstacle:
        raise ValueError(obstacle)
    design = precoders.design_for_budget if settings.budgeted else precoders.design
    try:
        return design(channel.h, **settings.keywords_for(channel))
    except precoders.DesignError as error:
        reword(error, channel)
        raise


def solve_batch(
    settings: Settings, batch: "linksim.ChannelFile"
) -> list[precoders.Design | precoders.DesignError]:
    """A design for each realisation, or why it has none. It raises only if all of them fail."""
    count = len(batch.h)
    parts, results = by_served_users(settings, batch)
    for part in parts:
        channels = list(part.values())
        found = precoders.design_batch(
            [channel.h for channel in channels],
            progress=len(part) > _SHARE_WITH_PROGRESS * count,
            **settings.keywords_for(channels[0]),
        )
        for position, result in zip(part, found, strict=True):
            if isinstance(result, precoders.DesignError):
                reword(result, part[position])
            results[position] = result
    if all(isinstance(result, precoders.DesignError) for result in results.values()):
        raise precoders.DesignError(f"all {count} realisations failed; the first: {results[0]}")
    return [results[position] for position in range(count)]


if __name__ == "__main__":
    main(Settings, run)
