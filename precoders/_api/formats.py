"""The versions of the stored form of settings, which saved designs and saved layers share.

A file gets the oldest version that holds its settings, so that old releases open all they can.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from precoders._model import stored_samples

NEWEST_FORMAT = 4

# These are stored even at their defaults, since format 1 has them all.
ALWAYS_STORED = {
    "method",
    "snr_db",
    "outage",
    "noise_power",
    "per_path",
    "minimize",
    "trials",
    "solver",
    "seed",
}

# The settings that each version brought. Any other belongs to the newest.
_NEW_SETTINGS = {
    1: {*ALWAYS_STORED, "phase_std_deg", "phase_covariance_deg2"},
    2: {
        "groups",
        "combine",
        "phase_only",
        "phase_bits",
        "effort",
        "impairments",
        "total_power",
        "antenna_power",
    },
    3: {
        "codeword",
        "subbands",
        "subarrays",
        "subarray_power",
        "maximize",
        "rate_weights",
        "min_rates",
        "rate_table",
        "phase_states",
    },
}

# The methods and the fields of Impairments from before the newest version.
_OLDER_METHODS = {"non-robust", "ga", "tb", "ga-conservative", "margin", "direct", "rzf", "wmmse"}
_OLDER_IMPAIRMENTS = {
    "phase_std_deg",
    "phase_covariance_deg2",
    "phase_uniform_deg",
    "gain_std_db",
    "failure_probability",
    "estimate_error_db",
    "samples",
}


def format_version(keywords: Mapping[str, Any]) -> int:
    """The oldest version that holds these plain settings."""
    if _has_new_meaning(keywords):
        return NEWEST_FORMAT
    known: set[str] = set()
    for version, names in _NEW_SETTINGS.items():
        known |= names
        if keywords.keys() <= known:
            return version
    return NEWEST_FORMAT


def require_readable(version: Any, what: str) -> None:
    if version not in range(1, NEWEST_FORMAT + 1):
        raise ValueError(
            f"{what} has format version {version} and this release reads versions 1 to "
            f"{NEWEST_FORMAT}; upgrade multicast-linksim"
        )


def _has_new_meaning(keywords: Mapping[str, Any]) -> bool:
    """Whether an older setting has a value that only format 4 knows."""
    is_new_method = keywords["method"] not in _OLDER_METHODS
    has_several_groups = np.any(keywords.get("groups"))
    has_lmmse_receivers = bool(keywords.get("combine") and has_several_groups)
    return is_new_method or has_lmmse_receivers or _has_new_errors(keywords)


def _has_new_errors(keywords: Mapping[str, Any]) -> bool:
    impairments = keywords.get("impairments") or {}
    errors = impairments or keywords
    return (
        not impairments.keys() <= _OLDER_IMPAIRMENTS
        or stored_samples.is_per_user(errors.get("samples", ""))
        or np.ndim(errors.get("phase_covariance_deg2", 0)) == 3
    )
