"""Rankings over several synthetic fleets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cashcast

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")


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


@pytest.mark.slow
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
