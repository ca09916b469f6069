"""Reading a saved design."""

import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from precoders._base.inputs import require_finite
from precoders._methods.problem import Safety

from .formats import require_readable
from .result import OPTIONAL_ARRAYS, Design
from .settings import Settings

_MAX_STORED_BYTES = 2**31


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read what :meth:`Design.save` wrote, in this release or an earlier one.

    Nothing is unpickled, and a design by a function of your own opens without that function.

    Raises:
        ValueError: The file is no design, is damaged, or comes from a newer release.

    Example:
        >>> from precoders import design
        >>> design([[1, 1j]], method="direct", snr_db=10).save("d.npz")
        >>> load_design("d.npz").snr_db
        10.0
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_STORED_BYTES:
                raise ValueError(f"it unpacks to more than {_MAX_STORED_BYTES:,} bytes")
        with np.load(path, allow_pickle=False) as stored:
            return _from_stored(stored)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"cannot read {os.fspath(path)} as a saved design: {error}") from error


def _from_stored(stored: Any) -> Design:
    require_readable(int(stored["format_version"]), "it")
    record = json.loads(str(stored["record"]))
    settings = Settings(**record["settings"])
    h = settings.as_channel(stored["h"], allow_blocked=settings.for_rates)

    w = stored["w"]
    if "designed" in stored:
        # `linksim design` keeps a row of NaN for a channel that failed.
        w = w[stored["designed"]]
    require_finite("w", w)
    batch = h.shape[: -len(settings.axes)]
    if w.shape != (*batch, *settings.beam_shape(h.shape)):
        raise ValueError(f"w of shape {w.shape} does not fit h of shape {h.shape}")

    optional: dict[str, Any] = dict.fromkeys(OPTIONAL_ARRAYS)
    for name, key in OPTIONAL_ARRAYS.items():
        if key in stored:
            # The empty index makes a number of an array without axes.
            optional[name] = stored[key][()]
    if settings.for_rates and "held_db" not in stored:
        raise ValueError("it lacks held_db, the groups' SINRs")

    keywords, budget = settings.for_design()
    return Design(
        w=w,
        h=h,
        settings=keywords,
        budget=budget,
        margin_db=stored["margin_db"],
        safety=_safety(stored),
        iterations=record["iterations"],
        seconds=record["seconds"],
        stop_reason=record["stop_reason"],
        **optional,
    )


def _safety(stored: Any) -> Safety | None:
    if "safety_confidence" not in stored:
        return None
    return Safety(
        float(stored["safety_confidence"]), stored["safety_outage_bound"], stored["safety_draws"]
    )
