"""Visits at a fixed interval, with each group kept in step."""

import numpy as np

from optimization.daily.terms import TermArrays
from optimization.daily.windows import NO_LIMIT
from optimization.policy import Evening


def cycle_is_due(evening: Evening, terms: TermArrays, every: int, margin: float = 0.0) -> np.ndarray:
    """The ATMs whose group last had a trip `every` days ago or more, or must have one now.

    An ATM that missed its group's last trip waits for the next, unless its cash and `margin` will not last.
    """
    since = np.where(evening.since_fill > 0, evening.since_fill, NO_LIMIT)
    spare = evening.balance_on_arrival() - terms.min_balance
    low = spare < evening.expected_demand(evening.days_to_service()) * (1 + margin)
    overdue = evening.may_visit & (since >= every) & low
    cycle_has_passed = terms.least_on_trip(since) >= every
    return cycle_has_passed | terms.any_on_trip(overdue | evening.must_visit)
