"""Defaults that can be told from the same value given by a caller.

An evaluator that is handed a design takes each setting from it, unless the caller states that
keyword. ``snr_db=0.0`` must therefore override the design's target, while the default of 0.0 must
not. These defaults compare and print as ordinary values, so a signature still shows what is
assumed for bare arrays.

Python has no subclass of ``bool``. So a flag that is False is passed on as None, and a design's own
flags can be switched on but not off.
"""

from typing import Any


class _Unstated:
    """Marks a default."""


class _Float(_Unstated, float):
    pass


class _Integer(_Unstated, int):
    pass


class _Text(_Unstated, str):
    pass


MODULATION: Any = _Text("qpsk")
SNR_DB: Any = _Float(0.0)
OUTAGE: Any = _Float(0.1)
NOISE_POWER: Any = _Float(1.0)
SEED: Any = _Integer(0)


def stated(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of ``keywords`` that the caller gave: neither None nor one of the defaults above."""
    return {
        name: value
        for name, value in keywords.items()
        if value is not None and not isinstance(value, _Unstated)
    }
