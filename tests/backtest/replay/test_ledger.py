import itertools
from dataclasses import replace

import numpy as np
import pytest

from backtest.replay.evenings import run_evenings
from optimization.costs import Costs
from optimization.daily.fixed_cycle import FixedCycle
from optimization.daily.hindsight import Hindsight
from optimization.daily.ledger import CashState, ReplayDays
from optimization.daily.lookahead.policy import Lookahead
from optimization.daily.reorder_point import ReorderPoint
from optimization.daily.replanned import Schedule
from optimization.daily.top_up import TopUp
from optimization.limits import Limits
from optimization.loads.expected_cost import ExpectedCost
from optimization.policy import DailyPolicy, Past
from optimization.schedule import best_schedule

COSTS = Costs(holding=0.001 / 7, penalty=0.07, shortage=0.005, visit=0.35)
REACH, NO_LIMITS = 21, Limits()


def replay(
    policy, demand, draw, *, costs=COSTS, limits=NO_LIMITS, gap=0, opening=0.0, closed=(), history=None
):
    """`draw(day)` gives the paths known on that evening."""
    history = demand[:, :0] if history is None else history

    def outlook(day):
        paths = draw(day)
        return paths.mean(axis=1), lambda rows, days=None: paths[rows, :, :days]

    serviceable = ~np.isin(np.arange(demand.shape[1] + 30 * REACH) % 7, closed)
    known, seeds = np.ones(history.shape[1], dtype=bool), np.arange(len(demand))
    policy.start(Past(history, costs, limits, gap, known, seeds, None, None, rehearse=None))
    seen, state = np.hstack([history, demand]), CashState.of(np.full(len(demand), float(opening)), gap)
    return run_evenings(
        ReplayDays(demand, seen, len(known), state, np.append(known, serviceable), outlook), policy
    )


def gamma_world(seed, n_atms, n_days, n_paths=60):
    rng = np.random.default_rng(seed)
    paths = rng.gamma(6, 100 / 6, (n_atms, n_paths, REACH))
    return rng.gamma(6, 100 / 6, (n_atms, n_days)), lambda _: paths, rng.gamma(6, 100 / 6, (n_atms, 364))


def real_policies():
    return [
        FixedCycle(5, 0.2),
        Schedule(0.2),
        Schedule(0.2, "on_shortage"),
        ReorderPoint(60),
        Lookahead(),
        TopUp(ExpectedCost()),
    ]


@pytest.mark.parametrize("seed", range(12))
def test_cash_is_conserved_limits_hold_and_nothing_beats_hindsight(seed):
    rng = np.random.default_rng(seed)
    demand, draw, history = gamma_world(seed, 4, 35)
    demand[rng.random(demand.shape) < 0.1] = 0
    groups = [None, np.array(["a", "a", "b", "a"])][seed % 2]
    limits = Limits(
        rng.choice([np.inf, 450, 900], 4),
        [None, 50][seed // 2 % 2],
        rng.integers(1, 4),
        [None, 6][seed // 4 % 2],
        groups,
    )
    closed = [(), (5, 6)][seed % 3 == 0]
    world = {
        "costs": replace(COSTS, insurance=seed % 2 * 1e-4),
        "limits": limits,
        "gap": seed % 3,
        "opening": 300.0,
    }
    ledgers = [
        replay(p, demand, draw, closed=closed, history=history, **world)
        for p in (Hindsight(), *real_policies())
    ]
    for ledger in ledgers:
        np.testing.assert_allclose(
            ledger.opening + ledger.delivered - ledger.dispensed, ledger.closing, atol=1e-9
        )
        np.testing.assert_array_equal(
            ledger.opening, np.hstack([np.full((4, 1), 300), ledger.closing[:, :-1]])
        )
        np.testing.assert_allclose(ledger.dispensed, np.minimum(demand, ledger.opening + ledger.delivered))
        assert (ledger.opening + ledger.delivered <= limits.capacity[:, None] + 1e-6).all()
        assert not ledger.visits[:, np.isin(np.arange(35) % 7, closed) | (np.arange(35) < world["gap"])].any()
        assert not ledger.delivered[ledger.visits == 0].any()
    bound = ledgers[0].priced(world["costs"])["cost"].sum()
    for ledger in ledgers[1:]:
        gaps = np.concatenate([np.diff(np.flatnonzero(visits)) for visits in ledger.visits])
        assert limits.min_gap <= gaps.min() and gaps.max() <= (limits.max_gap or 99)
        assert not (limits.bundle and (ledger.delivered % limits.bundle).any())
        assert ledger.priced(world["costs"])["cost"].sum() > bound


class Scripted(DailyPolicy):
    def __init__(self, orders):
        self.orders = np.array(orders, dtype=float, ndmin=2)

    def order(self, evening):
        return self.orders[:, evening.day]


def nothing_known(n_atms):
    return lambda _: np.zeros((n_atms, 1, REACH))


def test_a_ledger_worked_by_hand():
    costs = Costs(holding=0.1, penalty=7, shortage=2, visit=5, insurance=0.01)
    ledger = replay(Scripted([100, 0, 0]), np.array([[30.0, 40, 70]]), nothing_known(1), gap=1, opening=20.0)
    assert (ledger.delivered.tolist(), ledger.closing.tolist()) == ([[0, 100, 0]], [[0, 60, 0]])
    np.testing.assert_allclose(ledger.priced(costs)["cost"], [[7 + 2 * 10, 5 + 1 + 6, 7 + 2 * 10]])


def test_a_group_pays_for_one_trip():
    limits = Limits(groups=np.array(["a", "a", "b"]))
    ledger = replay(Scripted([[5, 5], [5, 0], [5, 0]]), np.ones((3, 2)), nothing_known(3), limits=limits)
    assert ledger.trips.tolist() == [[0.5, 1], [0.5, 0], [1, 0]]


@pytest.mark.parametrize("seed", range(30))
def test_hindsight_equals_a_search_over_all_whole_deliveries(seed):
    rng = np.random.default_rng(seed)
    n_atms, capacity, opening = seed % 2 + 1, int(rng.integers(2, 6)), int(rng.integers(0, 3))
    demand = rng.integers(0, 4, (n_atms, 7)).astype(float)
    c = Costs(*rng.uniform(0, [0.5, 1, 2, 4, 0.3]))
    states = {(opening,) * n_atms: 0.0}
    for day, asked in enumerate(demand.T):
        reached = {}
        for held, so_far in states.items():
            for stock in itertools.product(
                *(range(have, have + 1 if day == 2 else capacity + 1) for have in held)
            ):
                left, short = np.maximum(stock - asked, 0), np.maximum(asked - stock, 0)
                cost = so_far + c.visit * (stock != held) + c.insurance * (sum(stock) - sum(held))
                cost += (c.holding * left + c.penalty * (short > 0) + c.shortage * short).sum()
                key = tuple(int(value) for value in left)
                reached[key] = min(cost, reached.get(key, np.inf))
        states = reached
    limits = Limits(capacity, groups=np.zeros(n_atms))
    ledger = replay(
        Hindsight(), demand, nothing_known(n_atms), costs=c, limits=limits, opening=opening, closed=[2]
    )
    assert ledger.priced(c)["cost"].sum() == pytest.approx(min(states.values()))


@pytest.mark.parametrize("policy", [Schedule(0.0), Schedule(0.0, "on_shortage"), Lookahead()])
def test_with_a_perfect_forecast_planning_policies_come_close_to_the_known_optimum(policy):
    future = np.random.default_rng(0).gamma(6, 100 / 6, (1, 200 + REACH))
    ledger = replay(
        policy, future[:, :200], lambda day: np.tile(future[:, None, day : day + REACH], (1, 30, 1))
    )
    best = best_schedule(future[0, :200], visit_cost=COSTS.visit, holding=COSTS.holding)
    assert ledger.priced(COSTS)["cost"].sum() == pytest.approx(best.cost, rel=0.05)


def test_lookahead_matches_the_tuned_s_s_rule_where_that_rule_is_optimal():
    demand, draw, history = gamma_world(1, 8, 250, n_paths=200)
    lookahead, classic = (
        replay(p, demand, draw, history=history).priced(COSTS)["cost"].sum()
        for p in (Lookahead(), ReorderPoint())
    )
    assert lookahead == pytest.approx(classic, rel=0.025)


def test_fixed_cycle_covers_the_days_until_service_is_possible_again():
    steady = lambda _: np.full((1, 1, REACH), 10.0)  # noqa: E731
    ledger = replay(FixedCycle(5, margin=0.0), np.full((1, 9), 10.0), steady, closed=(5, 6))
    assert ledger.delivered.tolist() == [[70, 0, 0, 0, 0, 0, 0, 70, 0]]
