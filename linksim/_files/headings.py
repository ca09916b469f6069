"""The words with which tables and HDF5 files name their axes."""

import re
from collections.abc import Sequence

USER = r"(?:user|ue|rx|receiver|terminal)s?"
ANTENNA = r"(?:antenna|ant|feed|beam|element|port)s?"
# What may follow such a word, as in "user_id".
NUMBER = r"(?:id|idx|index|no\.?|nr\.?|num|number|name|label|#)"

_RX_ANTENNA = rf"(?:rx|receive)[ _-]?{ANTENNA}"
# The order matters: a heading goes to the first axis that matches it and has no column yet. So
# "rx_ant" is the user, unless another heading is.
_AXIS_WORDS = [
    ("user", r"(?:user|ue|receiver|terminal)s?"),
    ("user", "rx"),
    ("user", _RX_ANTENNA),
    ("antenna", rf"(?:(?:tx|transmit|bs)[ _-]?)?{ANTENNA}"),
    ("antenna", "tx"),
    ("realization", r"(?:sample|reali[sz]ation|snap(?:shot)?|trial|drop|draw|run|batch)s?"),
    ("rx-antenna", rf"rx|(?:rx|receive|ue|user)[ _-]?{ANTENNA}"),
    ("subcarrier", r"sub[ _-]?carriers?|sc|tone|freq(?:uency)?(?:[ _(\[]*[kmg]?hz[)\]]?)?"),
    # The "taps" of a channel model have delays of their own, so they are paths. Only --axes can
    # say that taps lie at the sample rate.
    ("path", "(?:path|tap|ray)s?"),
    ("time", "time|slot|symbol"),
    ("transmitter", "transmitter|tx|bs"),
    ("site", "sites?"),
]
_AXIS_HEADINGS = [
    (axis, re.compile(rf"(?:{words})(?:[ _-]?{NUMBER})?", re.IGNORECASE))
    for axis, words in _AXIS_WORDS
]
# These name an axis of an array. At the head of a table's column they would name its values.
_DIMENSION_WORDS = {
    "part": "part",
    "complex": "part",
    "ri": "part",
    "iq": "part",
    "delay": "path",
    "tau": "path",
}


def key_columns(headings: Sequence[str]) -> dict[str, int]:
    """For each axis that one of the headings names, the position of that heading."""
    keys: dict[str, int] = {}
    for axis, pattern in _AXIS_HEADINGS:
        for column, heading in enumerate(headings):
            if pattern.fullmatch(heading) and column not in keys.values():
                keys.setdefault(axis, column)
    if not {"user", "antenna"} <= keys.keys():
        keys.pop("site", None)  # Then the sites may as well be the users' or the antennas.
    return keys


def named_axes(headings: Sequence[str]) -> tuple[str, ...]:
    """The axis that each of an array's own headings stands for; empty where it is not known."""
    words = [re.sub(r"^n(?:um)?_|_$", "", heading) for heading in headings]
    axes = [_DIMENSION_WORDS.get(word, "") for word in words]
    for axis, position in key_columns(words).items():
        if axis not in axes:
            axes[position] = axis
    if "" in axes:
        # The users may lie along the unknown axis, so "rx_ant" no longer stands for them.
        for position, word in enumerate(words):
            if axes[position] and re.fullmatch(_RX_ANTENNA, word.lower()):
                axes[position] = "rx-antenna"
    return tuple(axes)
