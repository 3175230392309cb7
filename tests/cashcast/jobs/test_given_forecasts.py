"""Forecasts made elsewhere, on synthetic fleets."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import cashcast
from forecasting.calendar import DAY
from forecasting.fallback import DEAD

DATES = pd.date_range("2023-01-02", periods=7 * 60)
SIZES = np.array([[1000.0], [3000], [2000], [500]])
TRUTH = SIZES * np.array([1.0, 0.9, 0.9, 1.1, 1.6, 0.9, 0.6])[DATES.weekday]
FLEET = cashcast.Panel(
    ("1", "2", "3", "4"), DATES[0], TRUTH * np.random.default_rng(0).normal(1, 0.15, TRUTH.shape)
)
COSTS = {"holding": "0.001/week", "penalty": 2, "shortage": 0.005}
KEYS = ["unique_id", "ds", "cutoff"]


def backtest(table, data=FLEET, **settings):
    usual = {"models": "seasonal_naive", "policies": "expected_cost", "mlflow": False, **COSTS}
    return cashcast.run_backtest(data, forecasts=table, **usual | settings)


def heard(call, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **settings), " ".join(str(warning.message) for warning in caught)


def true_table(freq="W", **settings):
    """The true mean as `M`, with its deviation as `sd` and the outcome as `y`."""
    settings = {"windows": 5, "freq": freq} | settings
    table = pd.concat([fold.future for fold in cashcast.folds(FLEET, **settings)], ignore_index=True)
    rows, days = table["unique_id"].astype(int).to_numpy() - 1, 7 if freq == "W" else 1
    cells = rows[:, None], (table["ds"] - DATES[0]).dt.days.to_numpy()[:, None] + np.arange(days)
    sd = 0.15 * np.sqrt((TRUTH[cells] ** 2).sum(axis=1))
    return table.assign(y=FLEET.amounts[cells].sum(axis=1), M=TRUTH[cells].sum(axis=1), sd=sd)


def with_bounds(table, level=95):
    reach = norm.ppf(0.5 + level / 200) * table["sd"]
    bounds = {f"M-lo-{level}": table["M"] - reach, f"M-hi-{level}": table["M"] + reach}
    return table.drop(columns="sd").assign(**bounds)


TABLE = with_bounds(true_table())


def cost_of(result, model="M", policy="expected_cost"):
    return result.summary.set_index(["model", "policy"]).loc[(model, policy), "cost"]


def by_hand(load, actual):
    return (
        0.001 * (load - actual).clip(lower=0) + 0.005 * (actual - load).clip(lower=0) + 2 * (actual > load)
    ).sum()


@pytest.mark.parametrize("rule", ["W-SUN", "W-MON"])
def test_a_statsforecast_table_costs_what_it_does_by_hand(rule):
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS, Naive

    side = "right" if rule == "W-SUN" else "left"
    days = FLEET.to_frame(nixtla=True).set_index("ds").groupby("unique_id")["y"]
    weeks = days.resample(rule, label=side, closed=side).sum().reset_index()
    table = StatsForecast([AutoETS(), Naive()], rule).cross_validation(4, weeks, 5, 4, level=[80, 95])
    table.to_csv("cv.csv")
    result = backtest("cv.csv", policies=["upper_bound", "mean", "expected_cost"], margin=0, levels=[80])

    assert result.summary["model"].unique().tolist() == ["AutoETS", "Naive", "seasonal_naive"]
    assert result.forecasts["cutoff"].unique().tolist() == list(
        pd.date_range(end=DATES[-29], periods=5, freq="28D")
    )
    assert result.summary["scored"].tolist() == [len(table)] * 9
    for name in ("AutoETS", "Naive"):
        mean, upper, y = table[name], table[f"{name}-hi-95"], table["y"]
        assert cost_of(result, name, "upper_bound") == pytest.approx(by_hand(upper, y), rel=1e-9)
        assert cost_of(result, name, "mean") == pytest.approx(by_hand(mean, y), rel=1e-9)
        z, sd = np.linspace(-4, 4, 8001), ((upper - mean) / norm.ppf(0.975)).to_numpy()[:, None]
        unmet = sd * (norm.pdf(z) - z * norm.sf(z))
        best = z[(0.001 * (z * sd + unmet) + 0.005 * unmet + 2 * norm.sf(z)).argmin(axis=1)]
        loads = result.decisions.query("model == @name and policy == 'expected_cost'")
        loads = loads.sort_values(["atm", "cutoff", "date"])["load"].to_numpy()
        np.testing.assert_allclose((loads - mean) / sd[:, 0], best, atol=0.05)
        held = y.between(table[f"{name}-lo-80"], table[f"{name}-hi-80"]).mean()
        assert result.summary.set_index("model").loc[name, "coverage_80"].iloc[0] == pytest.approx(held)


def relabelled(table, ds, cutoff):
    return table.assign(ds=table["ds"] + ds * DAY, cutoff=table["cutoff"] + cutoff * DAY)


def with_quantiles(name):
    table = true_table()
    columns = {name(level): norm.ppf(level, table["M"], table["sd"]) for level in (0.1, 0.5, 0.9)}
    return table.drop(columns="sd").assign(**columns)


SAME = {
    "weeks by their first day": relabelled(TABLE, 0, -6),
    "weeks by their last day": relabelled(TABLE, 6, 0),
    "the same without y": relabelled(TABLE, 6, 0).drop(columns="y"),
    "weeks by the day after": relabelled(TABLE, 7, 1),
    "whole-number ids in the index": TABLE.astype({"unique_id": int}).set_index("unique_id"),
    "shuffled, with a stranger": pd.concat([TABLE, TABLE.head(4).assign(unique_id="x")]).sample(
        frac=1, random_state=0
    ),
    "another level": with_bounds(true_table(), 80),
    "quantiles": with_quantiles(lambda level: f"M-q{level}"),
    "percentiles": with_quantiles(lambda level: f"M_p{100 * level:.0f}"),
    "long, with bare levels": with_quantiles(str)
    .rename(columns={"M": "mean", "unique_id": "item_id", "ds": "timestamp"})
    .assign(model="M"),
    "no mean": with_quantiles(lambda level: f"M-q{level}").drop(columns="M"),
}


@pytest.mark.filterwarnings("ignore:.*that the data lacks")
@pytest.mark.parametrize("form", SAME)
def test_every_form_of_one_distribution_gives_the_same_forecasts(form):
    found, expected = (backtest(table, level=95).forecasts for table in (SAME[form], TABLE))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


@pytest.mark.parametrize("wide", [False, True])
def test_sample_paths_are_kept_whole(wide):
    table, scores = true_table(), norm.ppf((np.arange(200) + 0.5) / 200)
    paths = pd.DataFrame(table[["M"]].to_numpy() + table[["sd"]].to_numpy() * scores)
    given = table[KEYS].join(paths.add_prefix("M-path-"))
    if not wide:
        given = table[KEYS].join(paths).melt(KEYS, var_name="path", value_name="M")
    result = backtest(given)
    assert cost_of(result) == pytest.approx(cost_of(backtest(TABLE)), rel=1e-4)
    # All ATMs move as one here, so their bounds add up.
    upper = result.forecasts.query("model == 'M'").groupby("date")["upper"].sum()
    np.testing.assert_allclose(result.totals.query("model == 'M'")["upper"], upper, rtol=2e-3)


@pytest.mark.parametrize("freq", ["W", "D"])
def test_points_get_the_spread_of_their_earlier_errors_and_of_no_later_one(freq):
    table = true_table(freq, windows=12).drop(columns=["sd", "y"])
    result, said = heard(backtest, table)
    own = result.forecasts.query("model == 'M'").sort_values(["cutoff", "atm", "date"])
    assert "points alone" in said and own["mean"].tolist() == table["M"].tolist()
    assert own.groupby("cutoff")["method"].first().tolist()[::11] == [
        "errors of a recent mean (too few of its own yet)",
        "errors at earlier origins",
    ]
    exact = backtest(with_bounds(true_table(freq, windows=12)))
    assert cost_of(result) == pytest.approx(cost_of(exact), rel=0.15)
    assert result.summary["coverage"].iloc[0] == pytest.approx(0.95, abs=0.04)

    cutoff = table["cutoff"].unique()[6]
    changed = cashcast.Panel(FLEET.atms, DATES[0], FLEET.amounts * np.where(cutoff < DATES, 1.5, 1))
    other = heard(backtest, table.assign(M=table["M"].mask(table["cutoff"] > cutoff, 1.0)), changed)[0]
    early = [
        one.forecasts.query(f"model == 'M' and cutoff <= '{cutoff}'").drop(columns="actual")
        for one in (result, other)
    ]
    pd.testing.assert_frame_equal(*early)


def test_daily_forecasts_are_summed_to_weeks_and_replayed_as_a_plan_would_order():
    table = with_bounds(true_table("D"))
    weekly = backtest(table, freq="W").forecasts.query("model == 'M'").sort_values(["cutoff", "atm", "date"])
    np.testing.assert_allclose(weekly["mean"], TABLE["M"])
    assert (weekly["upper"] - weekly["lower"]).sum() == pytest.approx(
        (TABLE["M-hi-95"] - TABLE["M-lo-95"]).sum(), rel=0.25
    )

    table, settings = (
        with_bounds(true_table("D", step=1, windows=21, horizon=14)),
        {"policies": "lookahead", "visit_cost": 5, **COSTS},
    )
    ledger = backtest(table, models="M", **settings).decisions
    evenings = ledger.dropna(subset="ordered")["cutoff"].unique()
    assert len(evenings) >= 2
    for evening in evenings[:2]:
        rows = ledger[ledger["cutoff"] == evening]
        balances = rows[["atm", "opening", "last_visit"]].rename(columns={"opening": "balance"})
        orders = cashcast.plan(FLEET, until=evening, forecasts=table, balances=balances, **settings)
        assert orders.query("status == 'order'")["load"].tolist() == pytest.approx(
            rows["ordered"].dropna().tolist()
        )


def test_a_plan_from_a_file_has_the_loads_of_its_backtest():
    last = TABLE["cutoff"].max()
    loads = backtest(TABLE).decisions.query("model == 'M' and cutoff == @last")["load"].tolist()
    coming = TABLE[TABLE["cutoff"] == last].drop(columns=["cutoff", "y"])
    for table in (TABLE, coming):
        assert cashcast.plan(FLEET, until=last, forecasts=table, **COSTS)["load"].tolist() == loads
    stale, said = heard(cashcast.plan, FLEET, until=last + 7 * DAY, forecasts=TABLE, **COSTS)
    assert "have not seen" in said and stale["load"].tolist() == [
        load for at, load in enumerate(loads) if at % 4
    ]
    with pytest.raises(cashcast.InputError, match="is not after the data's last day"):
        cashcast.plan(FLEET, until=last + DAY, forecasts=coming)
    with pytest.raises(cashcast.InputError, match="covers no whole week"):
        cashcast.plan(FLEET, forecasts=TABLE)
    with pytest.raises(cashcast.InputError, match="one choice of models"):
        cashcast.plan(FLEET, until=last, forecasts=TABLE.assign(N=1.1 * TABLE["M"]))


def test_all_models_are_scored_on_the_rows_of_the_file_and_a_dead_atm_is_dead_for_all():
    first, last = TABLE["cutoff"].min(), TABLE["cutoff"].max()
    amounts = FLEET.amounts * np.where((np.arange(4) == 0)[:, None] & (last - 35 * DAY < DATES), 0, 1)
    table = TABLE[~((TABLE["unique_id"] == "2") & (TABLE["cutoff"] == first))].drop(columns="y")
    table.loc[table.index[-1], "M"] = np.nan
    result = heard(backtest, table, cashcast.Panel(FLEET.atms, DATES[0], amounts))[0]
    assert result.skipped.to_numpy().tolist() == [["2", first, "not in the given forecasts"]]
    assert result.summary["scored"].tolist() == [76, 76]
    own = result.forecasts.query("model == 'M' and cutoff == @last").groupby("atm").first()
    assert own["fallback"].tolist() == [DEAD, "", "", "no forecast was given"]
    assert own.loc["1", "upper"] == 0


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (relabelled(TABLE, 0, 7), {}, "is not after its cutoff"),
        (relabelled(with_bounds(true_table("D")), 0, 1), {}, "is not after its cutoff"),
        (relabelled(with_bounds(true_table("D")), 1, 1), {}, "the day that begins 1 days? before"),
        (relabelled(TABLE, 14, 14), {}, "the week that begins 14 days before"),
        (TABLE.assign(y=TABLE["y"] / 1000), {}, "not the data's demand"),
        (relabelled(TABLE, 2, 2).drop(columns="y"), {}, "--week-start wednesday"),
        (pd.concat([TABLE, TABLE.tail(1)]), {}, "repeats an ATM and date"),
        (TABLE.assign(unique_id="ATM" + TABLE["unique_id"]), {}, "No id"),
        (TABLE[[*KEYS, "y"]], {}, "has no forecasts"),
        (TABLE.drop(columns="ds"), {}, "no column of dates"),
        (TABLE[[*KEYS, "M-hi-95"]], {}, "alone is no forecast"),
        (TABLE, {"horizon": 5}, "covers weeks 1 to 4"),
        (TABLE, {"windows": 6}, "has 5 cutoffs"),
        (TABLE, {"cutoffs": "2023-06-04"}, "no forecast with an outcome"),
        (relabelled(TABLE, 700, 700).drop(columns="y"), {}, "have no outcome"),
    ],
)
def test_what_cannot_be_trusted_is_refused(table, settings, message):
    with pytest.raises(cashcast.InputError, match=message), warnings.catch_warnings(action="ignore"):
        backtest(table, **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Leak": TABLE["y"] * 1.01}, "Leak look too good to be true"),
        ({"Small": TABLE["M"] / 7}, "Small are 0.14. times"),
        ({"M-lo-95": TABLE["M-hi-95"] + 1}, "cross in 80 rows"),
        ({"y": TABLE["y"].mask(TABLE.index < 8, 5)}, "10% of the y"),
    ],
)
def test_doubts_are_voiced_and_a_true_forecast_raises_none(changes, message):
    with pytest.warns(cashcast.DataWarning) as caught:
        backtest(TABLE.assign(**changes))
    assert pd.Series([str(one.message) for one in caught]).str.contains(message).any()
    assert heard(backtest, TABLE)[1] == ""


def test_weeks_that_begin_on_another_day_are_found_from_y():
    table = with_bounds(true_table(week_start="wednesday"))
    result = backtest(relabelled(table, 6, 0))
    assert result.config["week_start"] == 2 and result.forecasts["date"].dt.weekday.unique().tolist() == [2]
    with pytest.raises(cashcast.InputError, match="--week-start wednesday"):
        backtest(table, week_start="monday")


def test_our_own_tables_come_back_at_the_same_cost():
    ours = cashcast.run_backtest(FLEET, models="ets", policies="robust", windows=3, mlflow=False, **COSTS)
    for table in (ours.to_nixtla(), ours.forecasts):
        assert cost_of(heard(backtest, table, policies="robust")[0], "ets", "robust") == pytest.approx(
            ours.best["cost"]
        )


@pytest.mark.slow
def test_folds_go_out_without_their_future_and_come_back_by_the_commands(cli):
    FLEET.to_frame().to_csv("data.csv", index=False)
    assert cli("folds", "data.csv", "--windows=3", "--horizon=2", "--gap=1", "--out=folds").returncode == 0
    future = pd.read_parquet("folds/future.parquet")
    assert list(future) == KEYS
    for cutoff, rows in future.groupby("cutoff"):
        history = pd.read_parquet(f"folds/history_{cutoff:%Y-%m-%d}.parquet")
        assert history["ds"].max() + 6 * DAY == cutoff == rows["ds"].min() - 8 * DAY
        np.testing.assert_allclose(history["y"], FLEET.until(cutoff).weekly().ravel())
        future.loc[rows.index, "=Mine"] = rows["unique_id"].map(history.groupby("unique_id")["y"].mean())
    future.to_parquet("mine.parquet")
    done = cli("backtest", "--config=folds/config.yaml", "--forecasts=mine.parquet", "--out=a", "--no-mlflow")
    assert done.returncode == 0 and "Models, under" in done.stdout
    assert cli("backtest", "--config=a/config.yaml", "--out=b", "--no-mlflow", "--jobs=2").returncode == 0
    first, again = (pd.read_csv(f"{run}/summary.csv", dtype=str).drop(columns="seconds") for run in "ab")
    pd.testing.assert_frame_equal(first, again)
    assert pd.read_csv("a/summary.csv")["model"].unique().tolist() == ["'=Mine", "fleet", "seasonal_naive"]
    assert cashcast.load_result("a").rescore(holding="10%/year").summary["scored"].tolist() == [24] * 9
    flags = ["--forecasts=mine.parquet", f"--until={future['cutoff'].max():%Y-%m-%d}", "--out=orders.csv"]
    assert cli("plan", "data.csv", *flags).returncode == 0 and len(pd.read_csv("orders.csv")) == 8


def test_an_idle_atm_does_not_widen_the_others_intervals_and_the_report_says_how_the_file_was_read():
    table = true_table(windows=8).drop(columns=["sd", "y"])
    idle = cashcast.Panel(FLEET.atms, DATES[0], FLEET.amounts * np.array([[1], [1], [1], [0]]))
    widths = []
    for fleet in (FLEET, idle):
        result = heard(backtest, table, fleet, out="out", overwrite=True)[0]
        own = result.forecasts.query("model == 'M' and atm != '4'")
        widths.append((own["upper"] - own["lower"]).sum())
    assert widths[1] == pytest.approx(widths[0], rel=0.15)
    section = Path("out/report.html").read_text("utf-8").partition("Forecasts made elsewhere")[2]
    assert ">points<" in section.partition("</table>")[0]
