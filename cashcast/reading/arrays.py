"""Small operations on grids of ATMs × days and on DataFrames, which several stages of the reader share."""

import numpy as np
import pandas as pd

#: Quantities by name, such as 'amounts' and 'deposits'. Each has a value for every row, or for every ATM-day.
Layers = dict[str, np.ndarray]


def from_first(flags: np.ndarray) -> np.ndarray:
    """For each ATM, the days from its first flagged one on."""
    return np.logical_or.accumulate(flags, axis=1)


def until_last(flags: np.ndarray) -> np.ndarray:
    """For each ATM, the days up to its last flagged one."""
    return from_first(flags[:, ::-1])[:, ::-1]


def between_first_and_last(flags: np.ndarray) -> np.ndarray:
    """For each ATM, the days from its first flagged one to its last."""
    return from_first(flags) & until_last(flags)


def stack_frames(frames: list[pd.DataFrame], ignore_index: bool = False) -> pd.DataFrame:
    """The frames, one under another. Empty ones are left out, so that they have no say in the types."""
    filled = [frame for frame in frames if len(frame)]
    return pd.concat(filled or frames[:1], ignore_index=ignore_index)
