"""Finished forecasts on disk, under keys that change with everything they depend on."""

import hashlib
import uuid
import zipfile
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

import forecasting
from backtest.runner.fold_forecast import FoldForecast
from backtest.runner.user_code import sources_of
from forecasting.base import Forecaster
from optimization.demand import LEVELS

LIBRARIES = ("cashcast", "numpy", "pandas", "scipy", "scikit-learn", "statsforecast", "holidays", "numba")


class ForecastCache:
    """A folder that several runs may share: an entry appears whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def _path(self, key: str, raised: bool = False) -> Path:
        return self.folder / f"{key}{'.raised' if raised else ''}.npz"

    def has(self, key: str) -> bool:
        """False too for a damaged entry, and for one made after an exception, whose cause may have passed."""
        try:
            with zipfile.ZipFile(self._path(key)) as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    def write(self, key: str, arrays: FoldForecast, raised: bool) -> None:
        draft = self.folder / f"{uuid.uuid4().hex}.part"
        try:
            with draft.open("wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
            draft.replace(self._path(key, raised))
            if raised and not self.has(key):
                self._path(key).unlink(missing_ok=True)
        finally:
            draft.unlink(missing_ok=True)

    def _open(self, key: str) -> np.lib.npyio.NpzFile:
        return np.load(self._path(key, raised=not self._path(key).exists()))

    def names(self, key: str) -> list[str]:
        with self._open(key) as archive:
            return list(archive.files)

    def read(self, key: str, names: Iterable[str]) -> FoldForecast:
        with self._open(key) as archive:
            return {name: archive[name] for name in names}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def versions() -> dict[str, str]:
    return {library: version(library) for library in LIBRARIES}


@cache
def code_key() -> str:
    """Changes with the libraries' versions, and with any edit to the code that makes forecasts."""
    folders = (Path(forecasting.__file__).parent, Path(__file__).parent)
    sources = [
        path.read_text(encoding="utf-8") for folder in folders for path in sorted(folder.rglob("*.py"))
    ]
    return digest(versions(), sources, LEVELS.round(12).tolist())


def model_key(model: Forecaster) -> str | None:
    """Changes with the parameters and with the user's own code. None where that code is in no file."""
    import joblib

    try:
        return digest(code_key(), joblib.hash(model.clone()), sources_of(model))
    except Exception:
        return None
