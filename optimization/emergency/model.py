"""The ATM, its two ways of ordering, and the rule that uses them. Amounts are money and times are hours."""

import math
from dataclasses import dataclass

from optimization.errors import ParameterError, require_non_negative, require_positive


@dataclass(frozen=True, kw_only=True)
class Supply:
    """One way to order cash.

    Args:
        min_delay, max_delay: hours from order to delivery, uniform between the two.
        fixed: the cost of each order (transport).
        variable: the cost of each unit of money ordered (insurance).
    """

    min_delay: float
    max_delay: float
    fixed: float
    variable: float = 0.0

    def __post_init__(self) -> None:
        require_non_negative(**vars(self))
        if self.min_delay > self.max_delay:
            raise ParameterError(
                f"min_delay ({self.min_delay:g}) is above max_delay ({self.max_delay:g}). Correct them."
            )


@dataclass(frozen=True, kw_only=True)
class Atm:
    """An ATM's limits and costs.

    Args:
        capacity: the most cash that fits.
        holding: the cost of keeping one unit of money in the ATM for a day.
        regular, emergency: the two ways to order.
        shortage: the cost of each unit of money refused. The paper has none: it sets a service level.
        opening: the stock at hour 0. With None, figures are for the long run, after a warm-up.
        first_review: the hour of the first review, counted from the first day's midnight.
        overfill: let S exceed the capacity, counting on withdrawals during the delay to make room.
    """

    capacity: float
    holding: float
    regular: Supply
    emergency: Supply
    shortage: float = 0.0
    opening: float | None = None
    first_review: float = 0.0
    overfill: bool = False

    def __post_init__(self) -> None:
        require_positive(capacity=self.capacity)
        require_non_negative(
            capacity=self.capacity,
            holding=self.holding,
            shortage=self.shortage,
            opening=self.opening or 0,
            first_review=self.first_review,
        )
        self.require_room(opening=self.opening or 0)

    def require_room(self, **amounts: float) -> None:
        for name, amount in amounts.items():
            if amount > self.capacity:
                raise ParameterError(
                    f"{name} ({amount:,.10g}) is above capacity ({self.capacity:,.10g}). Lower it."
                )


@dataclass(frozen=True)
class OrderRule:
    """When to order, and how much.

    Args:
        s, S: at a review, if the stock and all cash on order come to s or less, order up to S.
            With S = 0 there are no regular orders.
        r, Q: whenever the stock is r or less and no emergency order is on its way, order Q.
            With Q = 0 there are no emergency orders.
        review_hours: the time between reviews.
    """

    s: float
    S: float
    r: float
    Q: float
    review_hours: float = 24.0

    def __post_init__(self) -> None:
        require_non_negative(s=self.s, S=self.S, r=self.r, Q=self.Q)
        check_review(self.review_hours)
        if self.s > self.S:
            raise ParameterError(
                f"s ({self.s:,.10g}) is above S ({self.S:,.10g}). The reorder point s must be S or less."
            )


def check_review(hours: float) -> None:
    if not 1 <= hours < math.inf:
        raise ParameterError(f"review_hours is {hours:g}. Give the hours between reviews, 1 or more.")
