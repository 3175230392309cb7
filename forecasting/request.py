"""What a forecaster is asked for."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.calendar import DAY


@dataclass(frozen=True, eq=False)
class Request:
    """Paths for some ATMs, from the day after `cutoff` to `end`.

    Args:
        rows: the ATMs' positions in the fitted panel.
        atms: their ids.
    """

    rows: np.ndarray
    atms: tuple[str, ...]
    cutoff: pd.Timestamp
    end: pd.Timestamp
    n_paths: int
    seed: int

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.date_range(self.cutoff + DAY, self.end)

    def rng(self, atm: str, stream: int = 0) -> np.random.Generator:
        """The ATM's own random numbers, so that its paths do not depend on which others are asked for."""
        key = hashlib.sha256(f"{self.seed}/{stream}/{self.cutoff:%Y-%m-%d}/{atm}".encode()).digest()
        return np.random.default_rng(int.from_bytes(key[:16]))
