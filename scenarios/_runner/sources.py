"""The files behind a run: this library, the user's own code, its inputs and its outputs."""

import ast
import functools
import hashlib
import sys
import sysconfig
from importlib import util
from pathlib import Path
from typing import Any, NamedTuple

LIBRARY = ("precoders", "linksim", "scenarios")
# The packages that the library computes with. Their variables are never the user's values, even
# where one of them is imported from a checkout.
NUMERICAL_PACKAGES = (
    "numpy",
    "scipy",
    "cvxpy",
    "scs",
    "numba",
    "keras",
    "sionna",
    "tensorflow",
    "torch",
)
# Everything that a run writes. Other files in its folder are left alone.
OUTPUTS = (
    "run.json",
    "realizations/*.npz",
    "report.html",
    "figure-*.png",
    "figure-*.pdf",
    "results.csv",
    "summary.csv",
    "failures.csv",
)

_LIBRARY_FOLDERS = [Path(__file__).parents[2] / package for package in LIBRARY]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_INSTALLATION_FOLDERS = {"site-packages", "dist-packages"}


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def digest_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_code(path: Path) -> str:
    """The digest of a Python file without its comments and layout."""
    return _outline(path.read_bytes()).digest


def digest_library() -> str:
    """The digest of this library's source. Its version would not do: two commits may share one."""
    files = [path for folder in _LIBRARY_FOLDERS for path in folder.rglob("*.py")]
    digests = [digest(path.read_text("utf-8")) for path in files]
    return digest(" ".join(sorted(digests)))


def digest_input(value: Any, out: Path) -> str | None:
    """The digest of the files and folders that a setting names, or None if it names none.

    Args:
        out: The run's folder. What the run writes there is no input.
    """
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, tuple | list):
        digests = [digest_input(each, out) for each in value]
        if not any(digests):
            return None
        return digest(str([found or str(each) for found, each in zip(digests, value, strict=True)]))
    if isinstance(value, Path) and value.is_file():
        return digest_file(value)
    if isinstance(value, Path) and value.is_dir():
        return _digest_folder(value.resolve(), out.resolve())
    return None


def _digest_folder(folder: Path, out: Path) -> str | None:
    left_out = {out, folder / "__pycache__"}
    for pattern in OUTPUTS:
        left_out.update(out.glob(pattern))
    not_hidden = set(folder.glob("[!.]*"))
    contents = []
    for path in sorted(not_hidden - left_out):
        content = digest_input(path, out)
        if content:
            contents.append((path.name, content))
    return digest(str(contents)) if contents else None


def is_own(file: str | Path) -> bool:
    """Whether the user wrote this file or checked it out, and did not install it."""
    path = Path(file)
    if _INSTALLATION_FOLDERS.intersection(path.parts):
        return False
    return not any(path.is_relative_to(folder) for folder in (*_LIBRARY_FOLDERS, _STANDARD_LIBRARY))


def top_package(module_name: str) -> str:
    return module_name.partition(".")[0]


def module_of(label: str) -> str:
    """The name of the module in a file such as ``package/part.py``."""
    without_suffix = label.partition(".")[0]
    return without_suffix.replace("/", ".").removesuffix(".__init__")


def package_roots(package: str) -> list[Path]:
    """The folders of a top-level package, or the file of a lone module. It imports nothing."""
    if package in sys.stdlib_module_names:
        return []
    try:
        spec = util.find_spec(package)
    except ValueError:  # The module was made at run time, and cannot be imported by its name.
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin)] if spec.origin else []


def files_below(root: Path) -> dict[str, Path]:
    """The code of a package's root, by each file's path below the folder that holds the root."""
    files = sorted(root.rglob("*.py")) if root.is_dir() else [root]
    return {file.relative_to(root.parent).as_posix(): file for file in files if file.is_file()}


def add_with_imports(path: Path, label: str, package: str | None, found: dict[str, Path]) -> None:
    """Add a file to ``found``, and the user's packages that it imports, also inside functions.

    Args:
        label: The file's path below the folder from which it is imported.
        package: The package to which its relative imports refer.
    """
    if label in found:
        return
    found[label] = path
    names = _outline(path.read_bytes()).imports
    imported = {top_package(name) for name in names}
    if package and "." in names:
        imported.add(top_package(package))
    for top in sorted(imported - {"", "__main__", *LIBRARY}):
        for root in filter(is_own, package_roots(top)):
            for inner_label, file in files_below(root).items():
                add_with_imports(file, inner_label, top, found)


class _CodeOutline(NamedTuple):
    """A file's digest without comments and layout, and the modules that it imports.

    A relative import is listed as ".".
    """

    digest: str
    imports: frozenset[str]


# A run asks several times, and a checkout of Sionna takes seconds to parse.
@functools.lru_cache(maxsize=1024)
def _outline(content: bytes) -> _CodeOutline:
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):  # A compiled module, for one.
        return _CodeOutline(hashlib.sha256(content).hexdigest(), frozenset())
    imports: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            imports.add(node.module if node.module and node.level == 0 else ".")
    return _CodeOutline(digest(ast.unparse(tree)), frozenset(imports))
