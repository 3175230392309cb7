"""The emergency-order simulation against SimPy, and its search against trying every rule.

Run: python benchmarks/emergency.py
"""

import itertools
import random
import runpy
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cashcast.config.emergency import EXAMPLE, EmergencyConfig
from optimization.emergency.customers import Customers
from optimization.emergency.model import Atm, OrderRule, Supply
from optimization.emergency.search import best_order_rule
from optimization.emergency.simulation import Simulator, service_sample
from optimization.emergency.streams import Streams

REFERENCE = runpy.run_path(str(Path(__file__).parents[1] / "tests/optimization/emergency/simpy_atm.py"))
DAYS = 364


def per_second(work: Callable[[], float]) -> float:
    """Customers for each second of processor time, after one call that compiles."""
    work()
    customers, start = 0.0, time.process_time()
    while (spent := time.process_time() - start) < 2:
        customers += work()
    return customers / spent


def speed() -> None:
    config = EmergencyConfig.model_validate(EXAMPLE)
    atm, demand = replace(config.build_atm(), opening=60_000), config.demand
    customers = demand.model_copy(update={"variation": None}).typed_customers()
    rule, rng, python_rng = (
        OrderRule(50_000, 64_000, 11_000, 21_000, 48),
        np.random.default_rng(0),
        random.Random(0),
    )
    simulator = Simulator(atm, customers, DAYS)
    levels, drawn = simulator.levels(rule), simulator.draw(20, rng)
    count = drawn.first_in_hour[0, -1]
    listed = list(
        zip(drawn.times[:count].tolist(), (20 * np.diff(drawn.notes_before)[:count]).tolist(), strict=True)
    )

    def simpy(arrivals: object) -> float:
        return REFERENCE["SimpyAtm"](atm, rule, lambda *_: python_rng.random()).run(arrivals, DAYS)[
            "customers"
        ]

    def compiled(streams: Streams) -> float:
        simulator.run(streams, levels, rule.review_hours)
        return len(streams.times)

    def simpy_drawing() -> float:
        sizes = (demand.max_notes, demand.withdrawal[0] / demand.note / demand.max_notes, demand.note)
        return simpy(REFERENCE["random_customers"](python_rng, demand.customers, demand.hourly, *sizes, DAYS))

    cases = {
        "customers already drawn, as in a search": (lambda: compiled(drawn), lambda: simpy(listed)),
        "drawing the customers too": (lambda: sum(map(compiled, simulator.batches(20, rng))), simpy_drawing),
    }
    for name, (ours, theirs) in cases.items():
        fast, slow = per_second(ours), per_second(theirs)
        print(f"{name}: {fast / 1e6:,.0f} million a second, SimPy {slow / 1e6:.2f}; {fast / slow:,.0f} times")


def search_quality(holding: float, review_hours: float, service: float = 0.98, capacity: int = 30) -> None:
    """Every rule is screened, and the 1,000 most hopeful share one large sample with the search's rules."""
    atm = Atm(
        capacity=capacity,
        holding=holding,
        regular=Supply(min_delay=6, max_delay=18, fixed=0.5),
        emergency=Supply(min_delay=2, max_delay=6, fixed=2),
    )
    customers = Customers(8, [0, 2, 1], 1, variation=0.3)
    simulator, notes = Simulator(atm, customers, DAYS), range(capacity + 1)
    regular = [(s, S) for s, S in itertools.product(notes, notes) if s <= S]
    emergency = [(0, 0), *itertools.product(notes[:-1], notes[1:])]
    grid = np.array([(*first, *second) for first, second in itertools.product(regular, emergency)])

    def score(rules: np.ndarray, replications: int, seed: int) -> np.ndarray:
        streams = simulator.draw(replications, np.random.default_rng(seed))
        return np.array(
            [
                (simulator.daily_cost(totals).mean(), service_sample(totals, "customers").mean())
                for part in np.array_split(rules, len(rules) // 50)
                for totals in simulator.run(streams, part, review_hours)
            ]
        ).T

    hopeful = grid
    for replications, slack, kept in ((2, 0.015, 30_000), (30, 0.003, 1000)):
        costs, served = score(hopeful, replications, 1000 + replications)
        hopeful = hopeful[np.argsort(np.where(served >= service - slack, costs, np.inf))[:kept]]
    found = [
        best_order_rule(atm, customers, service, review_hours=review_hours, seed=seed) for seed in range(5)
    ]
    costs, served = score(np.vstack([[simulator.levels(each.rule) for each in found], hopeful]), 1000, 999)
    best = np.argmin(np.where(served >= service, costs, np.inf)[len(found) :])
    least = costs[len(found) + best]
    print(f"\nBest of {len(grid):,} rules: s, S, r, Q = {hopeful[best]}, cost {least:.4f}")
    for seed, each in enumerate(found):
        print(
            f"search with seed {seed}: {simulator.levels(each.rule)}, "
            f"{costs[seed] / least - 1:+.2%}, service {served[seed]:.4f} (target {service})"
        )


if __name__ == "__main__":
    speed()
    search_quality(holding=0.01, review_hours=48)
    search_quality(holding=0.15, review_hours=24)
