"""Tells a lasting change of level from a run of odd days."""

import numpy as np

# Most days of three weeks must agree. Two are not enough, since a feast or a rush can last that long.
SHIFT_WEEKS = 3
_AGREEING_SHARE = 0.8
# In standard deviations of one step. A fall needs more proof: faults pass, and too little cash costs most.
_RISE = 1.3
_FALL = 1.6
# A week's total says less than seven days that agree.
_WEEKLY_STRICTNESS = 2.5


def find_shifts(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """For each ATM: 1 if nearly all recent log errors are clearly high, -1 if low, else 0."""
    n_steps = errors.shape[1]
    is_weekly = n_steps == SHIFT_WEEKS
    scores = errors / sd / (_WEEKLY_STRICTNESS if is_weekly else 1)
    needed = np.maximum(_AGREEING_SHARE * np.isfinite(errors).sum(axis=1), n_steps / 2)
    last_steps = max(n_steps // 7, 1)
    shifts = np.zeros(len(errors), dtype=int)
    for sign, least in ((1, _RISE), (-1, _FALL)):
        is_clear = sign * scores > least
        still_lasts = is_clear[:, -last_steps:].any(axis=1)
        shifts[still_lasts & (is_clear.sum(axis=1) >= needed)] = sign
    return shifts
