"""A fingerprint of the user's own code that a model or a policy depends on."""

import ast
import importlib.util
import inspect
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from importlib.machinery import PathFinder
from pathlib import Path

import numpy as np

import forecasting
from forecasting.base import Forecaster

_OURS = ("forecasting", "optimization", "backtest", "cashcast", "builtins", "abc")
_PLAIN = (str, bytes, int, float, np.ndarray, np.generic, type(None))
# Objects may hold each other in a circle.
_DEEPEST = 8
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]


class NotInAFile(Exception):
    """The code is in a script or a notebook."""


def sources_of(model: object) -> list[object]:
    """The files of the model's classes and functions, their neighbours, and what those files import.

    Imports are followed into installed packages only as far as the one that holds the model.
    """
    modules = {code.__module__ for code in _code_in(model) if _package_of(code.__module__) not in _OURS}
    if "__main__" in modules:
        raise NotInAFile
    libraries = {_package_of(name) for name in modules if _is_installed(_file_of(name))}
    versions = {name: getattr(sys.modules.get(name), "__version__", None) for name in sorted(libraries)}
    # A library's version stands for its many files.
    unversioned = [name for name in modules if not versions.get(_package_of(name))]
    module_of = _imported_by(unversioned, libraries)
    neighbours = {path for name in unversioned for path in _file_of(name).parent.glob("*.py")}
    paths = sorted({*module_of, *neighbours})
    return [versions, *((_read(path), _load_token(module_of.get(path, ""), path)) for path in paths)]


def _imported_by(modules: list[str], libraries: set[str]) -> dict[Path, str]:
    """The files of these modules and of all that they import, each with its module's name."""
    found: dict[Path, str] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        path = _file_of(name)
        package = _package_of(name)
        is_another_library = _is_installed(path) and package not in libraries
        if path in found or not path.is_file() or is_another_library or package in _OURS:
            continue
        found[path] = name
        if path.suffix == ".py":
            waiting += _imports(path, name)
    return found


def _package_of(module: str) -> str:
    return module.partition(".")[0]


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _is_installed(path: Path) -> bool:
    return "site-packages" in path.parts or any(path.is_relative_to(folder) for folder in _INSTALLED)


def _file_of(name: str) -> Path:
    """Without importing it. The path is no file if there is none."""
    found = getattr(sys.modules.get(name), "__file__", None) or _search_for(name)
    return Path(found or sysconfig.get_path("stdlib")).resolve()


def _search_for(module: str) -> str | None:
    origin = None
    folders: list[str] | None = None
    for part in module.split("."):
        # A plain module has no folders, and so nothing inside it is a module.
        spec = None if folders == [] else PathFinder.find_spec(part, folders)
        if spec is None:
            return None
        origin = spec.origin
        folders = list(spec.submodule_search_locations or [])
    return origin


def _imports(path: Path, name: str) -> Iterator[str]:
    """Also those inside functions, and the packages above each."""
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    names = [name]
    for node in ast.walk(ast.parse(_read(path))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    for dotted in names:
        parts = dotted.split(".")
        for count in range(1, len(parts) + 1):
            yield ".".join(parts[:count])


def _load_token(name: str, path: Path) -> str:
    """A file saved while Python ran may not be what Python loaded, so only that load shares the key."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None or path.stat().st_mtime < forecasting.IMPORTED_AT:
        return ""
    return vars(spec).setdefault("cashcast_load", uuid.uuid4().hex)


def _code_in(value: object, depth: int = 0) -> Iterator:
    """The classes and functions that a value is made of."""
    if isinstance(value, _PLAIN) or depth > _DEEPEST:
        return
    if isinstance(value, type) or inspect.isfunction(value):
        yield value
        return
    if isinstance(value, Mapping):
        inside = list(value.values())
    elif isinstance(value, list | tuple):
        inside = list(value)
    else:
        yield from type(value).__mro__
        held = value.get_params() if isinstance(value, Forecaster) else getattr(value, "__dict__", {})
        inside = [*held.values(), getattr(value, "func", None)]
    for item in inside:
        yield from _code_in(item, depth + 1)
