"""The files behind a run: this library, the user's own code, its inputs and its outputs."""

import ast
import hashlib
import sys
import sysconfig
from collections.abc import Callable, Iterator
from importlib import util
from pathlib import Path
from typing import Any

LIBRARY = ("precoders", "linksim", "scenarios")
_LIBRARY_FOLDERS = [Path(__file__).parents[2] / package for package in LIBRARY]
# Everything that a run writes. Other files in its folder are left alone.
OUTPUTS = (
    *("run.json", "realizations/*.npz", "report.html", "figure-*.png", "figure-*.pdf"),
    *("results.csv", "summary.csv", "failures.csv"),
)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def digest_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_library() -> str:
    """The source, and not the version: two commits may share one."""
    files = (path for folder in _LIBRARY_FOLDERS for path in folder.rglob("*.py"))
    return digest(" ".join(sorted(digest(path.read_text("utf-8")) for path in files)))


def digest_input(value: Any, out: Path) -> str | None:
    """The content of the files and folders in a setting, or None. Results are no input."""
    if isinstance(value, dict | tuple | list):
        items = value.items() if isinstance(value, dict) else value
        found = [(digest_input(each, out), str(each)) for each in items]
        return digest(str([a or b for a, b in found])) if any(a for a, _ in found) else None
    if not isinstance(value, Path):
        return None
    if not value.is_dir():
        return digest_file(value) if value.is_file() else None
    folder, out = value.resolve(), out.resolve()
    written = {out, *(path for pattern in OUTPUTS for path in out.glob(pattern))}
    paths = sorted(set(folder.glob("[!.]*")) - written - {folder / "__pycache__"})
    inside = [(path.name, content) for path in paths if (content := digest_input(path, out))]
    return digest(str(inside)) if inside else None


def is_own(file: str | Path) -> bool:
    """Whether the user wrote this, and did not install it."""
    path = Path(file)
    folders = *_LIBRARY_FOLDERS, Path(sysconfig.get_path("stdlib"))
    return not ({"site-packages", "dist-packages"} & {*path.parts}) and not any(
        map(path.is_relative_to, folders)
    )


def add_with_imports(path: Path, name: str, package: str | None, found: dict[str, Path]) -> None:
    """Add a file and the user's modules that it imports, also from inside functions."""
    if name in found:
        return
    found[name] = path
    for node in ast.walk(_parse(path) or ast.Pass()):
        imported = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            imported = [(package if node.level else node.module) or ""]
        for top in {each.partition(".")[0] for each in imported} - {"", "__main__", *LIBRARY}:
            for file, label in module_files(top, is_own):
                add_with_imports(file, label, top, found)


def digest_code(path: Path) -> str:
    """Comments and layout are left out."""
    tree = _parse(path)
    return digest(ast.unparse(tree)) if tree else digest_file(path)


def _parse(path: Path) -> ast.Module | None:
    try:
        return ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # A compiled module, for one.
        return None


def module_files(top: str, wanted: Callable[[Path], bool] = bool) -> Iterator[tuple[Path, str]]:
    """The files of a module or package, each with its path below the folder that holds it."""
    spec = None if top in sys.stdlib_module_names else util.find_spec(top)
    if spec is None:
        return
    for root in filter(wanted, map(Path, spec.submodule_search_locations or [spec.origin or ""])):
        for file in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
            yield file, file.relative_to(root.parent).as_posix()
