"""Users' copies of the first release's ber.py import this. Their settings have only its flags."""

from typing import Any

from scenarios import LinkCurves, Results, Summary


def summarize(settings: Any, results: Results) -> Summary:
    curves = LinkCurves(settings, results)
    errors = f"{settings.phase_std_deg:g} degrees of phase error"
    if settings.subarrays:
        errors += f" and {settings.subarray_std_deg:g} per sub-array"
    return Summary(
        title=f"{curves.link_in_words}; {errors}; outage target {settings.outage:g}",
        table=curves.table(),
        rows=curves.rows(),
        figures=curves.figures(),
        notes=curves.notes(),
    )
