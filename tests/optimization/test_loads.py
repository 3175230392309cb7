import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from optimization.costs import Costs
from optimization.demand import LEVELS, Demand
from optimization.errors import ParameterError
from optimization.limits import Limits
from optimization.loads.expected_cost import ExpectedCost
from optimization.loads.rules import Mean, Robust, UpperBound, robust_load
from optimization.loads.service_level import ServiceLevel


def demand_of(*distributions):
    def column(values):
        return np.array(values, dtype=float)[:, None]

    parts = (
        column([d.mean() for d in distributions]),
        *(column([d.ppf(p) for d in distributions]) for p in (0.025, 0.975)),
    )
    return Demand(*parts, np.array([d.ppf(LEVELS) for d in distributions])[:, None])


def test_cost_follows_equation_1_and_leaves_unobserved_periods_unscored():
    outcome = Costs(0.001, 10, 0.005).settle(
        np.array([900.0, 1000, 1200, 5]), np.array([1000, 1000, 1000, np.nan])
    )
    np.testing.assert_allclose(outcome.cost, [10.5, 0, 0.2, np.nan])
    np.testing.assert_allclose(outcome.penalty_cost, [10, 0, 0, np.nan])


def test_robust_gives_the_papers_example():
    assert robust_load(np.array([3.0]), np.array([5.0]), Costs(0.3, 1, 0.1)) == 5


@pytest.mark.parametrize("seed", range(25))
def test_robust_solves_linear_program_3(seed):
    c, g, h, lower, width = np.random.default_rng(seed).uniform(0.01, [1, 1, 5, 50, 40])
    upper = lower + width
    solved = linprog(
        [0, 1], [[c, -1], [-g, -1]], [c * lower, -h - g * upper], bounds=[(lower, upper), (0, None)]
    )
    assert robust_load(np.array([lower]), np.array([upper]), Costs(c, h, g)) == pytest.approx(solved.x[0])


def test_rules_round_up_to_bundles_within_each_atms_capacity():
    demand, limits = demand_of(*[stats.norm(1000, 100)] * 2), Limits(np.array([5000, 1130]), bundle=50)
    assert UpperBound().loads(demand, Costs(), limits).ravel().tolist() == [1200, 1100]
    assert Mean(margin=0.21).loads(demand, Costs(), limits).ravel().tolist() == [1250, 1100]
    assert Mean().loads(demand, Costs(), limits).ravel().tolist() == [1000, 1000]
    assert Robust().loads(demand, Costs(), limits).ravel().tolist() == [1150, 1100]


def test_without_a_penalty_expected_cost_is_the_newsvendor_quantile():
    gamma = stats.gamma(4, scale=250)
    assert ExpectedCost().loads(demand_of(gamma), Costs(0.001, 0, 0.005), Limits()) == pytest.approx(
        gamma.ppf(5 / 6), rel=1e-3
    )


@pytest.mark.parametrize("seed", range(20))
def test_expected_cost_finds_the_global_minimum_for_two_humps(seed):
    rng = np.random.default_rng(seed)
    payday = rng.random(20_000) < rng.uniform(0.05, 0.5)
    draws = np.where(payday, rng.normal(300, 10, payday.size), rng.normal(100, 10, payday.size))
    costs = Costs(0.001, rng.uniform(0, 1.5), rng.uniform(0, 0.005))
    limits = Limits(rng.choice([np.inf, 305, 200]), bundle=[None, 20][seed % 2])
    load = ExpectedCost().loads(Demand.from_samples(draws[None, None]), costs, limits).item()
    grid = np.arange(0, min(limits.capacity, 380) + 1, limits.bundle or 2)
    assert load <= limits.capacity and load % (limits.bundle or load) == 0
    least = min(costs.settle(x + 0 * draws, draws).cost.mean() for x in grid)
    # Between the humps, the mass of one step of the quantile grid is spread over the gap.
    resolution = np.diff(LEVELS).max() * costs.penalty / 2
    assert costs.settle(load + 0 * draws, draws).cost.mean() <= 1.002 * least + resolution


def test_certain_demand_is_loaded_exactly():
    demand = Demand.from_samples(np.full((1, 1, 50), 700.0))
    load = ExpectedCost().loads(demand, Costs(penalty=1), Limits())
    assert (load, demand.risk(load), demand.expected_cost(load, Costs(penalty=1))) == (700, 0, 0)


def test_risk_and_expected_cost_match_the_normal_closed_form():
    demand, load, z = demand_of(stats.norm(1000, 100)), np.array([[1080.0]]), 0.8
    unmet = 100 * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    assert demand.risk(load) == pytest.approx(stats.norm.sf(z), rel=2e-3)
    expected = 0.001 * (80 + unmet) + 2 * stats.norm.sf(z) + 0.005 * unmet
    assert demand.expected_cost(load, Costs(0.001, 2, 0.005)) == pytest.approx(expected, rel=2e-3)


def test_service_level_meets_its_target_and_no_more():
    demand = demand_of(stats.expon(scale=100))
    assert ServiceLevel(stockout_risk=0.02).loads(demand, Costs(), Limits()) == pytest.approx(
        -100 * np.log(0.02), rel=2e-3
    )
    assert ServiceLevel(fill_rate=0.9).loads(demand, Costs(), Limits()) == pytest.approx(
        -100 * np.log(0.1), rel=5e-3
    )


def test_a_budget_is_spent_at_equal_marginal_cost():
    fleet = [stats.norm(1000, 100), stats.norm(500, 150), stats.gamma(3, scale=300)]
    loads = ExpectedCost(budget=2300).loads(demand_of(*fleet), Costs(0.001, 0, 0.005), Limits()).ravel()
    assert 2299.9 < loads.sum() <= 2300
    assert np.ptp([d.cdf(load) for d, load in zip(fleet, loads, strict=True)]) < 0.002


@pytest.mark.parametrize("budget", [100, 1234, 2000, 10_000])
@pytest.mark.parametrize("bundle", [None, 50])
def test_a_budget_is_never_exceeded_nor_left_unused(budget, bundle):
    demand, costs = demand_of(*[stats.norm(1000, 50)] * 3), Costs(0.001, 0.5, 0.005)
    loads = ExpectedCost(budget).loads(demand, costs, Limits(bundle=bundle))
    free = ExpectedCost().loads(demand, costs, Limits(bundle=bundle))
    assert min(budget, free.sum()) - (bundle or 1) <= loads.sum() <= budget


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Costs(holding=-1), "holding"),
        (lambda: Costs(penalty=np.array([1, np.nan])), "penalty"),
        (lambda: Limits(100, bundle=500), "bundle"),
        (lambda: ServiceLevel(fill_rate=99), "fill_rate"),
        (lambda: Mean(-0.1), "margin"),
    ],
)
def test_impossible_parameters_are_named(make, named):
    with pytest.raises(ParameterError, match=named):
        make()
