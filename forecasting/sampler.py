"""A forecast that draws its paths on demand."""

from abc import ABC, abstractmethod

import numpy as np


class PathSampler(ABC):
    """A dataclass of arrays from which any ATM's daily paths can be drawn, the same each time.

    A replay stores these arrays in place of the paths, and draws only what its policies look at. Fields
    whose names begin with `fleet_` hold what all ATMs share. The others have ATMs along their first axis.
    """

    @abstractmethod
    def paths(self, rows: np.ndarray, days: int, /) -> np.ndarray:
        """ATMs × paths × the first `days`. An ATM's paths must not depend on which others are drawn."""
