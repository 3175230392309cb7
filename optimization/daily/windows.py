"""When the next visit may come, and by when it must. Days count from the arrival of tonight's order."""

from typing import NamedTuple

import numpy as np

from optimization.limits import Limits

NO_LIMIT = 10**9
# No visit is planned to last longer, however cheap the cash is to hold.
LONGEST_CYCLE = 120


class VisitWindow(NamedTuple):
    """The first and the last day for a visit. Both have service, unless `latest` is `NO_LIMIT`."""

    earliest: np.ndarray
    latest: np.ndarray


def next_service(service: np.ndarray, days: np.ndarray | int) -> np.ndarray:
    """The first day with service on or after each of `days`. Past the end of `service`, any day has it."""
    open_days = np.append(np.flatnonzero(service), len(service))
    return np.maximum(open_days[np.searchsorted(open_days[:-1], days)], days)


def window(service: np.ndarray, soonest: np.ndarray, deadline: np.ndarray) -> VisitWindow:
    """The days with service from `soonest` to `deadline`, or the first one after if there is none."""
    earliest = next_service(service, np.maximum(soonest, 0))
    open_days = np.append(-1, np.flatnonzero(service))
    last_open = open_days[np.searchsorted(open_days[1:], deadline, side="right")]
    latest = np.where(deadline < len(service), last_open, np.minimum(deadline, NO_LIMIT))
    return VisitWindow(earliest, np.maximum(latest, earliest))


def window_after(service: np.ndarray, visits: np.ndarray, limits: Limits) -> VisitWindow:
    """For a visit on each of the days `visits`, the window of the one after it."""
    return window(service, visits + limits.min_gap, visits + (limits.max_gap or NO_LIMIT))
