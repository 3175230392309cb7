"""The day's step and price, which the ledger runs on arrays and the policies compiled on numbers."""

import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from numba import njit

from optimization.costs import Costs, rates_along
from optimization.daily.books import Books
from optimization.daily.compiled_day import cost_of_day
from optimization.daily.ledger import CashState, DepositDays, ReplayDays
from optimization.daily.order_up_to import rules_of, trial_of
from optimization.daily.rule_costs import rule_costs
from optimization.daily.terms import terms_of
from optimization.day_price import price, price_day, total
from optimization.day_step import settle, visit
from optimization.limits import Limits
from optimization.policy import Orders, Past, Served

COSTS = Costs(holding=0.01, penalty=7, shortage=2, visit=5, insurance=0.1)


def past_of(history, costs, limits, deposits=None):
    return Past(history, costs, limits, 0, np.ones(history.shape[1], bool), *[None] * 4, deposits)


def whole_day(terms, balance, bin, load, demand, deposits):
    arrival = visit(terms, balance, load, True)
    day = settle(terms, arrival.held + arrival.delivered, bin, demand, deposits)
    return day.closing, day.bin, total(price_day(terms, day, 1.0, arrival.delivered).bill)


compiled_day = njit(whole_day)


@pytest.mark.parametrize(
    ("limits", "given", "closing", "bin", "cost"),
    [
        # Only 70 fit, and 20 of the demand go unmet.
        ({}, (30, 0, 90, 120, 0), 0, 0, 5 + 7 + 7 + 2 * 20),
        ({"swap": True}, (30, 0, 90, 40, 0), 50, 0, 5 + 9 + 0.5),
        ({"min_balance": 25}, (30, 0, 0, 20, 0), 10, 0, 5 + 0.1 + 7 + 2 * 15),
        # The pick-up finds only 30, and 10 of the deposits are refused.
        ({"recycling": True}, (30, 0, -50, 20, 130), 100, 0, 5 + 3 + 1 + 7 + 2 * 10),
        ({"bin_capacity": 40}, (30, 10, 0, 20, 35), 10, 40, 5 + 0.5 + 7 + 2 * 5),
    ],
)
def test_days_with_known_costs_on_arrays_and_compiled(limits, given, closing, bin, cost):
    terms = terms_of(past_of(np.zeros((1, 0)), COSTS, Limits(100, **limits)))
    expected = pytest.approx([closing, bin, cost])
    assert np.ravel(whole_day(terms, *np.array(given, dtype=float)[:, None])) == expected
    assert list(compiled_day(terms.records()[0], *map(float, given))) == expected


def test_a_load_that_misses_by_rounding_is_no_stockout():
    record = terms_of(past_of(np.zeros((1, 0)), COSTS, Limits())).records()[0]
    cost = njit(lambda terms: cost_of_day(terms, settle(terms, 0.3, 0.0, 0.1 + 0.2, 0.0), 0.0))
    assert cost(record) == 0


def test_the_price_of_mean_quantities_is_the_mean_price():
    n_quantities = len(price.__defaults__)
    quantities = np.random.default_rng(0).gamma(1, 10, (n_quantities, 50))
    rates = rates_along(COSTS, quantities[0])
    assert total(price(rates, *quantities.mean(axis=1))) == pytest.approx(
        total(price(rates, *quantities)).mean()
    )
    assert total(price(rates)) == 0


def test_compiled_policies_see_every_cost_and_limit():
    record = terms_of(past_of(np.zeros((1, 0)), COSTS, Limits())).records()[0]
    declared = {field.name for field in (*fields(Costs), *fields(Limits))}
    assert declared - set(record.dtype.names) == {"groups", "stockout_risk", "cassettes"}


@pytest.mark.parametrize(
    "limits",
    [{}, {"swap": True}, {"min_balance": 150}, {"recycling": True}, {"recycling": True, "swap": True}],
    ids=str,
)
def test_a_rule_is_tuned_on_the_costs_that_the_ledger_counts(limits):
    limits = Limits(900, **limits)
    demand, deposits = np.random.default_rng(0).gamma(2, [[[50]], [[45]]], (2, 1, 200))
    if not limits.recycling:
        deposits = None
    mean = demand.mean()
    s = limits.min_balance + mean
    S = s + 3 * mean
    U = min(S + 2 * mean, 900)

    paid_in = None if deposits is None else DepositDays(deposits, deposits, None)
    opening = CashState.of(np.array([limits.min_balance + 2 * mean]), gap=0)
    books = Books(ReplayDays(demand, demand, 0, opening, np.ones(200, bool), None, 0, paid_in), limits)
    for _ in range(200):
        balance = books.tonight.balance
        visits = (balance <= s) | (limits.recycling & (balance >= U))
        books.place(Orders(np.where(limits.swap, S, S - balance), visits))
        books.settle_day(lambda stock, wanted, day: Served(np.minimum(stock, wanted)))
    priced = books.ledger().priced(COSTS, limits.min_balance)

    past = past_of(demand, COSTS, limits, deposits)
    trial = trial_of(past, np.array([0]), demand)
    rule = rules_of(np.array([1, 4, 2, 0, 0]))
    (counted,) = rule_costs(rule, trial, terms_of(past).records(), 1, None, np.zeros((0, 0)))
    assert priced["visit_cost"].sum() > 0
    assert counted == pytest.approx(priced["cost"].sum())


def test_weekly_policies_and_the_ledger_need_no_compiler():
    modules = "loads.expected_cost", "loads.rules", "cashboxes.policy", "daily.books", "daily.on_paths"
    imports = "; ".join(f"import optimization.{module}" for module in modules)
    code = f"import sys; sys.path = {sys.path!r}; {imports}; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
