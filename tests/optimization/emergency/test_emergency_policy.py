from dataclasses import replace

import numpy as np
import pytest

from backtest.replay.evenings import run_evenings
from optimization.costs import Costs
from optimization.daily.ledger import CashState, ReplayDays
from optimization.daily.order_up_to import rules_of, trial_of
from optimization.daily.rule_costs import rule_costs
from optimization.emergency.policy import Emergency
from optimization.errors import ParameterError
from optimization.limits import Limits
from optimization.policy import Past

COSTS = Costs(holding=0.001, penalty=2, shortage=0.05, visit=1, insurance=0.0005)
ALL_DAY = [1.0] * 24


def replay(policy, demand, opening, *, history=None, limits=None, gap=0, closed=(), hourly=None, costs=COSTS):
    demand = np.atleast_2d(demand).astype(float)
    history = np.ones((len(demand), 7)) if history is None else history
    serviceable = np.ones(demand.shape[1] + gap + 1, dtype=bool)
    serviceable[list(closed)] = False
    was_open, seeds = np.ones(history.shape[1], dtype=bool), np.arange(len(demand))
    policy.start(Past(history, costs, limits or Limits(), gap, was_open, seeds, hourly, None, None))
    outlook = np.zeros((len(demand), gap + 1)), None
    state, service = CashState.of(np.full(len(demand), float(opening)), gap), np.append(was_open, serviceable)
    stage = ReplayDays(demand, np.hstack([history, demand]), len(was_open), state, service, lambda _: outlook)
    return run_evenings(stage, policy)


def only_emergency(r, Q, delay, **more):
    return Emergency(0, 0, r, Q, min_delay=delay, max_delay=delay, **{"hourly": ALL_DAY} | more)


def test_a_day_worked_by_hand():
    # At 10 an hour the stock is 20 at 08:00 and gone at 10:00; 200 arrive at 13:00, so 30 are lost.
    ledger = replay(only_emergency(20, 200, 5, price=3), [240], 100)
    assert (ledger.dispensed[0, 0], ledger.closing[0, 0]) == pytest.approx((210, 90))
    assert ledger.priced(COSTS)["visit_cost"][0, 0] == 3


def test_a_late_order_arrives_next_day_or_after_days_without_service():
    assert replay(only_emergency(20, 500, 6), [100, 0, 0], 100).delivered.tolist() == [[0, 500, 0]]
    assert replay(only_emergency(20, 500, 6), [100, 0, 0], 100, closed=[1]).delivered.tolist() == [
        [0, 0, 500]
    ]


def test_the_logged_hours_are_used_unless_others_are_given():
    morning = np.eye(24)[[6]]
    assert replay(only_emergency(20, 200, 5, hourly=None), [240], 100, hourly=morning).dispensed[
        0, 0
    ] == pytest.approx(100)
    assert replay(only_emergency(20, 200, 5), [240], 100, hourly=morning).dispensed[0, 0] == pytest.approx(
        210
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_day_matches_a_walk_through_its_seconds(seed):
    rng = np.random.default_rng(seed)
    hourly = rng.random(24) * (rng.random(24) < 0.7)
    r, Q, delay = rng.uniform(0, 80), rng.uniform(20, 200), rng.uniform(0, 6)
    policy = only_emergency(r, Q, delay, hourly=list(hourly))
    ledger = replay(policy, [500], 120, limits=Limits(capacity=150))
    stock, paid, due = 120.0, 0.0, None
    for second, wanted in enumerate(np.repeat(500 * hourly / hourly.sum() / 3600, 3600).tolist()):
        if due is None and stock <= r:
            due = second + delay * 3600
        if due is not None and second >= due:
            stock, due = min(stock + Q, 150), None
        paid, stock = paid + min(stock, wanted), max(stock - wanted, 0)
    assert (ledger.dispensed[0, 0], ledger.closing[0, 0]) == pytest.approx((paid, stock), abs=0.3)


def test_regular_orders_keep_to_the_review_period():
    ledger = replay(Emergency(100, 100, 0, 0, review_days=3), [10] * 8, 50)
    assert ledger.delivered.tolist() == [[50, 0, 0, 30, 0, 0, 30, 0]]


@pytest.mark.parametrize(
    ("gap", "review_days", "bundle"), [(0, 1, None), (2, 1, None), (0, 3, 40), (1, 1, 40)]
)
def test_tuning_counts_costs_as_the_ledger_does(gap, review_days, bundle):
    demand = np.random.default_rng(gap).gamma(2, 50, (1, 200))
    policy, mean = Emergency(250, 600, 40, 180, review_days, min_delay=7, max_delay=7), demand.mean()
    ledger = replay(policy, demand, mean * (gap + 2), limits=Limits(700, bundle), gap=gap, history=demand)
    trial, in_days = trial_of(policy.past_, np.array([0]), demand), np.array([250, 600, 0, 40, 180]) / mean
    in_days[:2] -= gap
    luck = np.zeros((200, 12))
    counted = rule_costs(rules_of(in_days), trial, policy.records_, review_days, policy.dispatch_, luck)
    assert counted[0] == pytest.approx(ledger.priced(COSTS)["cost"].sum())


def test_the_tuned_rule_ignores_the_currency_and_the_future():
    history, demand = np.random.default_rng(0).gamma(2, 50, (2, 3, 100))
    history[2] = np.nan
    plain = replay(Emergency(), demand, 300, history=history)
    in_cents = replace(COSTS, penalty=COSTS.penalty * 128, visit=COSTS.visit * 128)
    scaled = replay(Emergency(), demand * 128, 300 * 128, history=history * 128, costs=in_cents)
    assert scaled.delivered == pytest.approx(128 * plain.delivered)
    later = replay(Emergency(), np.where(np.arange(100) < 70, demand, 999), 300, history=history)
    assert np.array_equal(later.delivered[:, :70], plain.delivered[:, :70])
    assert (plain.dispensed.sum(axis=1) > 0.9 * demand.sum(axis=1)).all()


def test_deliveries_keep_to_capacity_and_bundles():
    history, demand = np.random.default_rng(1).gamma(2, 50, (2, 2, 60))
    ledger = replay(Emergency(price=1), demand, 200, history=history, limits=Limits(260, bundle=50))
    assert ledger.closing.max() <= 260 and not (ledger.delivered % 50).any()
    assert ledger.visits.max() > 1


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"s": 1}, "all four"),
        ({"s": 9, "S": 5, "r": 0, "Q": 0}, "above S"),
        ({"min_delay": 11}, "min_delay"),
        ({"price": -1}, "price"),
        ({"hourly": [1]}, "hourly"),
    ],
)
def test_impossible_parameters_are_named(wrong, named):
    with pytest.raises(ParameterError, match=named):
        Emergency(**wrong)
