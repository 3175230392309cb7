"""The fill schedule of Broda and others (2014), for demand that is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
    before = np.hstack([np.zeros((len(series), 1)), series.cumsum(axis=1)])
    supplied = np.broadcast_to(np.asarray(opening, dtype=float), len(series))
    amounts = np.zeros(series.shape)
    for day, stop in zip(days, [*days[1:], series.shape[1]], strict=False):
        target = series[:, day:stop].sum(axis=1) * (1 + margin)
        amounts[:, day] = np.maximum(target - np.maximum(supplied - before[:, day], 0), 0)
        supplied = supplied + amounts[:, day]
    closing = np.maximum(np.reshape(opening, (-1, 1)) + amounts.cumsum(axis=1) - before[:, 1:], 0)
    return FillSchedule(
        days,
        amounts.reshape(np.shape(demand)),
        closing.reshape(np.shape(demand)),
        visit_cost=float(visit_cost * len(days)),
        insurance_cost=float((np.asarray(insurance) * amounts.sum(axis=1)).sum()),
        holding_cost=float((np.asarray(holding) * closing.sum(axis=1)).sum()),
    )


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
    from optimization.fill_search import best_fill_days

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
        rates, cover, room, stock = (
            np.full(n_atms, v, dtype=float) for v in (holding, insurance, capacity, opening)
        )
        allowed = np.full(n_days, True if serviceable is None else serviceable, dtype=bool)
    except ValueError:
        raise ParameterError(
            f"A list has the wrong length. Give one value for each of the {n_atms} ATMs in holding, "
            f"insurance, capacity and opening, and one for each of the {n_days} days in serviceable."
        ) from None
    Limits(room, min_gap=min_gap, max_gap=max_gap)
    if (stock > room).any():
        raise ParameterError("The opening balance is above the capacity. Correct one of them.")
    constraints: dict[str, Any] = {
        "serviceable": allowed,
        "capacity": room,
        "min_gap": int(min_gap),
        "max_gap": int(max_gap or NO_LIMIT),
    }

    def search(serviceable: np.ndarray, capacity: np.ndarray, min_gap: int, max_gap: int) -> tuple:
        days = np.arange(n_days)
        windows = VisitWindow(np.append(0, days + min_gap), np.append(0, days) + max_gap)
        costs = (float(visit_cost), rates, cover)
        forbidden = np.full(n_atms, np.inf)
        return best_fill_days(series, serviceable, *costs, capacity, stock, float(margin), windows, forbidden)

    fills, covered = search(**constraints)
    if covered < n_days:
        remedies = {
            "capacity": ("the capacity (raise it, or lower the margin)", np.full(n_atms, np.inf)),
            "serviceable": (
                "the days without service (free one, or raise the opening balance)",
                allowed | True,
            ),
            "min_gap": (f"min_gap {min_gap} (lower it)", 1),
            "max_gap": (f"max_gap {max_gap} (raise it)", NO_LIMIT),
        }
        set_by_user = [name for name, (_, loose) in remedies.items() if np.any(constraints[name] != loose)]
        binding = [
            name for name in set_by_user if search(**constraints | {name: remedies[name][1]})[1] > covered
        ]
        day = day_names[covered] if day_names is not None else f"day {covered + 1}"
        causes = " and ".join(remedies[name][0] for name in binding or set_by_user)
        raise ParameterError(f"No schedule meets the demand of {day}, because of {causes}.")
    return price_schedule(
        demand,
        np.flatnonzero(fills),
        visit_cost=visit_cost,
        holding=rates,
        insurance=cover,
        margin=margin,
        opening=stock,
    )
