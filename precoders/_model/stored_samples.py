"""Samples as text within stored settings. Lists of a million numbers would be far too slow.

The text is ``antennas:data`` for ``[rows, antennas]`` in double precision, and
``users x antennas:data`` for ``[rows, users, antennas]`` in single precision. The data is the
little-endian complex numbers in Base64.
"""

import binascii
import re
from weakref import WeakValueDictionary

import numpy as np

_HEADER = re.compile(r"(?:(\d+) x )?(\d+):")
# A design reads its stored settings again, which need not copy samples that are still in memory.
_IN_MEMORY: WeakValueDictionary[str, np.ndarray] = WeakValueDictionary()


def encode(samples: np.ndarray) -> str:
    """For a read-only array."""
    dtype = "<c16" if samples.ndim == 2 else "<c8"
    header = " x ".join(map(str, samples.shape[1:]))
    data = binascii.b2a_base64(np.ascontiguousarray(samples, dtype).data, newline=False).decode()
    text = f"{header}:{data}"
    _IN_MEMORY[text] = samples
    return text


def decode(text: str) -> np.ndarray:
    known = _IN_MEMORY.get(text)
    if known is not None:
        return known
    header = _HEADER.match(text)
    if header is None:
        raise ValueError(f"samples must hold numbers, got {text[:40]!r}")
    users, antennas = header.groups()
    data = binascii.a2b_base64(text[header.end() :])
    if users is None:
        return np.frombuffer(data, "<c16").reshape(-1, int(antennas))
    return np.frombuffer(data, "<c8").reshape(-1, int(users), int(antennas))


def is_per_user(text: str) -> bool:
    header = _HEADER.match(text)
    return header is not None and header.group(1) is not None
