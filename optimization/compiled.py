"""Compiled functions, cached on disk."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


def compiled(function: Callable, **options: Any) -> Any:
    # numba names its cache after the function. It misses edits to other files, and fails on the entries of
    # an earlier version whose types are gone, so each state of the package gets names of its own.
    function.__qualname__ += f"_{_SOURCES:x}"
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the installation nor the user's home can be written to.
        return njit(**options)(function)
