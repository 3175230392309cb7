import random
import runpy
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from optimization.emergency import events
from optimization.emergency.customers import Customers
from optimization.emergency.model import Atm, OrderRule, Supply
from optimization.emergency.simulation import Simulator, simulate_orders
from optimization.errors import ParameterError

_REFERENCE = runpy.run_path(str(Path(__file__).with_name("simpy_atm.py")))
SimpyAtm, random_customers = _REFERENCE["SimpyAtm"], _REFERENCE["random_customers"]

HOURLY = [0] * 6 + [1, 2, 4, 4, 5, 6, 8, 8, 6, 5, 6, 8, 7, 5, 3, 2, 1, 0]
INSTANT = Supply(min_delay=0, max_delay=0, fixed=7)
ATM = Atm(
    capacity=4000,
    holding=0.002,
    regular=Supply(min_delay=24, max_delay=46, fixed=5, variable=0.001),
    emergency=Supply(min_delay=2, max_delay=10, fixed=12, variable=0.002),
    shortage=0.01,
    opening=2000,
)
CUSTOMERS = Customers.binomial([20, 35, 10], 60, 20, 6, hourly=HOURLY)
RULE = OrderRule(2500, 3400, 300, 1500)


def one_note_each(per_day):
    return Customers(per_day, [0, 1], 1)


def agrees(estimate, exact):
    """Within about four standard errors, of an interval that is narrow enough to mean something."""
    width = estimate.high - estimate.low
    return abs(estimate.mean - exact) <= width < 0.05 * exact


@pytest.mark.parametrize("seed", range(40))
def test_the_same_customers_give_the_same_totals_as_simpy(seed):
    rng, days = np.random.default_rng(seed), 20
    least, extra = rng.uniform(0.1, 30, 2), rng.uniform(0, 60, 2)
    atm = replace(
        ATM,
        regular=replace(ATM.regular, min_delay=least[0], max_delay=least[0] + extra[0]),
        emergency=replace(ATM.emergency, min_delay=least[1] / 4, max_delay=(least[1] + extra[1]) / 4),
        opening=20 * int(rng.integers(200)),
        first_review=rng.uniform(0, 30),
        overfill=True,
    )
    s, S = 20 * np.sort(rng.integers(300, size=2)) * (seed % 5 != 0)
    r, Q = 20 * rng.integers(100), 20 * rng.integers(200) * (seed % 4 != 0)
    rule = OrderRule(s, S, r, Q, rng.choice([5, 24, 31.5, 72]))
    simulator = Simulator(atm, CUSTOMERS, days)
    streams = simulator.draw(2, rng)
    totals = simulator.run(streams, simulator.levels(rule), rule.review_hours)[0]

    placed = Counter()

    def luck(kind, hour):
        key = (int(kind == "emergency"), int(hour // 24))
        placed[key] += 1
        return float(streams.delays[1][key][placed[key] - 1])

    second = slice(streams.first_in_hour[1, 0], None)
    arrivals = zip(streams.times[second], 20 * np.diff(streams.notes_before)[second], strict=True)
    expected = SimpyAtm(atm, rule, luck).run(arrivals, days)
    found = {
        "cost": simulator.daily_cost(totals)[1] * days,
        "customers": totals[1, events.ASKED],
        "cash": 20 * totals[1, events.ASKED_NOTES],
        "refused": totals[1, events.REFUSED],
        "refused cash": 20 * totals[1, events.REFUSED_NOTES],
        "regular": totals[1, events.ORDERS],
        "emergency": totals[1, events.ORDERS + 1],
        "returned": 20 * totals[1, events.RETURNED],
    }
    assert found == pytest.approx({name: expected[name] for name in found})


def test_simpy_with_its_own_random_numbers_agrees_on_average():
    rng, days = random.Random(0), 30
    runs = [
        SimpyAtm(ATM, RULE, lambda *_: rng.random()).run(
            random_customers(rng, [20, 35, 10], HOURLY, 6, 0.5, 20, days), days
        )
        for _ in range(150)
    ]
    found = simulate_orders(ATM, CUSTOMERS, RULE, days=days, replications=3000)
    samples = {
        "cost": [run["cost"] / days for run in runs],
        "regular_orders": [run["regular"] / days for run in runs],
        "emergency_orders": [run["emergency"] / days for run in runs],
        "service": [1 - run["refused"] / run["customers"] for run in runs],
        "cash_service": [1 - run["refused cash"] / run["cash"] for run in runs],
    }
    for name, sample in samples.items():
        assert getattr(found, name).mean == pytest.approx(np.mean(sample), abs=4 * stats.sem(sample)), name
    parts = found.to_frame().set_index("measure")["mean"].filter(like="_cost")
    assert len(parts) == 6 and parts.sum() == pytest.approx(found.cost.mean)


def test_instant_emergency_orders_follow_the_lot_size_formula():
    atm = Atm(capacity=100, holding=0.1, regular=INSTANT, emergency=INSTANT)
    found = simulate_orders(atm, one_note_each(12), OrderRule(0, 0, 3, 20), days=100, replications=100)
    assert agrees(found.stock, 3 + 21 / 2)
    assert agrees(found.cost, 0.1 * (3 + 21 / 2) + 7 * 12 / 20)
    assert found.service.mean == 1


def test_delayed_emergency_orders_follow_the_lost_sales_formula():
    """Hadley and Whitin: with Q > r, each cycle sells Q and loses E(lead-time demand − r)⁺."""
    atm = Atm(capacity=100, holding=0, regular=INSTANT, emergency=Supply(min_delay=6, max_delay=30, fixed=1))
    found = simulate_orders(atm, one_note_each(12), OrderRule(0, 0, 7, 15), days=200, replications=100)
    asked, means = np.arange(80), 12 * (np.arange(6, 30, 0.01) + 0.005) / 24
    lost = stats.poisson.pmf(asked, means[:, None]).mean(axis=0) @ np.maximum(asked - 7, 0)
    assert agrees(found.service, 15 / (15 + lost))
    assert agrees(found.emergency_orders, 12 / (15 + lost))


def test_instant_regular_orders_follow_the_newsvendor_formula():
    atm = Atm(capacity=100, holding=0, regular=INSTANT, emergency=INSTANT)
    found = simulate_orders(atm, one_note_each(5), OrderRule(9, 9, 0, 0, 48), days=200, replications=100)
    sold = stats.poisson(10).expect(lambda asked: np.minimum(asked, 9))
    assert agrees(found.service, sold / 10)
    assert found.regular_orders.mean == pytest.approx(0.5, abs=0.001)


def test_a_cycle_longer_than_the_run_still_pays_its_share_of_orders():
    atm = Atm(capacity=1000, holding=0, regular=INSTANT, emergency=INSTANT)
    for rule in (OrderRule(0, 0, 0, 500), OrderRule(20, 518, 0, 0)):
        found = simulate_orders(atm, one_note_each(4), rule, days=50, replications=12_000)
        assert agrees(found.cost, 7 * 4 / 500)


def test_intervals_cover_the_truth_about_95_times_in_100():
    atm = Atm(capacity=100, holding=0, regular=INSTANT, emergency=INSTANT, opening=9)
    truth = stats.poisson(10).expect(lambda asked: np.minimum(asked, 9)) / 10
    rule, customers = OrderRule(9, 9, 0, 0), one_note_each(10)
    found = [simulate_orders(atm, customers, rule, days=5, replications=20, seed=seed) for seed in range(300)]
    assert 0.90 < np.mean([run.service.low <= truth <= run.service.high for run in found]) < 0.99


def test_customers_follow_the_days_the_hours_and_the_notes():
    customers = Customers.binomial([30, 90], [40, 100], 20, 6, hourly=HOURLY)
    streams = Simulator(ATM, customers, 2).draw(2000, np.random.default_rng(0))
    notes, day = np.diff(streams.notes_before), streams.times // 24
    for number, (count, chance) in enumerate([(30, 2 / 6), (90, 5 / 6)]):
        expected = 2000 * count * stats.binom.pmf(np.arange(1, 7), 6, chance)
        assert np.all(
            np.abs(np.bincount(notes[day == number], minlength=7)[1:] - expected) < 4 * expected**0.5
        )
    by_hour = np.bincount(streams.times.astype(int) % 24, minlength=24)
    assert not by_hour[:6].any() and not by_hour[23]
    assert stats.chisquare(by_hour[6:23], customers.hourly[6:23] * by_hour.sum()).pvalue > 0.001
    assert stats.kstest(streams.times % 1, "uniform").pvalue > 0.001


def test_cycles_variation_and_a_dirichlet_widen_the_daily_total_as_they_should():
    def totals(customers):
        streams = Simulator(ATM, customers, 1).draw(20_000, np.random.default_rng(1))
        return np.diff(streams.notes_before[streams.first_in_hour[:, [0, -1]]])[:, 0]

    mixed = Customers([[10], [30]], [1, 2, 1], 1, variation=0.4)
    assert (totals(mixed).mean(), totals(mixed).std()) == pytest.approx((20, mixed.daily_sd), rel=0.03)
    # The chance p of two notes is Beta(2, 2): Var = C·E[notes²] + C²·Var(p).
    unsure = Customers(50, [0, 2, 2], 1, dirichlet=True)
    assert totals(unsure).var() == pytest.approx(50 * 2.5 + 50**2 * 0.05, rel=0.05)


def test_the_trajectory_keeps_its_books():
    path = simulate_orders(ATM, CUSTOMERS, OrderRule(1500, 2400, 100, 4000), replications=2).trajectory
    change = path["stock"].diff()
    assert set(path["event"]) == set(events.EVENTS)
    assert path["hour"].is_monotonic_increasing and path["stock"].between(0, 4000).all()
    assert change[path["event"] == "withdrawal"].between(-120, -20).all()
    assert (change[path["event"].str.contains("order|refusal")] == 0).all()
    assert (path["stock"][path["event"] == "emergency order"] <= 100).all()


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: OrderRule(50, 40, 0, 0), r"s \(50\) is above S \(40\)"),
        (lambda: OrderRule(0, 40, -1, 0), "r is -1"),
        (lambda: OrderRule(0, 40, 0, 0, 0), "review_hours"),
        (lambda: Supply(min_delay=9, max_delay=3, fixed=1), "min_delay.*max_delay"),
        (lambda: Supply(min_delay=1, max_delay=3, fixed=-1), "fixed"),
        (lambda: replace(ATM, holding=float("nan")), "holding"),
        (lambda: replace(ATM, opening=5000), "opening.*capacity"),
        (lambda: Customers.binomial(10, 200, 20, 6), "withdrawal.*max_notes"),
        (lambda: Customers.binomial([1, 2, 3], [20, 40], 20, 6), "3 days"),
        (lambda: Customers(10, [1], 20), "notes"),
        (lambda: Customers(0, [0, 1], 20), "per_day"),
        (lambda: Customers(10, [0, 1], 20, hourly=[1, 2]), "hourly"),
        (lambda: simulate_orders(ATM, CUSTOMERS, OrderRule(0, 5000, 0, 0)), "S .*capacity"),
        (lambda: simulate_orders(ATM, CUSTOMERS, OrderRule(0, 0, 4000, 20)), "r .*capacity"),
        (lambda: simulate_orders(ATM, CUSTOMERS, OrderRule(0, 0, 0, 30)), "Q is 30"),
        (lambda: simulate_orders(ATM, CUSTOMERS, RULE, replications=1), "replications"),
        (lambda: simulate_orders(ATM, one_note_each(1e6), RULE), "not an amount"),
    ],
)
def test_impossible_parameters_are_named(build, named):
    with pytest.raises(ParameterError, match=named):
        build()
