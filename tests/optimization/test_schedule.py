import itertools

import numpy as np
import pytest

from optimization.errors import ParameterError
from optimization.schedule import best_schedule, price_schedule

BRODA = [6000, 9000, 3000, 1000, 10000]


def walk(
    demand, days, visit_cost, holding, insurance, margin, capacity, opening, min_gap, max_gap, serviceable
):
    """One schedule's cost, day by day as the paper describes it. Infinite if it breaks a constraint."""
    edges = [0, *days, demand.shape[1]]
    if (
        not serviceable[days].all()
        or (np.diff(days) < min_gap).any()
        or (np.diff(edges) > (max_gap or 99)).any()
    ):
        return np.inf
    if (demand[:, : edges[1]].sum(axis=1) * (1 + margin) > opening + 1e-9).any():
        return np.inf
    balance, cost = opening.copy(), visit_cost * len(days)
    for day in range(demand.shape[1]):
        if day in days:
            target = demand[:, day : edges[days.index(day) + 2]].sum(axis=1) * (1 + margin)
            if (target > capacity + 1e-9).any():
                return np.inf
            cost += (insurance * np.maximum(target - balance, 0)).sum()
            balance = np.maximum(balance, target)
        balance = balance - demand[:, day]
        cost += (holding * balance).sum()
    return cost


@pytest.mark.parametrize("seed", range(150))
def test_the_dynamic_program_equals_the_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    n_atms, n_days = rng.integers(1, 4), rng.integers(1, 9)
    demand = rng.choice([0, 1, 5, 20, 100], (n_atms, n_days)).astype(float)
    terms = {
        "visit_cost": rng.choice([0, 0.5, 3, 30]),
        "holding": rng.uniform(0, 0.1, n_atms),
        "insurance": rng.choice([0, 0.3], n_atms),
        "margin": rng.choice([0, 0.2, 1.0]),
        "capacity": rng.choice([np.inf, 260]),
        "opening": rng.choice([0.0, 30, 150], n_atms),
        "min_gap": rng.choice([1, 1, 2, 3]),
        "max_gap": [None, 3, 5][rng.integers(3)],
        "serviceable": rng.random(n_days) < 0.85,
    }
    every = (list(np.flatnonzero(mask)) for mask in itertools.product([0, 1], repeat=n_days))
    least = min(walk(demand, days, **terms) for days in every)
    if np.isinf(least):
        with pytest.raises(ParameterError, match=r"No schedule meets the demand of day \d, because of \w"):
            best_schedule(demand, **terms)
    else:
        best = best_schedule(demand, **terms)
        assert best.cost == pytest.approx(least)
        assert walk(demand, list(best.days), **terms) == pytest.approx(least)


def test_amounts_follow_from_fill_days_as_in_table_4():
    printed = price_schedule(BRODA, [0, 2, 4], visit_cost=6, holding=0.001)
    best = best_schedule(BRODA, visit_cost=6, holding=0.001)
    assert printed.amounts.tolist() == [15000, 0, 4000, 0, 10000]
    assert (best.days.tolist(), best.closing.sum()) == ([0, 1, 4], printed.closing.sum() / 2)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"capacity": 9500}, "day 5, because of the capacity"),
        ({"serviceable": [0, 1, 1, 1, 1]}, "day 1, because of the days without service"),
        ({"capacity": 14000, "min_gap": 2}, "day 2, because of the capacity.*min_gap 2"),
        (
            {"max_gap": 2, "serviceable": [1, 0, 0, 1, 1]},
            "day 3, because of the days without service.*max_gap 2",
        ),
        ({"min_gap": 3, "max_gap": 2}, "max_gap is 2"),
        ({"opening": 5e4, "capacity": 2e4}, "opening balance"),
    ],
)
def test_an_impossible_schedule_names_the_day_and_the_constraint(limits, message):
    with pytest.raises(ParameterError, match=message):
        best_schedule(BRODA, visit_cost=6, holding=0.001, **limits)
