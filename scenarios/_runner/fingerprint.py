"""Fingerprints of the code and the files that a result depends on."""

import ast
import functools
import hashlib
import inspect
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

PACKAGES = (
    *("multicast-linksim", "numpy", "scipy", "cvxpy", "scs", "numba", "keras"),
    *("sionna", "sionna-no-rt", "tensorflow", "torch"),
)


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def digest_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_code(realize: Callable[..., object]) -> str | None:
    """Fingerprint ``realize`` and the functions and constants of its script that it uses.

    Comments, layout and the code that only draws are left out, so they may change in mid-run.
    """
    while isinstance(realize, functools.partial):
        realize = realize.func
    try:
        module = ast.parse(inspect.getsource(inspect.getmodule(realize)))  # type: ignore[arg-type]
    except (OSError, TypeError):  # Typed at a prompt.
        return None
    definitions: dict[str, list[ast.AST]] = {}
    for node in module.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            definitions.setdefault(node.name, []).append(node)
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
            for name in _names(node, ast.Store):
                definitions.setdefault(name, []).append(node)
    used, waiting = [], [getattr(realize, "__name__", "")]
    while waiting:
        for definition in definitions.pop(waiting.pop(), []):
            # Defaults and checks of settings are not code of a realisation: values are compared.
            body = definition.body if isinstance(definition, ast.FunctionDef) else [definition]
            used.append(ast.unparse(definition))
            waiting += [name for part in body for name in _names(part, ast.Load)]
    return digest("\n".join(sorted(used)))


def _names(node: ast.AST, use: type[ast.expr_context]) -> list[str]:
    return [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)]
