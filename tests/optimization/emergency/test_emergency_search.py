import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from optimization.emergency.customers import Customers
from optimization.emergency.model import Atm, Supply
from optimization.emergency.search import best_order_rule
from optimization.emergency.simulation import Simulator, service_sample, simulate_orders
from optimization.errors import ParameterError

ATM = Atm(
    capacity=14,
    holding=0.02,
    regular=Supply(min_delay=6, max_delay=18, fixed=0.5),
    emergency=Supply(min_delay=2, max_delay=6, fixed=2),
)
CUSTOMERS = Customers(4, [0, 2, 1], 1)
QUICK = {"days": 56, "replications": 200}


def test_the_search_comes_close_to_trying_every_rule():
    found = best_order_rule(ATM, CUSTOMERS, 0.97, review_hours=48, days=112, replications=400)
    simulator = Simulator(ATM, CUSTOMERS, 112)
    rules = np.array(
        [rule for rule in itertools.product(range(15), repeat=4) if rule[0] <= rule[1] and rule[2] < 8]
    )

    def scored(rules, replications):
        totals = simulator.run(simulator.draw(replications, np.random.default_rng(99)), rules, 48)
        served = np.array([service_sample(own, "customers").mean() for own in totals])
        return np.array([simulator.daily_cost(own).mean() for own in totals]), served

    costs, served = scored(rules, 8)
    hopeful = rules[np.argsort(np.where(served > 0.96, costs, np.inf))[:400]]
    costs, served = scored(np.vstack([hopeful, simulator.levels(found.rule)]), 400)
    assert costs[-1] <= 1.02 * costs[served >= 0.97].min()
    assert found.rule.S > 0 and found.rule.Q > 0
    assert found.best.cost.mean < found.start.cost.mean


def test_it_finds_the_economic_lot():
    instant = Supply(min_delay=0, max_delay=0, fixed=10)
    atm = Atm(capacity=1e9, holding=0.01, regular=replace(instant, fixed=1e4), emergency=instant)
    found = best_order_rule(atm, Customers(20, [0, 1], 1), 0.9999, days=728, replications=40)
    assert (found.rule.S, found.rule.r) == (0, 0)
    assert found.best.cost.mean == pytest.approx((2 * 10 * 20 * 0.01) ** 0.5, rel=0.02)


def test_it_finds_the_least_stock_that_meets_the_level():
    free = Supply(min_delay=0, max_delay=0, fixed=0)
    atm = Atm(capacity=60, holding=1, regular=free, emergency=replace(free, fixed=1e6))
    fill_rates = [stats.poisson(10).expect(lambda asked, S=S: np.minimum(asked, S)) / 10 for S in range(30)]
    found = best_order_rule(atm, Customers(10, [0, 1], 1), 0.975, **QUICK)
    assert (np.searchsorted(fill_rates, 0.975), 0) == (found.rule.S, found.rule.Q)


@pytest.mark.parametrize(("seed", "by"), [(0, "customers"), (1, "cash"), (2, "cash")])
def test_the_winner_keeps_its_service_and_cost_on_other_replications(seed, by):
    customers = Customers.binomial(6, 3, 1, 6, variation=0.3)
    atm = replace(ATM, capacity=90)
    found = best_order_rule(atm, customers, 0.98, service_by=by, seed=seed, **QUICK)
    again = simulate_orders(atm, customers, found.rule, days=56, replications=4000, seed=77)
    assert found.best.served(by).mean >= 0.98 and 0.98 <= again.served(by).high < 0.99
    assert found.best.cost.mean == pytest.approx(again.cost.mean, rel=0.02)


def test_the_review_period_is_chosen_and_a_seed_repeats_the_search():
    both = best_order_rule(ATM, CUSTOMERS, 0.95, review_hours=[240, 24], **QUICK)
    rare, again = (best_order_rule(ATM, CUSTOMERS, 0.95, review_hours=240, **QUICK) for _ in range(2))
    assert both.rule.review_hours == 24 and both.best.cost.high < rare.best.cost.low
    assert (again.rule, again.best.cost) == (rare.rule, rare.best.cost)


def test_overfill_lets_a_small_atm_order_ahead():
    slow = replace(ATM, regular=Supply(min_delay=60, max_delay=66, fixed=0.1))
    within, beyond = (
        best_order_rule(atm, CUSTOMERS, 0.95, **QUICK) for atm in (slow, replace(slow, overfill=True))
    )
    assert within.rule.S <= 14 < beyond.rule.S
    assert beyond.best.cost.high < within.best.cost.low


def test_a_level_that_cannot_be_met_is_refused():
    with pytest.raises(ParameterError, match=r"No rule was found.*0\.999.*capacity"):
        best_order_rule(replace(ATM, capacity=2), CUSTOMERS, 0.999, **QUICK)


@pytest.mark.parametrize(
    "wrong", [{"service": 1}, {"service": 95}, {"service_by": "notes"}, {"review_hours": []}, {"seed": -1}]
)
def test_impossible_searches_are_named(wrong):
    with pytest.raises(ParameterError, match=next(iter(wrong))):
        best_order_rule(ATM, CUSTOMERS, **{"service": 0.9} | wrong)
