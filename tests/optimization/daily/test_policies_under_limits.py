"""The daily policies in small synthetic worlds, where the forecast is the true distribution."""

import itertools
from functools import cache

import numpy as np
import pytest

from backtest.replay.evenings import run_evenings
from backtest.replay.step import tonights_orders
from optimization.costs import Costs
from optimization.daily.fixed_cycle import FixedCycle
from optimization.daily.ledger import CashState, ReplayDays
from optimization.daily.lookahead.policy import Lookahead
from optimization.daily.reorder_point import ReorderPoint
from optimization.daily.replanned import Schedule
from optimization.limits import Limits
from optimization.policy import Evening, Past

REACH, LEAD_IN = 21, 364


def service(closed, days):
    return ~np.isin(np.arange(days + 600) % 7, closed)


class SmallWorld:
    """Whole units of cash, so that all states can be listed: balances, last visit and the order due."""

    def __init__(self, seed, n_atms=1):
        rng = np.random.default_rng(seed)
        self.n_atms, self.gap = n_atms, int(n_atms == 1 and seed % 3 == 2)
        self.costs = Costs(
            0.1, rng.choice([0, 2]), rng.uniform(1.5, 4), rng.uniform(1, 4), rng.choice([0, 0.1])
        )
        least = int(rng.choice([1, 1, 2, 3]))
        most = [None, least + 3][rng.integers(2)]
        groups = np.zeros(n_atms) if n_atms > 1 else None
        self.limits = Limits(
            int(rng.choice([6, 8, 12] if n_atms == 1 else [5, 6])), rng.choice([1, 1, 2]), least, most, groups
        )
        self.closed = [(), (6,), (5, 6)][rng.integers(3)]
        # Each weekday's demand is one of four values, with equal chances.
        self.values = np.sort(rng.integers(0, 4 if n_atms == 1 else 3, (n_atms, 7, 4)), axis=2) + np.array(
            [0, 0, 0, 1]
        )
        self.service = service(self.closed, 100)

    def choices(self, day, stocks, since, due):
        """Every order that keeps to the limits, where None is no visit."""
        limits, arrival = self.limits, day + self.gap
        if not self.service[arrival] or since < limits.min_gap:
            return [None]
        mean = self.values[:, day % 7].mean(axis=1) * self.gap
        rooms = limits.capacity - np.maximum(np.minimum(np.add(stocks, due or 0), limits.capacity) - mean, 0)
        loads = itertools.product(*(range(0, int(room) + 1, limits.bundle) for room in rooms))
        wait = 1 + self.service[arrival + 1 :].argmax()
        return [*loads, None] if since + wait <= (limits.max_gap or 99) else list(loads)

    def lookahead(self, day, stocks, since, due):
        policy, paths = Lookahead(), self.paths(day)
        policy.start(Past(np.zeros((self.n_atms, 0)), self.costs, self.limits, self.gap, *[None] * 5))
        pending, history = np.full((self.n_atms, self.gap), due or 0.0), np.zeros((self.n_atms, day))
        state = np.array(stocks, dtype=float), pending, np.full(self.n_atms, since), self.service, history
        evening = Evening(
            0, day, *state, paths.mean(axis=1), lambda atms, days=None: paths[atms, :, :days], self.limits
        )
        loads, visits = tonights_orders(policy, evening)
        return [tuple(int(load) for load in loads) if visits.any() else None]

    @cache  # noqa: B019
    def paths(self, day):
        rng, weekdays = np.random.default_rng(day), (day + np.arange(REACH + self.gap)) % 7
        return rng.permuted(np.tile(self.values[:, weekdays], 64), axis=2).transpose(0, 2, 1).astype(float)

    def weekly_cost(self, choices):
        """The exact long-run expectation, with the best of `choices` in each state."""
        costs, limits, choices = self.costs, self.limits, cache(choices)

        @cache
        def outcomes(weekday, stocks, loads):
            room = (limits.capacity - np.array(stocks)) // limits.bundle * limits.bundle
            added = np.minimum(loads or 0, room)
            left = stocks + added - np.array(list(itertools.product(*self.values[:, weekday])))
            short, left = np.maximum(-left, 0), np.maximum(left, 0)
            cost = (
                (costs.holding * left + costs.penalty * (short > 0) + costs.shortage * short)
                .sum(axis=1)
                .mean()
            )
            return cost + costs.visit * (loads is not None) + costs.insurance * added.sum(), list(
                map(tuple, left.tolist())
            )

        @cache
        def to_go(days, day, stocks, since, due):
            def value(order):
                cost, lefts = outcomes(day, stocks, due if self.gap else order)
                age = 1 if order is not None else min(since + 1, limits.max_gap or limits.min_gap)
                rest = [
                    to_go(days - 1, (day + 1) % 7, left, age, order if self.gap else None) for left in lefts
                ]
                return cost + sum(rest) / len(rest)

            return min(map(value, choices(day, stocks, since, due))) if days else 0.0

        start = (0, (0,) * self.n_atms, limits.min_gap, None)
        return (to_go(112, *start) - to_go(28, *start)) / 12


@pytest.mark.parametrize(
    ("seed", "n_atms"), [*((seed, 1) for seed in range(12)), *((seed, 2) for seed in (1, 2, 5))]
)
def test_lookahead_is_near_the_optimum_over_all_states(seed, n_atms):
    world = SmallWorld(seed, n_atms)
    assert (
        0.995
        <= world.weekly_cost(world.lookahead) / world.weekly_cost(world.choices)
        <= (1.01, 1.02)[n_atms - 1]
    )


def replay(policy, seed, costs, limits, gap, closed, n_atms=12, n_days=364):
    """Gamma demand with a weekly pattern, after a year of the same."""
    rng = np.random.default_rng(seed)
    means = rng.uniform(70, 130, (n_atms, 1)) * np.array([1.0, 0.9, 0.95, 1.1, 1.5, 0.95, 0.6])
    demand = rng.gamma(9, 1 / 9, (n_atms, LEAD_IN + n_days)) * np.tile(means, LEAD_IN // 7 + n_days // 7)
    noise, open_days = rng.gamma(9, 1 / 9, (n_atms, 256, 2 * REACH)), service(closed, demand.shape[1])

    def outlook(day):
        mean = means[:, (day + np.arange(REACH + gap)) % 7]
        return mean, lambda atms, days=None: (
            noise[atms][:, :, day % 19 :][:, :, : REACH + gap] * mean[atms, None]
        )[:, :, :days]

    policy.start(
        Past(
            demand[:, :LEAD_IN], costs, limits, gap, open_days[:LEAD_IN], np.arange(n_atms), None, None, None
        )
    )
    opening = CashState.of(np.minimum(np.full(n_atms, 100.0 * (gap + 3.5)), limits.capacity), gap)
    return run_evenings(ReplayDays(demand[:, LEAD_IN:], demand, LEAD_IN, opening, open_days, outlook), policy)


def random_terms(seed):
    rng = np.random.default_rng(seed)
    least, groups = (
        int(rng.choice([1, 1, 3, 7])),
        [None, None, np.arange(12) // 2, np.arange(12) // 6][rng.integers(4)],
    )
    costs = Costs(0.001 / 7, rng.choice([0.07, 1]), 0.005, rng.choice([0.1, 0.35, 1]), rng.choice([0, 1e-4]))
    limits = Limits(
        rng.choice([np.inf, 400, 650, 1000]),
        [None, None, 50, 200][rng.integers(4)],
        least,
        [None, least + 2, least + 6][rng.integers(3)],
        groups,
        [None, None, 0.03][rng.integers(3)],
    )
    return costs, limits, int(rng.integers(3)), [(), (6,), (5, 6)][rng.integers(3)]


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 3)) for seed in range(16)]
)
def test_on_random_limits_all_policies_keep_to_them_and_lookahead_is_at_most_2_percent_dearer(seed):
    terms = costs, limits, _, closed = random_terms(seed)
    others = [
        ReorderPoint(),
        *(kind(margin=margin) for kind in (Schedule, FixedCycle) for margin in (0.1, 0.3)),
    ]
    ledgers = [replay(policy, seed, *terms) for policy in (Lookahead(), *others)]
    for ledger in ledgers:
        gaps = np.concatenate([np.diff(np.flatnonzero(visits)) for visits in ledger.visits])
        assert (limits.min_gap <= gaps).all() and (gaps <= (limits.max_gap or 999)).all()
        assert (ledger.opening + ledger.delivered <= limits.capacity + 1e-6).all()
        assert not ledger.visits[:, ~service(closed, 0)[:364]].any()
        assert not (limits.bundle and (ledger.delivered % limits.bundle).any())
    ours, *theirs = (ledger.priced(costs)["cost"].sum() for ledger in ledgers)
    assert ours <= 1.02 * min(theirs)


@pytest.mark.parametrize("groups", [None, np.arange(12) // 3])
@pytest.mark.slow
def test_a_floor_on_service_holds_for_every_policy_and_costs_lookahead_least(groups):
    costs = Costs(0.001 / 7, 0, 0.0006, 0.35)
    policies = (Lookahead(), Schedule(0.0), FixedCycle(margin=0.0), ReorderPoint())
    free = replay(Lookahead(), 0, costs, Limits(groups=groups), 1, (6,)).priced(costs)
    held = [
        replay(p, 0, costs, Limits(groups=groups, stockout_risk=0.02), 1, (6,)).priced(costs)
        for p in policies
    ]
    assert (free["unmet"] > 0).mean() > 0.05 and all((one["unmet"] > 0).mean() <= 0.02 for one in held)
    assert free["cost"].sum() < held[0]["cost"].sum() <= 1.01 * min(one["cost"].sum() for one in held)
