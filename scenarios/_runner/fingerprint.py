"""Fingerprints of all the code that a result may depend on.

The rule errs towards "changed": a whole file counts, and not only the part that computes.
"""

import ast
import contextlib
import functools
import hashlib
import pickle
import platform
import sys
from collections.abc import Callable, Iterator
from importlib import metadata, util
from pathlib import Path
from typing import Any

import joblib
import numpy as np

LIBRARY = ("precoders", "linksim", "scenarios")
PACKAGES = (
    *("multicast-linksim", "numpy", "scipy", "cvxpy", "scs", "numba", "keras"),
    *("sionna", "sionna-no-rt", "tensorflow", "torch"),
)


def fingerprint(settings: Any, realize: Callable[..., object]) -> dict[str, str]:
    """A digest of this library, of each file of the user's code, and of the values bound to it."""
    values: list[Any] = []
    while isinstance(realize, functools.partial):
        values += [realize.args, realize.keywords]
        realize = realize.func
    parts = {"multicast-linksim": digest_library()}
    for owner in (realize, *type(settings).__mro__[:-1]):
        module = sys.modules.get(owner.__module__)
        path = Path(getattr(module, "__file__", None) or "")
        if not path.is_file():  # Typed in a notebook: known only within its session.
            _digest_object(settings)  # The first pickling of an instance changes its class.
            parts["the code of this session"] = _digest_object(realize, type(settings))
        elif not any(path.is_relative_to(folder) for folder in _library_folders()):
            _digest_with_imports(path, path.name, getattr(module, "__package__", None), parts)
            # A constant may have been read from a file, or set from outside.
            plain = int | float | complex | np.ndarray
            values.append(
                {k: v for k, v in vars(module).items() if k.isupper() and isinstance(v, plain)}
            )
    try:
        return parts | {"the values given to realize": joblib.hash(values)}
    except (pickle.PicklingError, AttributeError):
        return parts | {"the values given to realize": _digest_object(values)}


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def digest_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.cache
def digest_library() -> str:
    """The source, and not the version: two commits may share one."""
    files = (path for folder in _library_folders() for path in folder.rglob("*.py"))
    return digest(" ".join(sorted(digest(path.read_text("utf-8")) for path in files)))


def _library_folders() -> list[Path]:
    return [Path(__file__).parents[2] / package for package in LIBRARY]


def _digest_object(*objects: Any) -> str:
    return joblib.hash(joblib.wrap_non_picklable_objects(objects))


def _digest_with_imports(path: Path, name: str, package: str | None, parts: dict[str, str]) -> None:
    """Comments and layout are left out. Imports are followed also from inside functions."""
    if name in parts:
        return
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # A compiled module, for one.
        parts[name] = digest_file(path)
        return
    parts[name] = digest(ast.unparse(tree))
    for node in ast.walk(tree):
        imported = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            imported = [(package if node.level else node.module) or ""]
        for top in {each.partition(".")[0] for each in imported} - {"", "__main__", *LIBRARY}:
            for file, label in _own_files(top):
                _digest_with_imports(file, label, top, parts)


def _own_files(top: str) -> Iterator[tuple[Path, str]]:
    """The files of a module or package that the user wrote, and did not install."""
    spec = None if top in sys.stdlib_module_names else util.find_spec(top)
    if spec is None:
        return
    for root in map(Path, spec.submodule_search_locations or [spec.origin or ""]):
        if not {"site-packages", "dist-packages"} & set(root.parts):
            for file in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
                yield file, file.relative_to(root.parent).as_posix()
