"""The user's files and variables on which some functions depend.

The search starts from the functions, and follows the names in their code to global variables, and
from those to further functions, classes and modules. It stops at installed packages. It errs
towards finding too much: a whole file counts, and not only the part that computes.
"""

import dis
import importlib
import itertools
import os
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from importlib import util
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from .arguments import is_built_in_script
from .digests import Scope, ValueDigest, closure_variables, own_variables
from .sources import (
    LIBRARY,
    NUMERICAL_PACKAGES,
    add_with_imports,
    is_own,
    package_roots,
    top_package,
)

_READS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


class FoundVariable(NamedTuple):
    """A variable on which a result may depend.

    Attributes:
        scope: The globals of the module that defines it.
        name: Its name there: ``GAIN``, or ``Config.gain`` for an attribute of a class.
        in_closure: It is no global, but belongs to the closure of one of the module's functions.
    """

    scope: Scope
    name: str
    value: Any
    digest: ValueDigest
    in_closure: bool


class Dependencies:
    """What some values depend on.

    Args:
        roots: Functions, classes and anything that is bound to them.
        methods: The user's design methods. Their packages count as the user's even if installed.
        with_modules: As for ``ValueDigest``.

    Attributes:
        digest: Of the roots themselves, without the global variables that they read.
        variables: Those variables.
        files: The user's code, by its path below the folder from which it is imported.
        modules: The names of the modules whose definitions were looked into.
        late_modules: The names of the user's modules that are imported inside functions.
    """

    def __init__(self, roots: Any, methods: Iterable[Any] = (), with_modules: bool = False) -> None:
        self.variables: list[FoundVariable] = []
        self.files: dict[str, Path] = {}
        self.modules: set[str] = set()
        self.late_modules: set[str] = set()
        self._with_modules = with_modules
        method_modules = [getattr(method, "__module__", None) or "" for method in methods]
        self._method_packages = set(map(top_package, method_modules)) - {*LIBRARY, "functools"}
        self._verdicts: dict[tuple[str, str], bool] = {}
        self._added: set[tuple[int, str]] = set()
        self._waiting: deque[Any] = deque()

        self.digest = self._take_digest(roots)
        followed = {}
        while self._waiting:
            definition = self._waiting.popleft()
            if id(definition) not in followed:
                followed[id(definition)] = definition
                self._follow(definition)

    def _take_digest(self, value: Any) -> ValueDigest:
        found = ValueDigest(value, self._is_users, self._with_modules)
        self._waiting.extend(found.definitions)
        return found

    def _add(self, scope: Scope, name: str, value: Any, closure_of: Any = None) -> None:
        holder = scope if closure_of is None else closure_of
        if (id(holder), name) not in self._added:
            self._added.add((id(holder), name))
            found = self._take_digest(value)
            self.variables.append(FoundVariable(scope, name, value, found, closure_of is not None))

    def _follow(self, definition: Any) -> None:
        if isinstance(definition, ModuleType):
            self._add_all(vars(definition))
        elif isinstance(definition, FunctionType):
            self._follow_function(definition)
        elif definition.__module__ in sys.modules:
            self._follow_class(definition)

    def _follow_class(self, cls: type) -> None:
        scope = vars(sys.modules[cls.__module__])
        self._add_definition(scope, cls)
        if _find_definition(scope, cls.__qualname__) is cls:
            for name, value in own_variables(vars(cls)).items():
                self._add(scope, f"{cls.__qualname__}.{name}", value)

    def _follow_function(self, function: FunctionType) -> None:
        scope = function.__globals__
        used = _names_used_by(function.__code__)
        self._add_definition(scope, function)
        for name, value in closure_variables(function).items():
            self._add(scope, name, value, closure_of=function)
        self._add_named(scope, used, visited=set())
        if used.names & {"globals", "eval", "exec"}:
            self._add_all(scope)
        for name in sorted(used.imports):
            self._follow_import(name, scope.get("__package__"))

    def _add_definition(self, scope: Scope, definition: Any) -> None:
        """A worker finds a definition by its name, so that name is a variable to check."""
        outermost = definition.__qualname__.partition(".")[0]
        if "<locals>" not in definition.__qualname__ and outermost in scope:
            self._add(scope, outermost, scope[outermost])

    def _add_named(self, scope: Scope, used: "_UsedNames", visited: set[int]) -> None:
        """Add the variables that code names. Of a module that it names, add only those, too."""
        visited.add(id(scope))
        for name in sorted(used.names & scope.keys()):
            value = scope[name]
            if not (isinstance(value, ModuleType) and self._is_users(vars(value))):
                self._add(scope, name, value)
                continue
            # A driver may have put another module under this name.
            self._add_module_name(scope, name, value)
            if name in used.whole:
                self._add_all(vars(value))
            if id(vars(value)) not in visited:
                self._add_named(vars(value), used, visited)

    def _add_module_name(self, scope: Scope, name: str, module: ModuleType) -> None:
        """Add a variable that holds a module, without the module's own variables."""
        if (id(scope), name) not in self._added:
            self._added.add((id(scope), name))
            found = ValueDigest(module, self._is_users, self._with_modules)
            self.variables.append(FoundVariable(scope, name, module, found, in_closure=False))

    def _add_all(self, scope: Scope) -> None:
        for name, value in own_variables(scope).items():
            # Which parts of a package are loaded depends on what else has run.
            is_part = isinstance(value, ModuleType) and value.__name__.startswith(
                f"{scope.get('__name__')}."
            )
            if not is_part:
                self._add(scope, name, value)

    def _follow_import(self, name: str, package: str | None) -> None:
        """Import now what a function imports late, so that its values too are the caller's."""
        try:
            name = util.resolve_name(name, package)
            top = top_package(name)
            if top in ("__main__", *LIBRARY, *NUMERICAL_PACKAGES):
                return
            if top not in self._method_packages and not any(map(is_own, package_roots(top))):
                return
            module = importlib.import_module(name)
        except ImportError:
            # The name is a variable of a module, or the module needs what only the workers have.
            return
        if self._is_users(vars(module)):
            self.late_modules.add(name)
            self._add_all(vars(module))

    def _is_users(self, scope: Scope) -> bool:
        """Whether the variables of this module are the user's. The user's file is noted too."""
        name = scope.get("__name__") or ""
        file = scope.get("__file__") or ""
        if (name, file) not in self._verdicts:
            self._verdicts[name, file] = self._judge(name, file, scope.get("__package__"))
            if self._verdicts[name, file]:
                self.modules.add(name)
        return self._verdicts[name, file]

    def _judge(self, name: str, file: str, package: str | None) -> bool:
        top = top_package(name)
        if not os.path.isfile(file):  # A notebook has no file, but neither has much compiled code.
            return not _is_installed(top)
        path = Path(file)
        if is_built_in_script(path) or name.startswith("scenarios.support."):
            # A driver may set their constants. The library's digest covers their code.
            return True
        is_method = top in self._method_packages and top not in NUMERICAL_PACKAGES
        if not (is_own(path) or is_method):
            return False
        add_with_imports(path, _label(name, path), package, self.files)
        return top not in NUMERICAL_PACKAGES


def _is_installed(package: str) -> bool:
    if package in sys.stdlib_module_names or package.startswith("_cython_"):
        return True
    file = getattr(sys.modules.get(package), "__dict__", {}).get("__file__")
    return package != "__main__" and file is not None and not is_own(file)


def _label(module: str, path: Path) -> str:
    """The path from which a module's name would import it, such as ``package/part.py``."""
    if module in ("__main__", "<run_path>") or path.suffix != ".py":
        folders = module.split(".")[:-1]
        return "/".join([*folders, path.name])
    if path.stem == "__init__":
        module += ".__init__"
    return module.replace(".", "/") + ".py"


@dataclass
class _UsedNames:
    """What a piece of code refers to.

    Attributes:
        names: Global variables and attributes.
        whole: Those that are used as a whole, as ``mine`` is in ``getattr(mine, name)``.
        imports: The modules that it may import.
    """

    names: set[str] = field(default_factory=set)
    whole: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)


def _names_used_by(function_code: CodeType) -> _UsedNames:
    used = _UsedNames()
    for code in _with_inner_code(function_code):
        used.names.update(code.co_names)
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for step, following in itertools.pairwise(steps):
            reads_name = step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_ATTR")
            if reads_name and following.opname not in _READS_ATTRIBUTE:
                used.whole.add(step.argval)
        used.imports.update(_import_statements(steps))
        if "import_module" in code.co_names:
            texts = [each for each in code.co_consts if isinstance(each, str)]
            used.imports.update(text for text in texts if text.replace(".", "").isidentifier())
    return used


def _import_statements(steps: list[dis.Instruction]) -> Iterator[str]:
    """``from ..a import b`` gives ``..a``, and ``..a.b`` in case ``b`` is a module."""
    # Python loads the number of dots and the imported names, and then imports.
    for dots, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            prefix = "." * dots.argval
            yield prefix + step.argval
            for name in names.argval or ():
                yield prefix + f"{step.argval}.{name}".lstrip(".")


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    """Some code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _find_definition(scope: Scope, qualified_name: str) -> Any:
    outermost, *inner = qualified_name.split(".")
    found = scope.get(outermost)
    for name in inner:
        found = getattr(found, name, None)
    return found
