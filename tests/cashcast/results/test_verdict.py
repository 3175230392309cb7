"""The verdict and its cautions, on synthetic fleets and on NN5."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from cashcast.results.cautions import cautions
from cashcast.results.verdict import paragraphs, verdict

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
FLEET = cashcast.Panel(tuple("abcd"), "2024-01-01", np.random.default_rng(0).normal(1000, 150, (4, 420)))
SMALL = {"models": "seasonal_naive", "paths": 50, "mlflow": False}


def priced(scales, windows=10, **settings):
    """Given forecasts, each the true distribution times a scale, which may differ by row."""
    table = pd.concat([fold.future for fold in cashcast.folds(FLEET, windows=windows)], ignore_index=True)
    for name, scale in scales.items():
        scale = scale(table) if callable(scale) else scale
        table[name] = 7000 * scale
        table[f"{name}-hi-95"] = (7000 + 778) * scale
    usual = {"models": list(scales), "policies": "expected_cost,upper_bound", "mlflow": False}
    return cashcast.run_backtest(FLEET, forecasts=table, **usual | settings)


def of_models(result):
    return next(paragraph for paragraph in paragraphs(result) if paragraph.startswith("Models"))


@pytest.mark.parametrize(("scale", "judged"), [(1.01, "That may be noise."), (1.2, "is more than noise.")])
def test_models_are_judged_under_one_policy_with_their_wins_and_their_service(scale, judged):
    result = priced({"true": 1, "other": scale, "straw": 2}, baseline="straw/upper_bound")
    rows = result.decisions.query("policy == 'expected_cost'")
    totals = rows.groupby("model")["cost"].sum().sort_values()
    first, second = totals.index[:2]
    weeks, atms = (rows.pivot_table("cost", by, "model", "sum") for by in ("date", "atm"))
    percent = 100 * (1 - totals[first] / totals[second])
    stockouts = (
        rows[rows["actual"] > rows["load"]].groupby("model").size().reindex(totals.index, fill_value=0)
    )
    said = of_models(result)
    assert said.startswith(
        f"Models, under expected_cost: {first} cost {percent:.1f}% less "
        f"than the next best, {second} (95% interval"
    )
    assert f"in {(weeks[first] < weeks[second]).sum()} of 40 weeks" in said
    assert f"at {(atms[first] < atms[second]).sum()} of 4 ATMs" in said
    assert f"stock-outs ({stockouts[first]} against {stockouts[second]})" in said
    assert judged in said
    kept = result.summary.query("in_best_set")["model"].unique().tolist()
    assert kept == (["true", "other"] if scale < 1.1 else ["true"])
    assert "Against the baseline" in paragraphs(result)[-1]


def test_a_model_that_wins_most_weeks_and_loses_on_the_total_is_not_the_winner():
    def blows_up(table):
        return np.where(table["ds"] == table["ds"].max(), 0.2, 1)

    said = of_models(priced({"risky": blows_up, "steady": 1.06}))
    assert ": steady cost" in said and "That may be noise." in said and "lost more weeks than it won" in said


def test_with_too_few_periods_nothing_is_in_the_best_set_and_every_output_says_why(cli):
    FLEET.to_frame().to_csv("data.csv", index=False)
    done = cli("backtest", "data.csv", "--windows=2", "--out=out", "--no-mlflow")
    assert "Too few periods to tell" in done.stdout and "best_set" not in done.stdout
    assert "more than noise." not in done.stdout.replace("whether that is more than noise.", "").replace(
        "differences are more than noise.", ""
    )
    assert pd.read_csv("out/summary.csv")["in_best_set"].isna().all()
    assert cashcast.load_result("out").summary.query("in_best_set").empty
    page = Path("out/report.html").read_text("utf-8")
    assert "too few periods to tell" in page and "In the best set" not in page


@pytest.mark.slow
def test_on_nn5_fleet_beats_ets_whichever_policies_ran(real_data):
    result = cashcast.run_backtest(real_data("nn5.tsf"), country="GB-ENG", models="fleet,ets", mlflow=False)
    said = of_models(result)
    assert "That is more than noise." in said and " of 40 weeks" in said and " of 111 ATMs" in said
    assert said == of_models(result.rescore(policies="expected_cost"))
    assert result.summary.query("in_best_set")["model"].tolist() == ["fleet"]


@dataclass
class EveryDay(cashcast.DailyPolicy):
    def order(self, evening):
        return np.maximum(2000 - evening.balance, 0)


@dataclass
class WhenLow(cashcast.DailyPolicy):
    def order(self, evening):
        return np.where(evening.balance < 2000, 10_000, 0)


def replayed(**settings):
    policies = [EveryDay(), WhenLow()]
    usual = SMALL | {"windows": 42, "horizon": 2, "baseline": "seasonal_naive/WhenLow"}
    return cashcast.run_backtest(FLEET, policies=policies, **usual | settings)


def test_a_winner_that_leans_on_free_visits_gets_a_caution_with_the_price_that_ends_its_lead():
    result = replayed(visit_cost=0)
    (note,) = cautions(result)
    assert note.startswith("The cost of visits is zero, and seasonal_naive with EveryDay leans on that")
    break_even = float(note.partition("At ")[2].partition(" each")[0])
    costs = result.rescore(visit_cost=break_even).summary["cost"]
    assert costs[0] == pytest.approx(costs[1], rel=0.005)
    assert not cautions(replayed(visit_cost=0.01))


def test_the_caution_counts_only_the_atms_whose_visits_are_free():
    attributes = pd.DataFrame({"atm": list("abcd"), "visit_cost": [0, 0.01, 0.01, 0.01]})
    result = cashcast.run_backtest(
        FLEET.to_frame(), attributes=attributes, policies=[EveryDay(), WhenLow()], windows=14, **SMALL
    )
    visits = result.decisions.query("atm == 'a' and policy == 'EveryDay'")["visits"].sum()
    assert (
        "zero at 1 of the ATMs" in cautions(result)[0]
        and f"it has {visits:.0f} against" in cautions(result)[0]
    )


@pytest.mark.parametrize(
    ("free", "noun"),
    [({"holding": 0}, "idle cash"), ({"penalty": 0}, "stock-outs"), ({"shortage": 0}, "unmet demand")],
)
def test_any_other_cost_of_zero_that_the_winner_leans_on_gets_a_caution(free, noun):
    result = priced({"true": 1, "high": 1.1}, policies="upper_bound,mean", **free)
    assert any(note.startswith(f"The cost of {noun} is zero") for note in cautions(result))


def test_a_replay_that_is_priced_anew_warns_that_its_orders_are_old(recwarn):
    result = replayed(visit_cost=1)
    for change in ({"visit_cost": 300}, {"shortage": 0.02}):
        with pytest.warns(cashcast.DataWarning, match=f"old {next(iter(change))}.*run the backtest again"):
            result.rescore(**change)
    recwarn.clear()
    result.rescore(visit_cost=1, baseline="seasonal_naive/EveryDay")
    assert not recwarn


def test_models_are_judged_under_a_policy_that_uses_their_forecasts():
    policies = [EveryDay(), "mean"]
    result = cashcast.run_backtest(
        FLEET, policies=policies, windows=14, visit_cost=0, **SMALL | {"models": "seasonal_naive,fleet"}
    )
    assert result.best["policy"] == "EveryDay"
    by_cost = result.summary.query("policy == 'mean'").sort_values("cost")
    assert f"Models, under mean: {by_cost['model'].iloc[0]} cost" in verdict(result)


@dataclass
class Slow(cashcast.SeasonalNaive):
    """Takes 100 seconds of a clock that stands still otherwise, for each fit and each update."""

    pooled = True
    refit_days = 364
    clock = 0.0

    def _fit(self):
        Slow.clock += 100
        super()._fit()

    _update = _fit


@pytest.mark.parametrize("policies", ["robust", "fixed_cycle"])
def test_seconds_count_every_fit_and_outlast_the_cache_and_the_folder(policies, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: Slow.clock)
    policy = cashcast.FixedCycle(margin=0.2) if policies == "fixed_cycle" else policies
    settings = SMALL | {"models": [Slow(), "seasonal_naive"], "policies": [policy], "cache": "cache"}
    before = Slow.clock
    result = cashcast.run_backtest(FLEET, windows=3, out="out", **settings)
    spent = Slow.clock - before
    assert spent >= 300 and result.summary["seconds"].tolist() == [spent, 0]
    again = cashcast.run_backtest(FLEET, windows=3, **settings)
    assert Slow.clock - before == spent
    for other in (again, cashcast.load_result("out"), result.rescore()):
        assert other.summary["seconds"].tolist() == [spent, 0]
    assert cashcast.compare([result, again])["seconds"].tolist() == [spent, 0, spent, 0]


def test_a_file_s_models_have_no_seconds():
    seconds = priced({"true": 1}, windows=1, models=["true", "fleet"]).summary.set_index("model")["seconds"]
    assert seconds["true"].isna().all() and (seconds["fleet"] > 0).all()


def test_one_cutoff_gives_no_warning_of_numpy(recwarn):
    cashcast.run_backtest(FLEET, cutoffs=["2024-12-29"], **SMALL)
    assert not recwarn


def test_a_cost_given_as_none_stays_as_it_was():
    result = replayed(visit_cost=1)
    again = result.rescore(visit_cost=None, holding=None)
    assert again.summary["cost"].tolist() == pytest.approx(result.summary["cost"].tolist())
