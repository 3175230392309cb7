"""Functions compiled by numba, and cached on disk for as long as their sources stay the same."""

import ast
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

_PACKAGE = Path(__file__).parent


def compiled(function: Callable, **options: Any) -> Any:
    """Compiles a function that Python calls. The `options` are numba's."""
    # numba names its cache after the function. It misses edits to other files, and fails on the entries of
    # an earlier version whose types are gone. So each state of the sources gets names of its own.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):x}"
    options["no_cfunc_wrapper"] = True
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the installation nor the user's home can be written to.
        return njit(**options)(function)


def helper(function: Callable, **options: Any) -> Any:
    """Lets compiled code call a function, which is then cached as a part of its caller.

    This compiles sooner than `compiled`, as nothing is built for calls from Python. Those run it as written.
    """
    # Python's check for a division by zero would keep loops from using vector instructions.
    return register_jitable(error_model="numpy", **options)(function)


def inlined(function: Callable, **options: Any) -> Any:
    """A `helper` that is small and called in inner loops."""
    return helper(function, forceinline=True, **options)


def vectorized(function: Callable) -> Any:
    """A `helper` whose sums may be taken in any order, so that their loops use vector instructions."""
    return helper(function, fastmath={"reassoc", "contract", "nsz"})


@intrinsic
def local_copy(typing_context: Any, record: Any) -> Any:
    """In compiled code, a copy of a record that lasts until the function returns.

    A loop that writes to an array reads a record's fields anew in each round, in case the two overlap, and
    so cannot use vector instructions. Those of a local copy it reads once.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        cgutils.raw_memcpy(builder, copy, arguments[0], cgutils.intp_t(1), record.size)
        return copy

    return record(record), generate


@cache
def _checksum(module: Path) -> int:
    """Of a module's source, and of all in this package that it imports, directly or not."""
    sources = {module}
    unread = [module]
    while unread:
        found = _imported_by(unread.pop()) - sources
        sources |= found
        unread.extend(found)
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(sources)))


@cache
def _imported_by(module: Path) -> set[Path]:
    """The files of this package that a module imports itself."""
    named = []
    for node in ast.walk(ast.parse(module.read_bytes())):
        if isinstance(node, ast.Import):
            named += [_PACKAGE.parent.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            folder = module.parents[node.level - 1] if node.level else _PACKAGE.parent
            origin = folder.joinpath(*(node.module or "").split("."))
            # What is imported from a package may be a module of it.
            named += [origin, *(origin / alias.name for alias in node.names)]
    ours = [path for path in named if path.is_relative_to(_PACKAGE)]
    files = [file for path in ours for file in (path.with_suffix(".py"), path / "__init__.py")]
    return {file for file in files if file.is_file()}
