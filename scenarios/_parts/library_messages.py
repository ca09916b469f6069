"""The library's warnings and advice, with flags in place of the keywords that they name."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator

from .._runner.arguments import flag

# Such as maximize='fair', or codeword='qpsk' or '16qam'.
_KEYWORD_WITH_VALUE = re.compile(
    r"\b(?P<name>codeword|maximize|method|minimize|phase_std_deg)="
    r"(?P<values>[\"']?[\w.-]*\w[\"']?(?: or '[\w-]+')*)"
)
# These are no words of ordinary prose, so they can only be keywords.
_BARE_KEYWORD = re.compile(
    r"\b(?:(?:total|antenna|subarray)_power|rate_table|rate_weights|min_rates"
    r"|phase_(?:only|bits|states))\b(?![=.]\w)"
)
_PHRASES = {
    "remove_mean=False": "--keep-mean",
    "remove_mean=True": "--remove-mean",
    "(design_for_budget)": "(such as --total-power)",
    "needs subarrays": "needs --subarrays",
}


def as_flags(message: object) -> str:
    """The message, with each keyword that it advises as it is typed in a command."""

    def with_value(found: re.Match[str]) -> str:
        values = re.sub("[\"']", "", found["values"])
        return f"{flag(found['name'])} {values}"

    text = str(message)
    for in_python, in_a_command in _PHRASES.items():
        text = text.replace(in_python, in_a_command)
    text = _KEYWORD_WITH_VALUE.sub(with_value, text)
    return _BARE_KEYWORD.sub(lambda found: flag(found.group()), text)


@contextlib.contextmanager
def printing_warnings(note: str = "") -> Iterator[list[warnings.WarningMessage]]:
    """Collect the library's warnings, and print each once, on a line that ends in ``note``."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        yield caught
    for text in dict.fromkeys(as_flags(warning.message) for warning in caught):
        print(f"Warning: {text}{note}.", file=sys.stderr)
