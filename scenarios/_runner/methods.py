"""A user's own design method, named on the command line as FILE.py:FUNCTION or MODULE:FUNCTION."""

import importlib
import os
import sys
from collections.abc import Callable
from importlib import util
from pathlib import Path
from types import ModuleType
from typing import Any

import precoders

from .arguments import each_value, leaves
from .sources import digest_file

UserMethods = dict[str, Callable[..., Any]]

# The functions that this process has loaded, by the text that named them.
_loaded: UserMethods = {}
# In a worker: the functions that came with the run. The worker may not see their files.
_received: UserMethods | None = None


def load_method(name: Any) -> Any:
    """The design method that a name on the command line stands for.

    Args:
        name: ``FILE.py:FUNCTION`` or ``package.module:FUNCTION`` for a function of your own, from
            a channel to a beamformer. The file is imported, and may import the files beside it.

    Returns:
        That function, for ``method=`` of ``precoders.design``. Any other name is returned as it is.

    Example:
        >>> _ = Path("mine.py").write_text("def beam(h): return h.conj().sum(axis=0)")
        >>> load_method("mine.py:beam").__name__, load_method("tb")
        ('beam', 'tb')
    """
    if not is_user_method(name):
        return name
    if _received is None:
        _loaded[name] = _import_function(name)
        return _loaded[name]
    if name not in _received:
        raise ValueError(
            f"the method {name} is not a setting that was loaded before the run began: "
            "list it in the setting `methods`, or pass the function itself"
        )
    return _received[name]


def is_user_method(name: Any) -> bool:
    """Whether a name points to a function. A variant such as ``direct:sum`` does not."""
    if not isinstance(name, str):
        return False
    place, _, function = name.rpartition(":")
    return bool(place) and function.isidentifier() and place not in precoders.ALL_METHODS


def loaded_methods(settings: Any) -> UserMethods:
    """The functions that these settings name, of those that ``load_method`` has loaded."""
    methods = {}
    for _, value in leaves(settings):
        for name in each_value(value):
            if isinstance(name, str) and name in _loaded:
                methods[name] = _loaded[name]
    return methods


def receive_methods(methods: UserMethods) -> None:
    """Make ``load_method`` in this worker answer with the caller's functions."""
    global _received
    _received = methods


def _import_function(name: str) -> Callable[..., Any]:
    place, _, function_name = name.rpartition(":")
    importlib.invalidate_caches()  # The file may be newer than Python's listing of its folder.
    if place.endswith(".py"):
        module = _import_file(Path(place).expanduser(), name)
    else:
        module = _import_module(place, name)
    function = getattr(module, function_name, None)
    if not callable(function):
        defined = [
            each
            for each, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        raise ValueError(
            f"method {name}: {place} has no function {function_name}; "
            f"it defines {', '.join(defined) or 'none'}"
        )
    return function


def _import_module(module_name: str, method: str) -> ModuleType:
    # An installed command does not search the current folder, as `python -m` would.
    _add_to_path(Path.cwd())
    package = module_name.partition(".")[0]
    if not package.isidentifier() or not (package in sys.modules or util.find_spec(package)):
        raise ValueError(
            f"method {method}: there is no module {module_name}; "
            "write FILE.py:FUNCTION or package.module:FUNCTION"
        )
    return importlib.import_module(module_name)


def _import_file(path: Path, method: str) -> ModuleType:
    """Import a file under its own name if possible, so that there is one copy of its variables."""
    if not path.is_file():
        raise ValueError(f"method {method}: there is no file {path.absolute()}")
    path = path.resolve()
    if _is_same_file(getattr(sys.modules["__main__"], "__file__", None), path):
        return sys.modules["__main__"]
    _add_to_path(path.parent)
    if _is_same_file(_file_of_module(path.stem), path):
        return importlib.import_module(path.stem)

    # Another module has this name, as for signal.py, or for mine.py in a second folder.
    unique_name = f"{path.stem.replace('.', '_')}_{digest_file(path)[:8]}"
    if not _is_same_file(_file_of_module(unique_name), path):
        spec = util.spec_from_file_location(unique_name, path)
        assert spec is not None
        assert spec.loader is not None
        module = util.module_from_spec(spec)
        sys.modules[unique_name] = module
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[unique_name]
            raise
    return sys.modules[unique_name]


def _add_to_path(folder: Path) -> None:
    # It goes last, so that a user's file never hides an installed package.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _file_of_module(name: str) -> str | None:
    """The file that ``import name`` would give."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None)
    if "." in name:
        return None
    spec = util.find_spec(name)
    return spec.origin if spec else None


def _is_same_file(file: str | None, path: Path) -> bool:
    return file is not None and os.path.isfile(file) and path.samefile(file)
