"""The fill schedule of Broda and others (2014, section 3), for demand that is known.

A schedule pays for each visit, for insuring the cash filled, and for the cash left at the end of each day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from optimization.daily.windows import NO_LIMIT, VisitWindow
from optimization.errors import ParameterError, require_non_negative
from optimization.limits import Limits


@dataclass(frozen=True, eq=False)
class FillSchedule:
    """Fill days and what follows from them. `amounts` and `closing` have the shape of the demand."""

    days: np.ndarray
    amounts: np.ndarray
    closing: np.ndarray
    visit_cost: float
    insurance_cost: float
    holding_cost: float

    @property
    def cost(self) -> float:
        return self.visit_cost + self.insurance_cost + self.holding_cost


def price_schedule(
    demand: ArrayLike,
    days: Sequence[int] | np.ndarray,
    *,
    visit_cost: float,
    holding: ArrayLike,
    insurance: ArrayLike = 0.0,
    margin: float = 0.0,
    opening: ArrayLike = 0.0,
) -> FillSchedule:
    """Steps 2 and 3 of section 3: the amounts and the cost of given fill days, counted from zero.

    A fill brings the balance up to the demand until the next fill times (1 + margin). It takes no cash away.
    """
    series = np.atleast_2d(np.asarray(demand, dtype=float))
    days = np.asarray(days, dtype=int)
    n_atms, n_days = series.shape
    drawn_before = np.hstack([np.zeros((n_atms, 1)), series.cumsum(axis=1)])
    supplied = np.broadcast_to(np.asarray(opening, dtype=float), n_atms)
    amounts = np.zeros(series.shape)
    for day, next_fill in pairwise([*days, n_days]):
        target = series[:, day:next_fill].sum(axis=1) * (1 + margin)
        balance = np.maximum(supplied - drawn_before[:, day], 0)
        amounts[:, day] = np.maximum(target - balance, 0)
        supplied = supplied + amounts[:, day]
    supplied_by_day = np.reshape(opening, (-1, 1)) + amounts.cumsum(axis=1)
    closing = np.maximum(supplied_by_day - drawn_before[:, 1:], 0)
    return FillSchedule(
        days,
        amounts.reshape(np.shape(demand)),
        closing.reshape(np.shape(demand)),
        visit_cost=float(visit_cost * len(days)),
        insurance_cost=float((np.asarray(insurance) * amounts.sum(axis=1)).sum()),
        holding_cost=float((np.asarray(holding) * closing.sum(axis=1)).sum()),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Problem:
    """The arguments of `best_schedule`, with a value for each ATM or day."""

    demand: np.ndarray
    visit_cost: float
    holding: np.ndarray
    insurance: np.ndarray
    margin: float
    opening: np.ndarray
    capacity: np.ndarray
    serviceable: np.ndarray
    min_gap: int
    max_gap: int

    def solve(self) -> tuple[np.ndarray, int]:
        """A mask of the cheapest fill days, and how many days any schedule can cover."""
        from optimization.fill_search import best_fill_days

        n_atms, n_days = self.demand.shape
        days = np.arange(n_days)
        # The first fill may come at once. Each other window is that after a fill on one of the days.
        earliest = np.append(0, days + int(self.min_gap))
        latest = np.append(0, days) + int(self.max_gap)
        return best_fill_days(
            demand=self.demand,
            serviceable=self.serviceable,
            visit=self.visit_cost,
            holding=self.holding,
            insurance=self.insurance,
            capacity=self.capacity,
            opening=self.opening,
            margin=self.margin,
            windows=VisitWindow(earliest, latest),
            shortfall_price=np.full(n_atms, np.inf),
        )

    def obstacles(self, covered: int) -> list[str]:
        """In words, each constraint without which more than `covered` days are met; else all that are set."""
        relaxed = {}
        if np.isfinite(self.capacity).any():
            cause = "the capacity (raise it, or lower the margin)"
            relaxed[cause] = replace(self, capacity=np.full_like(self.capacity, np.inf))
        if not self.serviceable.all():
            cause = "the days without service (free one, or raise the opening balance)"
            relaxed[cause] = replace(self, serviceable=np.ones_like(self.serviceable))
        if int(self.min_gap) != 1:
            relaxed[f"min_gap {self.min_gap} (lower it)"] = replace(self, min_gap=1)
        if self.max_gap != NO_LIMIT:
            relaxed[f"max_gap {self.max_gap} (raise it)"] = replace(self, max_gap=NO_LIMIT)

        binding = []
        for cause, problem in relaxed.items():
            _, covered_without = problem.solve()
            if covered_without > covered:
                binding.append(cause)
        return binding or list(relaxed)


def best_schedule(
    demand: ArrayLike,
    *,
    visit_cost: float,
    holding: ArrayLike,
    insurance: ArrayLike = 0.0,
    min_gap: int = 1,
    max_gap: int | None = None,
    margin: float = 0.0,
    capacity: ArrayLike = np.inf,
    opening: ArrayLike = 0.0,
    serviceable: ArrayLike | None = None,
    day_names: Sequence[str] | None = None,
) -> FillSchedule:
    """The cheapest fill days: the optimum of the paper's exhaustive search, by dynamic programming.

    Args:
        demand: one value for each day, or ATMs × days for a group that is filled on one trip.
        visit_cost: of one trip.
        holding: the freezing cost of a unit of cash at the end of a day.
        insurance: for a unit of cash filled.
        min_gap, max_gap: the least and most days from one fill to the next. `max_gap` also bounds the days
            before the first fill and after the last.
        margin: 0.2 keeps 20% more than the demand until the next fill.
        capacity: the most an ATM holds.
        opening: the balance before the first day.
        serviceable: for each day, whether a fill is possible.
        day_names: what errors call the days.

    `holding`, `insurance`, `capacity` and `opening` may have one value for each ATM.

    >>> best_schedule([6000, 9000, 3000, 1000, 10000], visit_cost=6, holding=0.001).days.tolist()
    [0, 1, 4]
    """
    series = np.array(demand, dtype=float, ndmin=2, order="C")
    if series.ndim != 2 or not series.size:
        raise ParameterError("demand is empty or has too many axes. Give days, or ATMs × days.")
    require_non_negative(
        demand=series,
        visit_cost=visit_cost,
        holding=holding,
        insurance=insurance,
        margin=margin,
        opening=opening,
    )
    n_atms, n_days = series.shape
    try:
        holding = np.full(n_atms, holding, dtype=float)
        insurance = np.full(n_atms, insurance, dtype=float)
        capacity = np.full(n_atms, capacity, dtype=float)
        opening = np.full(n_atms, opening, dtype=float)
        serviceable = np.full(n_days, True if serviceable is None else serviceable, dtype=bool)
    except ValueError:
        raise ParameterError(
            f"A list has the wrong length. Give one value for each of the {n_atms} ATMs in holding, "
            f"insurance, capacity and opening, and one for each of the {n_days} days in serviceable."
        ) from None
    # Limits refuses impossible values when it is built.
    Limits(capacity, min_gap=min_gap, max_gap=max_gap)
    if (opening > capacity).any():
        raise ParameterError("The opening balance is above the capacity. Correct one of them.")

    problem = _Problem(
        demand=series,
        visit_cost=float(visit_cost),
        holding=holding,
        insurance=insurance,
        margin=float(margin),
        opening=opening,
        capacity=capacity,
        serviceable=serviceable,
        min_gap=min_gap,
        max_gap=max_gap or NO_LIMIT,
    )
    fills, covered = problem.solve()
    if covered < n_days:
        day = day_names[covered] if day_names is not None else f"day {covered + 1}"
        causes = " and ".join(problem.obstacles(covered))
        raise ParameterError(f"No schedule meets the demand of {day}, because of {causes}.")
    return price_schedule(
        demand,
        np.flatnonzero(fills),
        visit_cost=visit_cost,
        holding=holding,
        insurance=insurance,
        margin=margin,
        opening=opening,
    )
