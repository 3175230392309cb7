"""Totals over ATMs, and the cash that a plan needs. All data is synthetic."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from forecasting.calendar import DAY

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
FLEET = cashcast.synthetic_fleet(6, 210)
REGIONS = pd.DataFrame({"atm": FLEET.atms, "region": ["north", "=south", "north", None, "=south", "north"]})
BY_REGION = {"attributes": REGIONS, "total_by": "region"}
VISITS = {"visit_cost": 25, "penalty": 5, "horizon": 14, "paths": 60}


@dataclass
class Steady(cashcast.Forecaster):
    """Every day's demand is certain to be 1,000."""

    def _fit(self):
        pass

    def _predict(self, request):
        paths = np.full((len(request.atms), request.n_paths, len(request.dates)), 1000.0)
        return cashcast.Forecast(request.atms, request.cutoff, request.cutoff + DAY, paths, 1)


def test_a_total_is_the_quantile_of_summed_paths():
    table = cashcast.forecast(FLEET, total=True, refit=1, **BY_REGION).set_index("region")
    forecast = cashcast.Fleet().fit(cashcast.read(FLEET, attributes=REGIONS)).predict(4)
    for group, rows in {"(all)": range(6), "north": [0, 2, 5], "=south": [1, 4], "unknown": [3]}.items():
        found, paths = table.loc[group], forecast.paths[rows].sum(axis=0)
        np.testing.assert_allclose(found["mean"], forecast.mean[rows].sum(axis=0), rtol=1e-6)
        np.testing.assert_allclose(
            found[["lower", "upper"]].T, np.quantile(paths, [0.025, 0.975], 0, method="hazen"), rtol=1e-5
        )
        assert (found["atms"] == len(rows)).all()
    assert "(all)" not in cashcast.forecast(FLEET, **BY_REGION)["region"].tolist()


def test_totals_do_not_depend_on_chunks_and_count_only_observed_atms():
    amounts = np.nan_to_num(FLEET.amounts, nan=5000)
    amounts[2, -3] = np.nan
    fleet = replace(FLEET, amounts=amounts, censored=None)
    one, other = (
        cashcast.run_backtest(
            fleet, models="seasonal_naive", windows=2, chunk_size=size, mlflow=False, **BY_REGION
        )
        for size in (1, 4)
    )
    pd.testing.assert_frame_equal(one.totals, other.totals)
    whole, scored = one.totals.query("group == ''"), one.forecasts.dropna(subset="actual").groupby("date")
    assert whole["atms"].tolist() == [6] * 7 + [5]
    np.testing.assert_allclose(whole[["actual", "mean"]], scored[["actual", "mean"]].sum(), rtol=1e-6)
    held = whole["actual"].between(whole["lower"], whole["upper"]).mean()
    assert one.summary["total_coverage"].tolist() == [held] * len(one.summary)


def test_later_data_changes_no_total():
    later = replace(FLEET, amounts=FLEET.amounts * np.where(FLEET.dates > FLEET.end - 28 * DAY, 5, 1))
    one, other = (
        cashcast.run_backtest(data, models="fleet", windows=1, mlflow=False) for data in (FLEET, later)
    )
    pd.testing.assert_frame_equal(one.totals.drop(columns="actual"), other.totals.drop(columns="actual"))


def test_a_model_that_draws_each_atm_alone_says_so_and_a_wrong_attribute_is_refused():
    with pytest.warns(cashcast.DataWarning, match="too narrow"):
        cashcast.forecast(FLEET, models="seasonal_naive", total=True)
    with pytest.raises(cashcast.InputError, match="Did you mean 'region'"):
        cashcast.forecast(FLEET, attributes=REGIONS, total_by="regoin")
    with pytest.raises(cashcast.InputError, match="--attributes"):
        cashcast.run_backtest(FLEET.to_frame(), total_by="region", mlflow=False)


def test_the_cash_for_weekly_loads_is_their_sum():
    orders, needs = (job(FLEET, models="seasonal_naive") for job in (cashcast.plan, cashcast.cash_needs))
    np.testing.assert_allclose(needs["upper"], orders.groupby("date")["load"].sum())
    assert needs["firm"].all() and needs["cumulative_upper"].iloc[-1] == pytest.approx(orders["load"].sum())


def test_with_certain_demand_the_cash_needed_is_what_the_replay_sends():
    fleet = cashcast.Panel(("a", "b"), "2024-01-01", np.full((2, 120), 1000.0))
    settings = {"models": Steady(), "policies": "lookahead", "gap": 1, "capacity": 4000, "total": True}
    result = cashcast.run_backtest(fleet, windows=21, mlflow=False, **settings, **VISITS)
    needs = result.cash_needs
    assert needs["actual"].sum() > 20_000 and needs["firm"].tolist()[:3] == [True, True, False]
    for column in ("lower", "mean", "upper"):
        np.testing.assert_allclose(needs[column], needs["actual"], rtol=1e-3)


def test_the_backtest_checks_the_cash_needs_that_a_plan_gives():
    settings = {"models": "fleet", "policies": "reorder_point", "total": True, **BY_REGION, **VISITS}
    result = cashcast.run_backtest(FLEET, windows=35, mlflow=False, out="run", **settings)
    checked = result.cash_needs[result.cash_needs["cutoff"] == result.cash_needs["cutoff"].max()]
    evening = checked["cutoff"].iloc[0]
    ledger = result.decisions[(result.decisions["date"] == evening + DAY)].query("policy == 'reorder_point'")
    balances = ledger[["atm", "opening", "last_visit"]].rename(columns={"opening": "balance"})
    planned = cashcast.cash_needs(FLEET, until=evening, balances=balances, **settings)
    columns = ["mean", "lower", "upper", "cumulative_upper"]
    np.testing.assert_allclose(planned[columns], checked[columns], rtol=1e-9)
    assert (planned["upper"] > planned["lower"]).any()
    assert result.summary["cash_coverage"].max() > 0.8

    stored = cashcast.load_result("run")
    pd.testing.assert_frame_equal(stored.cash_needs, result.cash_needs)
    pd.testing.assert_frame_equal(stored.rescore().total_scores(), result.total_scores())
    assert "Cash sent by reorder_point" in Path("run/report.html").read_text("utf-8")


def test_the_commands_write_totals_and_overwrite_nothing(cli):
    FLEET.to_frame().to_csv("data.csv", index=False)
    REGIONS.to_csv("regions.csv", index=False)
    flags = ["data.csv", "--attributes=regions.csv", "--total-by=region"]
    assert cli("forecast", *flags, "--out=totals.csv").returncode == 0
    assert set(pd.read_csv("totals.csv")["region"]) == {"north", "'=south", "unknown"}
    Path("orders_totals.csv").write_text("mine")
    assert cli("plan", *flags, "--out=orders.csv").returncode == 2
    assert Path("orders_totals.csv").read_text() == "mine" and not Path("orders.csv").exists()
    assert cli("plan", *flags, "--out=orders.csv", "--overwrite").returncode == 0
    orders, totals = pd.read_csv("orders.csv"), pd.read_csv("orders_totals.csv")
    assert totals["mean"].sum() == pytest.approx(orders["load"].sum())
