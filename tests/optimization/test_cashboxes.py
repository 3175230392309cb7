from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from optimization.cashboxes.cost import BoxTerms, best_boxes, cost_curve, exponential_boxes, exponential_cost
from optimization.cashboxes.demand import FAMILIES, as_demand, named_distribution
from optimization.cashboxes.fitting import fit_demand
from optimization.cashboxes.policy import SpareBoxes
from optimization.costs import Costs
from optimization.demand import Demand
from optimization.errors import ParameterError
from optimization.limits import Limits

TERMS = BoxTerms(
    initial=30, box=12, idle_cost=1e-4, lost_cost=0.004, swap_cost=0.01, foreign_share=0.4, give_up=0.6
)


def live_the_day(demand, boxes, terms, rng):
    """The cost of each day, told as the papers tell it and without their integrals."""
    cash, waiting = np.full(len(demand), float(terms.initial)), np.maximum(demand, 0)
    cost, paid = np.full(len(demand), boxes * terms.box * terms.idle_cost), 0
    for spare in range(boxes, -1, -1):
        drawn = np.minimum(cash, waiting)
        paid, waiting = paid + drawn, waiting - drawn
        if spare:
            cash = np.where(waiting > 0, terms.box, 0.0)
            cost += terms.swap_cost * (waiting > 0)
    is_foreign, gives_up = rng.random((2, len(demand))) < [[terms.foreign_share], [terms.give_up]]
    return cost + terms.lost_cost * np.where(is_foreign, -paid, waiting * ~gives_up)


@pytest.mark.parametrize(
    "demand",
    [
        stats.expon(scale=35),
        stats.norm(25, 30),
        stats.lognorm(0.9, scale=30),
        stats.weibull_min(0.7, scale=30),
        stats.uniform(20, 50),
        stats.poisson(42),
        stats.rv_discrete(values=([10.5, 42, 80], [0.5, 0.3, 0.2])),
    ],
)
def test_the_cost_is_the_mean_of_the_story(demand):
    rng = np.random.default_rng(0)
    curve = cost_curve(as_demand(demand), TERMS, 4)
    for boxes in (0, 1, 4):
        days = demand.ppf(rng.random(20_000 if hasattr(demand, "pmf") else 200_000))
        costs = live_the_day(days, boxes, TERMS, rng)
        assert curve["cost"][boxes] == pytest.approx(costs.mean(), abs=4 * stats.sem(costs))
        assert curve["risk"][boxes] == pytest.approx((days > 30 + 12 * boxes).mean(), abs=0.012)


@pytest.mark.parametrize("seed", range(25))
def test_the_exponential_closed_forms_agree_with_the_search_in_any_currency(seed):
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.integers(-3, 9)
    mean, initial, box = unit * rng.uniform(2, 60, 3)
    terms = replace(TERMS, initial=initial, box=box, swap_cost=unit * rng.uniform(0, 0.03))
    best = best_boxes(stats.expon(scale=mean), terms)
    assert best.boxes == exponential_boxes(mean, terms)
    exact = [exponential_cost(mean, terms, boxes) for boxes in best.curve.index]
    assert best.curve["cost"].to_numpy() == pytest.approx(exact, abs=1e-9 * unit)


def test_paydays_have_an_optimum_beyond_the_first_local_one():
    rng = np.random.default_rng(0)
    days = np.concatenate([rng.normal(30, 3, 1600), rng.normal(150, 3, 400)])
    terms = replace(TERMS, idle_cost=1e-5, swap_cost=0.02)
    assert best_boxes(days, terms).boxes == np.argmin(cost_curve(as_demand(days), terms, 500)["cost"]) >= 10
    assert cost_curve(as_demand(days), terms, 1)["cost"].is_monotonic_increasing


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")
def test_a_mixture_of_narrow_humps_is_integrated_exactly():
    humps = stats.Mixture(
        [stats.Normal(mu=30, sigma=0.01), stats.Normal(mu=9000, sigma=0.01)], weights=[0.77, 0.23]
    )
    excess = as_demand(humps).excess(np.array([0.0, 100.0]))
    assert excess == pytest.approx([0.77 * 30 + 0.23 * 9000, 0.23 * 8900], rel=1e-6)


def test_a_heavy_tail_keeps_its_mean():
    assert as_demand(stats.pareto(1.2, scale=1e6)).excess(np.zeros(1))[0] == pytest.approx(6e6, rel=1e-6)


def test_the_service_bound_raises_the_number_only_when_it_binds():
    demand = stats.expon(scale=35)
    free, loose, tight = (best_boxes(demand, TERMS, risk) for risk in (None, 0.5, 1e-6))
    assert (loose.boxes, loose.service_boxes) == (free.boxes, 0)
    assert tight.boxes == tight.service_boxes == np.ceil((35 * np.log(1e6) - 30) / 12)
    assert best_boxes([10] * 7 + [500] * 3, TERMS, 0.3).service_boxes == 0


def test_free_cash_covers_the_busiest_day_and_no_more():
    assert best_boxes([5, np.nan, 64], replace(TERMS, idle_cost=0)).boxes == 3


@pytest.mark.parametrize("name", list(FAMILIES))
def test_each_family_is_recognised_and_recovered_through_censoring(name):
    truth = named_distribution(
        name, 4e5, None if name == "exponential" else 4e5 * (0.25 if name == "normal" else 0.7)
    )
    assert truth.mean() == pytest.approx(4e5)
    rng = np.random.default_rng(0)
    demand, cash = np.abs(truth.rvs(3000, random_state=rng)), rng.uniform(2e5, 12e5, 3000)
    fits = fit_demand(np.minimum(demand, cash), demand > cash)
    assert fits[name].aic < min(fits[other].aic for other in FAMILIES) + 3
    points = np.array([2e5, 4e5, 6e5])
    for fit in (fits[name], fits["empirical"]):
        assert fit.demand.survival(points) == pytest.approx(truth.sf(points), abs=0.03)
        assert fit.demand.excess(np.zeros(1))[0] == pytest.approx(4e5, rel=0.04)


def test_kaplan_meier_by_hand():
    amounts, censored = [1, 2, 3, 4, 5, 6, 0, np.nan], [0, 1, 0, 0, 0, 0, 1, 0]
    demand = fit_demand(np.array(amounts), np.array(censored))["empirical"].demand
    assert demand.survival(np.array([0, 1, 2, 3, 6])) == pytest.approx([1, 5 / 6, 5 / 6, 5 / 8, 0])
    assert demand.excess(np.zeros(1))[0] == pytest.approx(1 / 6 + 5 / 24 * 18)


def test_an_atm_that_always_runs_out_at_the_same_amount_still_gets_boxes():
    truth = stats.gamma(4, scale=8)
    days = truth.rvs(4000, random_state=0)
    seen = fit_demand(np.minimum(days, 30), days > 30)["empirical"].demand
    assert best_boxes(np.minimum(days, 30), TERMS).boxes == 0
    assert best_boxes(seen, TERMS).boxes == best_boxes(truth, TERMS).boxes > 0
    assert best_boxes(seen, TERMS).cost == pytest.approx(best_boxes(truth, TERMS).cost, rel=0.05)


def test_days_without_demand_keep_their_share_and_the_distance_is_kolmogorovs():
    days = stats.gamma(3, scale=10).rvs(500, random_state=0)
    assert fit_demand(days)["normal"].distance == pytest.approx(
        stats.kstest(days, stats.norm(days.mean(), days.std()).cdf).statistic
    )
    demand = fit_demand(np.append(days, np.zeros(125)))["gamma"].demand
    assert (demand.survival(np.zeros(1))[0], demand.excess(np.zeros(1))[0]) == pytest.approx(
        (0.8, 0.8 * days.mean())
    )


def forecast_of(distribution):
    return Demand.from_samples(distribution.ppf((np.arange(50_000) + 0.5) / 50_000)[None, None])


@pytest.mark.parametrize("mean", [15, 35, 60])
def test_the_policy_chooses_and_pays_as_the_model_does(mean):
    truth, costs = stats.gamma(3, scale=mean / 3), Costs(holding=1e-4, shortage=TERMS.shortage_cost)
    policy, forecast, best = SpareBoxes(30, 12, 0.01), forecast_of(truth), best_boxes(truth, TERMS)
    loads = policy.loads(forecast, costs, Limits())
    assert loads[0, 0] == 30 + 12 * best.boxes
    days = truth.ppf((np.arange(50_000) + 0.5) / 50_000)[None]
    paid = policy.settle(loads, days, forecast, costs, Limits()).cost.mean()
    fees, left_in_atm = 0.004 * 0.4 * mean, 1e-4 * np.maximum(30 - days, 0).mean()
    assert paid - fees - left_in_atm == pytest.approx(best.cost, abs=1e-5)


def test_the_policy_scales_keeps_to_limits_and_skips_unknown_days():
    samples = np.random.default_rng(0).gamma(3, 10, (3, 2, 500)) * np.array([1, 0, 1e6])[:, None, None]
    samples[2] = samples[0] * 1e6
    forecast, costs = Demand.from_samples(samples), Costs(holding=1e-4)
    loads = SpareBoxes().loads(forecast, costs, Limits())
    assert loads[2] == pytest.approx(1e6 * loads[0]) and not loads[1].any() and (loads[0] > 50).all()
    limited = SpareBoxes().loads(forecast, costs, Limits(capacity=57, bundle=5))
    assert limited.max() <= 57 and not (limited % 5).any()
    outcome = SpareBoxes().settle(loads, np.array([[np.nan, 40.0]] * 3), forecast, costs, Limits())
    assert np.isnan(outcome.visit_cost[:, 0]).all() and np.isfinite(outcome.cost[:, 1]).all()


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: replace(TERMS, foreign_share=1), "foreign_share"),
        (lambda: replace(TERMS, give_up=1.5), "give_up"),
        (lambda: replace(TERMS, swap_cost=-1), "swap_cost"),
        (lambda: replace(TERMS, box=0), "box"),
        (lambda: best_boxes([1, 2], TERMS, 0), "max_risk"),
        (lambda: best_boxes([1, -2], TERMS), "demand is -2"),
        (lambda: best_boxes([], TERMS), "at least one"),
        (lambda: best_boxes(stats.cauchy(), TERMS), "finite mean"),
        (lambda: best_boxes(stats.gamma, TERMS), "parameters set"),
        (lambda: best_boxes(stats.expon(scale=1e9), TERMS), "same unit"),
        (lambda: best_boxes(stats.expon(scale=30), replace(TERMS, idle_cost=0)), "idle_cost"),
        (lambda: named_distribution("normal", 25), "sd"),
        (lambda: named_distribution("exponential", 25, 3), "sd"),
        (lambda: fit_demand(np.ones(9), np.ones(9)), "uncensored"),
        (lambda: SpareBoxes(box=0), "box"),
    ],
)
def test_impossible_parameters_are_named(build, named):
    with pytest.raises(ParameterError, match=named):
        build()
