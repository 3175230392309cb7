"""Tells a lasting change of level from a run of odd days."""

import numpy as np

SHIFT_WEEKS = 2
_AGREEING_SHARE = 0.8
# In standard deviations of one step. A fall needs more proof: faults pass, and too little cash costs most.
_RISE, _FALL, _WEEKLY_STRICTNESS = 1.3, 1.6, 2.5


def find_shifts(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """For each ATM: 1 if nearly all recent log errors are clearly high, -1 if low, else 0."""
    scores, known = errors / sd, np.isfinite(errors).sum(axis=1)
    steps = errors.shape[1]
    needed = np.maximum(_AGREEING_SHARE * known, max(steps / 2, 2))
    # One total says less than seven days that agree.
    strictness = 1 if steps > SHIFT_WEEKS else _WEEKLY_STRICTNESS
    shifts = np.zeros(len(errors), dtype=int)
    for sign, least in ((1, _RISE), (-1, _FALL)):
        clear = sign * scores > least * strictness
        lasting = clear[:, -max(steps // 7, 1) :].any(axis=1)
        shifts[lasting & (clear.sum(axis=1) >= needed)] = sign
    return shifts
