"""Swaps, minimum balances, recyclers and bins against a search over all whole amounts."""

import itertools

import numpy as np
import pytest

from backtest.replay.evenings import run_evenings
from optimization.costs import Costs
from optimization.daily.hindsight import Hindsight
from optimization.daily.ledger import CashState, DepositDays, ReplayDays
from optimization.daily.lookahead.policy import Lookahead
from optimization.limits import Limits
from optimization.policy import Past

KINDS = {
    "minimum": {},
    "swap": {"swap": True},
    "recycler": {"recycling": True},
    "swapped recycler": {"swap": True, "recycling": True},
    "bin": {"bin_capacity": 5},
    "swapped with a bin": {"swap": True, "bin_capacity": 5},
}
REACH = 14


def known(values):
    """The forecast of days that are certain, and go on as their last week."""
    values = np.hstack([values, np.tile(values[:, -7:], 3)])

    def on(day):
        ahead = values[:, day : day + REACH]
        return ahead, lambda rows, days=None: ahead[rows, None, :days].repeat(4, axis=1)

    return on


def replay(policy, demand, deposits, costs, limits, opening, closed):
    past, service = demand[:, :0], ~np.isin(np.arange(700) % 7, closed)
    paid_in = None if deposits is None else DepositDays(deposits, deposits, known(deposits))
    policy.start(Past(past, costs, limits, 0, *[None] * 5, None if deposits is None else past))
    state = CashState.of(np.full(len(demand), float(opening)), 0)
    return run_evenings(ReplayDays(demand, demand, 0, state, service, known(demand), 0, paid_in), policy)


def least_cost(demand, deposits, c, limits, opening, closed):
    """Of one trip's ATMs."""
    capacity, floor = int(limits.capacity), limits.min_balance
    fixed, rate = (c.penalty, c.shortage) if np.isnan(c.breach) else (c.breach, 0)

    def choices(cash, bin, out, paid_in, is_open):
        levels = range(0 if limits.swap or limits.recycling else cash, capacity + 1) if is_open else ()
        for level, visited in [(cash, False), *((level, True) for level in levels)]:
            cost = c.insurance * (level if limits.swap else abs(level - cash)) * visited
            left, in_bin = (
                level - out + paid_in * limits.recycling,
                bin * (not visited) + paid_in * (not limits.recycling),
            )
            for lost in (-left, left - capacity, in_bin - limits.bin_capacity):
                cost += (c.penalty + c.shortage * lost) if lost > 0 else 0
            left, in_bin = min(max(left, 0), capacity), min(in_bin, limits.bin_capacity)
            cost += c.holding * (left + in_bin) + (fixed + rate * (floor - left)) * (left < floor)
            yield (int(left), int(in_bin)), cost, visited

    states = {((opening, 0),) * len(demand): 0.0}
    for day, flows in enumerate(zip(demand.T, (0 * demand if deposits is None else deposits).T, strict=True)):
        reached = {}
        for state, so_far in states.items():
            each = (
                choices(*own, *flow, day % 7 not in closed) for own, *flow in zip(state, *flows, strict=True)
            )
            for chosen in itertools.product(*each):
                after, costs, visits = zip(*chosen, strict=True)
                reached[after] = min(reached.get(after, np.inf), so_far + sum(costs) + c.visit * any(visits))
        states = reached
    return min(states.values())


def draw(kind, seed, n_atms=1):
    rng = np.random.default_rng(seed)
    demand, deposits = rng.integers(0, 4, (2, n_atms, 9)).astype(float)
    costs = Costs(*rng.uniform(0, [0.3, 1, 2, 3, 0.3]), breach=rng.choice([np.nan, 0.7]))
    groups = np.zeros(n_atms)
    limits = Limits(
        int(rng.integers(3, 7)), min_balance=rng.integers(kind == "minimum", 3), groups=groups, **KINDS[kind]
    )
    return (
        demand,
        None if kind in ("minimum", "swap") else deposits,
        costs,
        limits,
        int(rng.integers(4)),
        [2, 5],
    )


def cost_of(policy, case):
    return replay(policy, *case).priced(case[2], case[3].min_balance)["cost"].sum()


@pytest.mark.parametrize("kind", KINDS)
def test_hindsight_is_the_least_cost(kind):
    for seed in range(40):
        case = draw(kind, seed)
        assert cost_of(Hindsight(), case) == pytest.approx(least_cost(*case)), seed


@pytest.mark.parametrize("kind", ["minimum", "swap", "recycler"])
def test_hindsight_stays_a_close_bound_for_a_group(kind):
    cases = [draw(kind, seed, n_atms=2) for seed in range(6)]
    ratios = np.array([cost_of(Hindsight(), case) / least_cost(*case) for case in cases])
    assert ratios.max() < 1 + 1e-9 and ratios.mean() > 0.9


@pytest.mark.parametrize("n_atms", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_lookahead_is_near_the_least_cost_where_all_is_certain(kind, n_atms):
    ours, least = 0, 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        week = rng.integers(0, [[[5]], [[3 + 2 * (seed % 3) * ("recycler" in kind)]]], (2, 1, 7)).astype(
            float
        )
        demand, deposits = np.tile(week, (n_atms, 12))
        costs = Costs(0.04, 2, 1, 1.5 * n_atms, 0.05)
        terms = KINDS[kind] | ({"bin_capacity": 9} if "bin" in kind else {})
        limits = Limits(20, 1, min_balance=3, groups=np.zeros(n_atms), **terms)
        deposits = None if kind in ("minimum", "swap") else deposits
        ours += cost_of(Lookahead(), (demand, deposits, costs, limits, 8, [6]))
        # ATMs that are alike in every way are best served alike.
        one = demand[:1], None if deposits is None else deposits[:1], Costs(0.04, 2, 1, 1.5, 0.05)
        least += n_atms * least_cost(*one, limits, 8, [6])
    # Only the search knows that the days end.
    assert 1 <= ours / least < 1.05, ours / least
