"""Finished forecasts on disk, under keys that change with everything they depend on."""

import hashlib
import json
import mmap
import uuid
import zlib
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import version
from math import prod
from pathlib import Path
from typing import BinaryIO

import numpy as np

import forecasting
import optimization
from backtest.runner.fold_forecast import FoldForecast
from backtest.runner.pruning import mark_as_used
from backtest.runner.user_code import sources_of
from forecasting.base import Forecaster

LIBRARIES = ("cashcast", "numpy", "pandas", "scipy", "scikit-learn", "statsforecast", "holidays", "numba")


class ForecastCache:
    """A folder that several runs may share: an entry appears whole or not at all.

    An entry is a line with a checksum of the rest, a line that says where each array lies, and their bytes.
    A replay reads thousands, which takes ten times as long from NumPy's archives.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        folder.mkdir(parents=True, exist_ok=True)

    def _path(self, key: str, raised: bool = False) -> Path:
        return self.folder / f"{key}{'.raised' if raised else ''}.arrays"

    def has(self, key: str) -> bool:
        """False too for a damaged entry, and for one made after an exception, whose cause may have passed."""
        mark_as_used(self._path(key))
        try:
            with self._path(key).open("rb") as file:
                return file.readline() == b"%d\n" % zlib.crc32(file.read())
        except OSError:
            return False

    def write(self, key: str, arrays: FoldForecast, raised: bool) -> None:
        draft = self.folder / f"{uuid.uuid4().hex}.part"
        try:
            content = _packed(arrays)
            with draft.open("wb") as file:
                file.writelines([b"%d\n" % zlib.crc32(content), content])
            draft.replace(self._path(key, raised))
            if raised and not self.has(key):
                # A damaged entry would be read in place of this one.
                self._path(key).unlink(missing_ok=True)
        finally:
            draft.unlink(missing_ok=True)

    def _open(self, key: str) -> BinaryIO:
        return self._path(key, raised=not self._path(key).exists()).open("rb")

    def checksum(self, key: str) -> int:
        with self._open(key) as file:
            return int(file.readline())

    def names(self, key: str) -> list[str]:
        with self._open(key) as file:
            file.readline()
            return list(json.loads(file.readline()))

    def read(self, key: str, names: Iterable[str], rows: np.ndarray | None = None) -> FoldForecast:
        """With `rows`, only those of each array are read."""
        with self._open(key) as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            content.readline()
            places = json.loads(content.readline())
            first = content.tell()

            def array(dtype: str, shape: list[int], start: int) -> np.ndarray:
                whole = np.frombuffer(content, dtype, prod(shape), first + start).reshape(shape)
                return whole.copy() if rows is None else whole[rows]

            return {name: array(*places[name]) for name in names}


def _packed(arrays: FoldForecast) -> bytes:
    places = {}
    start = 0
    for name, values in arrays.items():
        places[name] = (values.dtype.str, values.shape, start)
        start += values.nbytes
    header = json.dumps(places).encode() + b"\n"
    return b"".join([header, *(values.tobytes() for values in arrays.values())])


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def versions() -> dict[str, str]:
    return {library: version(library) for library in LIBRARIES}


@cache
def code_key() -> str:
    """Changes with the libraries' versions, and with any edit to the code that forecasts or decides."""
    folders = (
        Path(forecasting.__file__).parent,
        Path(optimization.__file__).parent,
        Path(__file__).parent.parent,
    )
    sources = [
        path.read_text(encoding="utf-8") for folder in folders for path in sorted(folder.rglob("*.py"))
    ]
    return digest(versions(), sources)


def key_of(make: Callable[[], object]) -> str | None:
    """Of a model or a policy: changes with its parameters, weights and code. None for code in no file."""
    import joblib

    try:
        made = make()
        revisions = made.revisions() if isinstance(made, Forecaster) else {}
        return digest(code_key(), joblib.hash(made), sources_of(made), revisions)
    except Exception:
        return None
