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
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]


class NotInAFile(Exception):
    """The code is in a script or a notebook."""


def sources_of(model: object) -> list[object]:
    """The files of the model's classes and functions, their neighbours, and what those files import.

    Imports are followed into installed packages only as far as the one that holds the model.
    """
    homes = {code.__module__ for code in _code_in(model) if code.__module__.partition(".")[0] not in _OURS}
    if "__main__" in homes:
        raise NotInAFile
    files: dict[Path, str] = {}
    # A library's version stands for its many files.
    libraries = {name.partition(".")[0] for name in homes if _is_installed(_file_of(name))}
    versions = {name: getattr(sys.modules.get(name), "__version__", None) for name in sorted(libraries)}
    waiting = [name for name in homes if not versions.get(name.partition(".")[0])]
    beside = {path for name in waiting for path in _file_of(name).parent.glob("*.py")}
    while waiting:
        path = _file_of(name := waiting.pop())
        is_own = not _is_installed(path) or name.partition(".")[0] in libraries
        if path not in files and path.is_file() and is_own and name.partition(".")[0] not in _OURS:
            files[path] = name
            waiting += _imports(path, name) if path.suffix == ".py" else []
    contents = [(_read(path), _load_token(files.get(path, ""), path)) for path in sorted({*files, *beside})]
    return [versions, *contents]


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _is_installed(path: Path) -> bool:
    return "site-packages" in path.parts or any(path.is_relative_to(folder) for folder in _INSTALLED)


def _file_of(name: str) -> Path:
    """Without importing it. The path is no file if there is none."""
    found = getattr(sys.modules.get(name), "__file__", None)
    folders = None
    for part in [] if found else name.split("."):
        spec = PathFinder.find_spec(part, folders) if folders != [] else None
        found = spec and spec.origin
        folders = list((spec and spec.submodule_search_locations) or [])
    return Path(found or sysconfig.get_path("stdlib")).resolve()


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
    for parts in (dotted.split(".") for dotted in names):
        yield from (".".join(parts[: count + 1]) for count in range(len(parts)))


def _load_token(name: str, path: Path) -> str:
    """A file saved while Python ran may not be what Python loaded, so only that load shares the key."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None or path.stat().st_mtime < forecasting.IMPORTED_AT:
        return ""
    return vars(spec).setdefault("cashcast_load", uuid.uuid4().hex)


def _code_in(value: object, depth: int = 0) -> Iterator:
    if isinstance(value, _PLAIN) or depth > 8:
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
