import numpy as np
import pandas as pd
import pytest

from backtest.savings import saving
from backtest.scenarios import cost_table
from backtest.scores import forecast_scores


def test_scores_equal_their_naive_twins():
    rng = np.random.default_rng(0)
    marks = np.sort(rng.uniform(50, 150, (60, 11)))
    table = pd.DataFrame(marks, columns=["lower", *(f"q0.{d}" for d in range(1, 10)), "upper"])
    table = table.assign(
        model="m",
        actual=rng.uniform(30, 170, 60),
        mean=rng.uniform(90, 110, 60),
        scale=rng.uniform(5, 9, 60),
        fallback="",
    )
    table.loc[:4, "actual"], table.loc[[0, 9], "fallback"] = np.nan, "short"
    rows = table.dropna().to_dict("records")
    demand = sum(row["actual"] for row in rows)

    def mean(term):
        return sum(term(row, row["actual"]) for row in rows) / len(rows)

    def pinball(y, q, level):
        return level * (y - q) if y >= q else (1 - level) * (q - y)

    share = len(rows) / demand
    expected = {
        "scored": 55,
        "unscored": 5,
        "fallbacks": 2,
        "coverage": mean(lambda r, y: r["lower"] <= y <= r["upper"]),
        "width": share * mean(lambda r, y: r["upper"] - r["lower"]),
        "interval_score": share
        * 20
        * mean(lambda r, y: pinball(y, r["lower"], 0.05) + pinball(y, r["upper"], 0.95)),
        "wql": share * 2 / 9 * mean(lambda r, y: sum(pinball(y, r[f"q0.{d}"], d / 10) for d in range(1, 10))),
        "mae": mean(lambda r, y: abs(y - r["q0.5"])),
        "rmse": mean(lambda r, y: (y - r["mean"]) ** 2) ** 0.5,
        "mase": mean(lambda r, y: abs(y - r["q0.5"]) / r["scale"]),
        "smape": mean(lambda r, y: 2 * abs(y - r["q0.5"]) / (y + r["q0.5"])),
        "bias": share * mean(lambda r, y: r["mean"] - y),
    }
    assert forecast_scores(table, ["model"], 90).iloc[0].drop("model").to_dict() == pytest.approx(expected)


def test_the_bootstrap_interval_holds_the_true_saving_when_weeks_share_shocks():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        baseline = 100 + rng.normal(0, 10, 40)
        shared = np.repeat(rng.normal(0, 5, 10), 4)
        found = saving(
            pd.Series(0.9 * baseline + shared + rng.normal(0, 5, 40)), pd.Series(baseline), block=4
        )
        covered.append(found.low <= 10 <= found.high)
    assert 0.89 <= np.mean(covered) <= 0.99


def test_one_window_gives_a_saving_but_no_interval():
    found = saving(pd.Series([9.0, 8, 9, 10]), pd.Series([10.0] * 4), block=4)
    assert found.percent == pytest.approx(10) and np.isnan(found.low)


def test_cost_tables_keep_each_cost_with_its_atm_and_week():
    index = pd.MultiIndex.from_product(
        [[0.01, 0.005], [1, 2], ["z", "a"], [1, 2]], names=["shortage", "cutoff", "atm", "week"]
    )
    decisions = index.to_frame(index=False).assign(model="m", policy="robust", cost=2.0 ** np.arange(16))
    table = cost_table(decisions, "robust")
    assert table[["shortage", "atm", "week_1", "week_2"]].to_numpy().tolist() == [
        [0.01, "z", 17, 34],
        [0.01, "a", 68, 136],
        [0.005, "z", 17 * 256, 34 * 256],
        [0.005, "a", 68 * 256, 136 * 256],
    ]
