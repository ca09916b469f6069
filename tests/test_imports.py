"""Imports go one way: scenarios -> linksim -> precoders."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import linksim
import precoders
import scenarios

ROOT = Path(__file__).parent.parent
FRAMEWORKS = {"keras", "tensorflow", "torch"}
PUBLIC = {
    "precoders": {*precoders.__all__, "__version__"},
    "linksim": {*linksim.__all__, "plots"},
    "scenarios": {*scenarios.__all__},
}
# The one private module of each package that the packages above it may import.
SHARED = ("precoders._shared.", "linksim._shared.")
SOURCES = {
    file.relative_to(ROOT): file.read_text("utf-8")
    for package in PUBLIC
    for file in sorted((ROOT / package).rglob("*.py"))
}
SCRIPTS = {path.stem for path in SOURCES if path.parent.name == "scenarios" and path.stem[0] != "_"}
# Nobody copies these two: they are the commands around the runner and the channel readers.
COMMANDS = {"report", "design"}


def violations(path, source):
    """What the module at ``path``, relative to the root, uses and may not."""
    package, part = path.parts[0], Path(path.parts[1]).stem
    banned = {
        "precoders": {"linksim", "scenarios", "sionna"},
        "linksim": {"scenarios"},
        "scenarios": {"sionna", *FRAMEWORKS, *(f"scenarios.{script}" for script in SCRIPTS)},
    }[package]
    if package == "precoders" and part != "_layer":
        banned |= FRAMEWORKS
    if part == "_runner":
        banned |= {"linksim", "scenarios._parts"}
    is_script = package == "scenarios" and part in SCRIPTS
    copied = is_script and part not in COMMANDS
    found = []
    for name in _names(path, source):
        top, *rest = name.split(".")
        private = top in PUBLIC and rest and rest[0] not in PUBLIC[top]
        shared = not is_script and f"{name}.".startswith(SHARED)
        outsider = (top != package or copied) and not shared
        if banned & {top, ".".join([top, *rest[:1]])} or (private and outsider):
            found.append(name)
    return found


def _names(path, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name(
                "." * node.level + (node.module or ""), ".".join(path.parent.parts)
            )
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in PUBLIC:
            yield f"{node.value.id}.{node.attr}"


def test_imports_go_one_way():
    found = {path: violations(path, source) for path, source in SOURCES.items()}
    assert not {path: names for path, names in found.items() if names}


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("precoders/_layer.py", "def f():\n    import sionna.phy"),
        ("precoders/_design.py", "from keras import ops"),
        ("linksim/plots.py", "from scenarios import main"),
        ("linksim/_measure.py", "from precoders._api.settings import Settings"),
        ("scenarios/ber.py", "from precoders._base.inputs import as_channel"),
        ("scenarios/ber.py", "import linksim\nlinksim._checks"),
        ("scenarios/ber.py", "from scenarios._parts.flags import DesignFlags"),
        ("scenarios/_parts/link.py", "from ..ber import Settings"),
        ("scenarios/_runner/store.py", "from .._parts import flags"),
    ],
)
def test_the_check_catches_a_wrong_import(path, source):
    assert violations(Path(path), source)


def test_no_import_goes_in_a_circle():
    def module(path):
        return ".".join(path.with_suffix("").parts).removesuffix(".__init__")

    modules = {module(path): {*_names(path, source)} for path, source in SOURCES.items()}
    for package in PUBLIC:  # A public name stands for the module that holds it.
        stub = Path(package, "__init__.pyi")
        for name in _names(stub, (ROOT / stub).read_text("utf-8")):
            home, _, public = name.rpartition(".")
            modules.setdefault(f"{package}.{public}", {home})
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in names} - {module}
        for module, names in modules.items()
    }
    order = [*TopologicalSorter(graph).static_order()]
    assert order.index("precoders._api.batch") < order.index("scenarios.ber")


def test_every_public_name_is_offered_to_completion():
    assert {"MulticastPrecoder", "MulticastLink"} <= {*dir(precoders), *dir(linksim)}


def test_designing_loads_no_framework():
    program = (
        "import sys, linksim, precoders, scenarios\n"
        "precoders.design(linksim.los_channel([0, 20], 4), method='direct')\n"
        f"print(sys.modules.keys() & {FRAMEWORKS | {'sionna', 'cvxpy'}})"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert run.stdout == "set()\n", run.stderr
