"""The ATMs' own processes. Those of about one age share one, since factoring a covariance is slow."""

import numpy as np

from forecasting.models.fleet.process import Process

# The ages in a cohort differ by this ratio at most. The older ATMs lose their first days.
_COHORT_RATIO = 1.15
# An ATM that opens after the history begins has yet to find its customers. This is the standard deviation
# of its first log level about the later one, and the days in which the difference fades by e.
_OPENING_SD = 0.6
_OPENING_DAYS = 60


def cohort_starts(usable: np.ndarray) -> np.ndarray:
    """Each ATM's first step, moved later by a small share of its age so that few different ones remain."""
    n_steps = usable.shape[1]
    age = np.where(usable.any(axis=1), n_steps - usable.argmax(axis=1), 1)
    cohort = (np.log(n_steps / age) / np.log(_COHORT_RATIO)).astype(int)
    youngest = np.full(cohort.max() + 1, n_steps)
    np.minimum.at(youngest, cohort, age)
    # An ATM whose few withdrawals would all be lost keeps its last one.
    last_usable = n_steps - 1 - usable[:, ::-1].argmax(axis=1)
    return np.minimum(n_steps - youngest[cohort], last_usable)


class Factorizations:
    """The fleet's process, and an ATM's for any first step. The filters of one fleet share these."""

    def __init__(self, of_fleet: np.ndarray, of_atm: np.ndarray, step_days: int) -> None:
        self.span = len(of_fleet)
        self.fleet = Process(of_fleet, 0)
        self._of_atm = of_atm
        self._step_days = step_days
        self._by_first: dict[int, Process] = {}

    def starting_at(self, first: int) -> Process:
        if first not in self._by_first:
            covariance = self._of_atm[first:, first:]
            if first * self._step_days > _OPENING_DAYS:
                age = self._step_days * np.arange(len(covariance))
                opening = _OPENING_SD * np.exp(-age / _OPENING_DAYS)
                covariance = covariance + np.outer(opening, opening)
            self._by_first[first] = Process(covariance, first)
        return self._by_first[first]


class Cohorts:
    """The processes of ATMs that are read from the steps `first`.

    Their innovations are steps × ATMs, with the ATMs in `order`, so that a cohort's are read without a copy.
    Everything else has the ATMs as they were given.
    """

    def __init__(self, factorizations: Factorizations, first: np.ndarray) -> None:
        starts, self._cohort_of, sizes = np.unique(first, return_inverse=True, return_counts=True)
        self.order = np.argsort(self._cohort_of, kind="stable")
        #: Each ATM's place in `order`.
        self.column = self.order.argsort()
        self._processes = [factorizations.starting_at(start) for start in starts.tolist()]
        self._members = [slice(stop - size, stop) for size, stop in zip(sizes, sizes.cumsum(), strict=True)]
        self._sd = np.ones((factorizations.span, len(starts)), dtype=np.float32)
        for at, process in enumerate(self._processes):
            self._sd[process.first :, at] = np.hypot(process.sd, factorizations.fleet.sd[process.first :])

    def step_sd(self, first: int, count: int) -> np.ndarray:
        """Steps × ATMs: that of the fleet's innovation and the ATM's together, with the usual noise."""
        return self._sd[first : first + count].take(self._cohort_of, axis=1)

    def gains(self, now: int, count: int) -> np.ndarray:
        """Steps × steps × ATMs, within `count` steps from `now`."""
        gains = np.zeros((count, count, len(self._processes)), dtype=np.float32)
        for at, process in enumerate(self._processes):
            unopened = max(process.first - now, 0)
            if unopened < count:
                inside = slice(now + unopened - process.first, now + count - process.first)
                gains[unopened:, unopened:, at] = process.gain[inside, inside]
        return gains.take(self._cohort_of, axis=2)

    def ahead(self, innovations: np.ndarray, now: int, count: int) -> np.ndarray:
        """Steps × ATMs."""
        ahead = np.zeros((count, len(self.order)), dtype=np.float32)
        for process, members in zip(self._processes, self._members, strict=True):
            if process.first < now:
                ahead[:, members] = process.ahead(innovations[:, members], now, count)
        return ahead if len(self._processes) == 1 else ahead.take(self.column, axis=1)

    def part_ahead(self, part: np.ndarray, innovations: np.ndarray, now: int, count: int) -> np.ndarray:
        """Steps × ATMs: the share of `ahead` that comes from one part of the covariance."""
        ahead = np.zeros((count, len(self.order)))
        for process, members in zip(self._processes, self._members, strict=True):
            ahead[:, members] = process.part_ahead(part, innovations[:, members], now, count)
        return ahead.take(self.column, axis=1)

    def week_variance(self, now: int, weeks: int, per_week: int) -> np.ndarray:
        """ATMs × weeks."""
        variance = np.zeros((len(self._processes), weeks), dtype=np.float32)
        for at, process in enumerate(self._processes):
            if process.first < now:
                variance[at] = process.week_variance(now, weeks, per_week)
        return variance[self._cohort_of]
