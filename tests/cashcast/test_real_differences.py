"""The best set, the verdict and rankings over fleets, on synthetic costs and fleets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cashcast
from backtest.best_set import best_set
from cashcast.results.verdict import verdict

pytestmark = [pytest.mark.whole_report, pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")]


def costs(seed, means, dates=40):
    rng = np.random.default_rng(seed)
    shared, own = rng.normal(0, 0.3, (dates, 1)), rng.normal(0, 0.15, (dates, len(means)))
    return pd.DataFrame(np.array(means) * np.exp(shared + own))


@pytest.mark.slow
def test_equal_choices_are_seldom_parted_and_a_dearer_one_is_dropped():
    kept = np.array([best_set(costs(seed, [1, 1, 1, 1, 1.4]), 4, seed) for seed in range(40)])
    assert kept[:, :-1].all(axis=1).mean() >= 0.9 and kept[:, -1].mean() <= 0.1


def test_twins_share_their_fate_a_steady_gap_is_real_and_few_dates_part_nothing():
    table = costs(0, [1, 2])
    table = table.assign(twin=table[0], dear_twin=table[1], steady=table[0] + 0.01)
    assert best_set(table, 4).tolist() == [True, False, True, False, False]
    assert best_set(table.head(8), 4).all()


def priced(seed, scales):
    """Given forecasts of a steady fleet, each the true distribution times a scale."""
    fleet = cashcast.Panel(
        tuple("abcd"), "2024-01-01", np.random.default_rng(seed).normal(1000, 150, (4, 420))
    )
    table = pd.concat([fold.future for fold in cashcast.folds(fleet)])
    for name, scale in scales.items():
        table[name], table[f"{name}-hi-95"] = 7000 * scale, (7000 + 778) * scale
    settings = {"models": list(scales), "policies": "expected_cost,upper_bound", "mlflow": False}
    return cashcast.run_backtest(fleet, forecasts=table, baseline="straw/upper_bound", **settings)


@pytest.mark.parametrize(("scale", "judged"), [(1.002, "may be noise"), (1.2, "is more than noise")])
def test_the_verdict_gives_the_lead_over_the_best_other_model(scale, judged):
    result = priced(0, {"true": 1, "other": scale, "straw": 2})
    least = result.summary.groupby("model")["cost"].min().sort_values()
    said = verdict(result).partition("Its lead")[2]
    assert f"{least.index[1]} with" in said and f"is {100 * (1 - least.iloc[0] / least.iloc[1]):.1f}%" in said
    assert judged in said
    kept = result.summary.query("in_best_set")["model"].unique().tolist()
    assert kept == (["true", "other"] if scale < 1.1 else ["true"])


def test_fleets_count_alike_in_a_ranking(cli):
    scales = [{"a": 1, "b": 1.2}, {"a": 1.1, "b": 1}, {"a": 1, "b": 1.3}]
    results = [priced(seed, own | {"straw": 2}) for seed, own in enumerate(scales)]
    table = pd.concat([one.summary.set_index(["model", "policy"])["cost"] for one in results], axis=1)
    ranking = cashcast.compare(results).set_index(["model", "policy"])
    for pair, own in table.iterrows():
        assert ranking.loc[pair, "relative_cost"] == pytest.approx((own / table.min()).prod() ** (1 / 3))
        assert ranking.loc[pair, "win_rate"] == pytest.approx((own < table.drop([pair])).mean(axis=None))
    assert ranking.index[0] == ("a", "expected_cost") and ranking["cheapest_on"].iloc[0] == 2

    for name, result in zip("xy", results, strict=False):
        result.save(name)
    done = cli("compare", "x", "y", "--out=ranks.csv")
    assert "Over 2 fleets" in done.stdout and len(pd.read_csv("ranks.csv")) == 6

    fewer = replace(results[1], decisions=results[1].decisions.query("model != 'b'"))
    with pytest.warns(cashcast.DataWarning, match="did not run on every fleet: b / expected_cost"):
        assert len(cashcast.compare([results[0], fewer])) == 4
