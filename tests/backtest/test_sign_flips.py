"""The test behind the verdict, against SciPy and on synthetic costs whose true means are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import permutation_test

from backtest.best_set import best_pairs, best_set
from backtest.savings import ratio_interval, saving
from backtest.sign_flips import TEST_LEVEL
from benchmarks.verdict import CASES, made_up_costs, rates


@pytest.mark.parametrize("n_blocks", [6, 7, 10])
def test_the_interval_holds_just_the_ratios_that_scipy_s_exact_test_allows(n_blocks):
    ours, theirs = np.random.default_rng(n_blocks).lognormal(0, 1, (2, n_blocks))

    def p_value(ratio):
        test = permutation_test([ours - ratio * theirs], np.sum, permutation_type="samples")
        return test.pvalue

    least, greatest = ratio_interval(ours, theirs)
    assert min(p_value(least * 1.000001), p_value(greatest * 0.999999)) > TEST_LEVEL
    assert max(p_value(least * 0.999999), p_value(greatest * 1.000001)) <= TEST_LEVEL


@pytest.mark.parametrize("weeks", [24, 40, 80])
def test_of_two_choices_one_leaves_the_set_just_when_the_interval_excludes_zero(weeks):
    rng = np.random.default_rng(weeks)
    verdicts = []
    for _ in range(40):
        costs = made_up_costs(rng, [1, 1.2], weeks)
        found = saving(costs[0], costs[1], 4)
        verdicts.append(found.low > 0 or found.high < 0)
        assert verdicts[-1] == (best_set(costs, 4).sum() == 1)
    assert 0 < sum(verdicts) < 40


# With 300 runs, a true rate of 5% comes out below 8% nearly always.
@pytest.mark.parametrize(
    "case", ["two equals, light tails", "two equals", "twenty equals", "wins most weeks, equal on the total"]
)
def test_equal_choices_are_seldom_parted(case):
    found = rates(*CASES[case], weeks=40, runs=300)
    assert found["a cheapest lost"] < 0.08 and found["interval covers"] > 0.92


@pytest.mark.parametrize(
    ("case", "power"),
    [
        ("one 30% dearer, light tails", 0.95),
        ("one 50% dearer", 0.7),
        ("twenty equals and one twice as dear", 0.85),
        ("nineteen 50% dearer", 0.6),
    ],
)
def test_a_dearer_choice_is_dropped(case, power):
    found = rates(*CASES[case], weeks=40, runs=100)
    assert found["dearer dropped"] > power and found["false winner"] <= 0.01


def test_a_choice_that_wins_most_weeks_but_loses_on_the_total_is_seldom_named():
    assert (
        rates(*CASES["wins most weeks, 20% dearer on the total"], weeks=40, runs=300)["false winner"] < 0.02
    )


def test_one_very_dear_week_hides_no_steady_lead_and_fakes_none():
    costs = made_up_costs(np.random.default_rng(0), [1, 1], heavy_tails=False)
    costs.loc[17, 1] = 500
    assert best_set(costs, 4).tolist() == [True, True]
    costs[1] = np.maximum(costs[1], 1.02 * costs[0])
    assert best_set(costs, 4).tolist() == [True, False]


def test_twins_share_their_fate_a_steady_gap_is_real_and_few_dates_tell_nothing():
    table = made_up_costs(np.random.default_rng(0), [1, 2], heavy_tails=False)
    table = table.assign(twin=table[0], dear_twin=table[1], steady=table[0] + 0.01)
    assert best_set(table, 4).tolist() == [True, False, True, False, False]
    assert best_set(table.head(20), 4).isna().all()
    assert best_set(0 * table, 4).all()


def test_models_are_judged_alike_whichever_other_policies_ran():
    rng = np.random.default_rng(0)
    pairs = pd.MultiIndex.from_product([["a", "b", "c"], ["best", *"uvwxyz"]])
    means = np.outer([1, 1.2, 1.3], [1, *[2] * 6]).ravel()
    verdicts = set()
    for _ in range(30):
        costs = made_up_costs(rng, means).set_axis(pairs, axis=1)
        alone = best_pairs(costs.loc[:, (slice(None), "best")], 4)
        assert best_pairs(costs, 4)[alone.index].tolist() == alone.tolist()
        verdicts.add(tuple(alone))
    assert len(verdicts) > 2
