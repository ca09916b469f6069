"""The fingerprint of the code and the variables that a run's results may depend on.

A campaign calls a script's ``realize`` once for each Monte Carlo realisation, in worker processes,
and stores each result. A run that was stopped can *resume* from those. That is right only if they
would come out the same today, so a run stores this fingerprint, and a resume compares it.

The user's code is whatever is neither installed nor part of this library. ``dependencies.py`` finds
the files and the variables of it that the script can reach. The values of the settings, and the
versions of the packages, are stored and compared beside the fingerprint.
"""

import contextlib
import platform
import warnings
from collections import defaultdict
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from .dependencies import Dependencies, FoundVariable
from .methods import loaded_methods
from .sources import NUMERICAL_PACKAGES, digest, digest_code, digest_library

# The part of a fingerprint that covers every value together. It catches a change in one that has no
# name to report, such as an argument bound by functools.partial.
ALL_VALUES = "the values given to realize"
_DISTRIBUTIONS = ("multicast-linksim", *NUMERICAL_PACKAGES, "sionna-no-rt")


def fingerprint(settings: Any, *functions: Callable[..., object] | None) -> dict[str, str]:
    """Digests of this library, of each file of the user's code, and of the values that it reads.

    Args:
        settings: The scenario's settings. Their class is code, and they may name precoders of the
            user's own, as ``mine.py:beam``, which are imported here.
        *functions: What the run calls. None stands for one that the scenario does not have.

    Returns:
        Each digest, by the words in which to report that it has changed.
    """
    methods = loaded_methods(settings)
    used = Dependencies((type(settings), functions, methods), methods.values())
    _warn_of_unreadable(used)

    parts = {"multicast-linksim": digest_library()}
    parts |= {label: digest_code(path) for label, path in used.files.items()}

    # Several modules may have a variable of one name.
    by_name = defaultdict(list)
    for variable in filter(_is_worth_naming, used.variables):
        by_name[variable.name].append(variable.digest.text)
    parts |= {f"the value of {name}": digest(str(sorted(each))) for name, each in by_name.items()}

    every_value = sorted((_file_name(each), each.name, each.digest.text) for each in used.variables)
    parts[ALL_VALUES] = digest(str([used.digest.text, every_value]))
    return parts


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for distribution in _DISTRIBUTIONS:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[distribution] = metadata.version(distribution)
    return versions


def _is_worth_naming(variable: FoundVariable) -> bool:
    """A change of code is reported by its file, and the settings have a comparison of their own."""
    is_code = isinstance(variable.value, FunctionType | type | ModuleType)
    # Class attributes are mostly the settings' defaults. The part ALL_VALUES still covers them.
    is_class_attribute = "." in variable.name
    is_wrapped_code = hasattr(variable.value, "__wrapped__")
    # The methods that a dataclass generates keep private variables in their closures.
    is_internal = variable.in_closure and variable.name.startswith("_")
    return not (is_code or is_wrapped_code or is_class_attribute or is_internal)


def _file_name(variable: FoundVariable) -> str:
    return Path(variable.scope.get("__file__") or "").name


def _warn_of_unreadable(used: Dependencies) -> None:
    """Warn once of each type of value that cannot be looked into, and name a variable with one."""
    holders = dict.fromkeys(used.digest.unreadable, "an argument of realize")
    for variable in used.variables:
        holders |= dict.fromkeys(variable.digest.unreadable, variable.name)
    for part, holder in holders.items():
        warnings.warn(
            f"{holder} holds a {part}, whose content cannot be read. A change in it will not stop "
            "a resume, and each worker uses its own copy. Keep its data in arrays or plain values",
            stacklevel=2,
        )
