"""The fingerprint of all the code and values that a result may depend on."""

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

# The part of a fingerprint that covers every value, those without a name of their own too.
ALL_VALUES = "the values given to realize"
_DISTRIBUTIONS = ("multicast-linksim", *NUMERICAL_PACKAGES, "sionna-no-rt")


def fingerprint(settings: Any, *functions: Callable[..., object] | None) -> dict[str, str]:
    """Digests of this library, of each file of the user's code, and of the values that it reads.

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
    is_class_attribute = "." in variable.name
    is_wrapped_code = hasattr(variable.value, "__wrapped__")
    # The methods that a dataclass generates have such variables.
    is_internal = variable.in_closure and variable.name.startswith("_")
    return not (is_code or is_wrapped_code or is_class_attribute or is_internal)


def _file_name(variable: FoundVariable) -> str:
    return Path(variable.scope.get("__file__") or "").name


def _warn_of_unreadable(used: Dependencies) -> None:
    """Name each value that cannot be looked into, by the innermost variable that holds it."""
    holders = dict.fromkeys(used.digest.unreadable, "an argument of realize")
    for variable in used.variables:
        holders |= dict.fromkeys(variable.digest.unreadable, variable.name)
    for part, holder in holders.items():
        warnings.warn(
            f"{holder} holds a {part}, whose content cannot be read. A change in it will not stop "
            "a resume, and each worker uses its own copy. Keep its data in arrays or plain values",
            stacklevel=2,
        )
