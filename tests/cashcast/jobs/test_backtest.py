from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import cashcast
from forecasting.models import model_names

FLEET = cashcast.synthetic_fleet(atms=4, days=210)
DAILY = ["fixed_cycle", "schedule", "reorder_point", "lookahead", "expected_cost"]


def run(data=FLEET, **settings):
    return cashcast.run_backtest(
        data, **({"models": ["seasonal_naive"], "windows": 3, "mlflow": False} | settings)
    )


def changed_after(cutoff):
    later = FLEET.dates > cutoff
    return replace(
        FLEET, amounts=FLEET.amounts * np.where(later, 3, 1), counts=FLEET.counts * np.where(later, 2, 1)
    )


@dataclass
class Spy(cashcast.SeasonalNaive):
    """Forecasts the days it was shown, and a thousand more after an update."""

    def _fit(self):
        self.updated_ = False

    def _update(self):
        self.updated_ = True

    def _predict(self, request):
        paths = np.full(
            (len(request.atms), 1, len(request.dates)), self.panel_.n_days + 1000.0 * self.updated_
        )
        return cashcast.Forecast(request.atms, request.cutoff, request.dates[0], paths)


@dataclass
class FailsOnOne(cashcast.SeasonalNaive):
    def _fit(self):
        if "SYN-002" in self.panel_.atms:
            raise ZeroDivisionError("singular")
        super()._fit()


@pytest.mark.parametrize("model", model_names())
def test_data_after_a_cutoff_changes_none_of_its_forecasts_or_loads(model):
    cutoff = FLEET.end - pd.Timedelta(weeks=2)
    first, second = (
        run(data, models=[model], horizon=2, step=1, windows=2, paths=100)
        for data in (FLEET, changed_after(cutoff))
    )
    assert first.forecasts["cutoff"].max() == cutoff and (first.forecasts["fallback"] == "").all()
    pd.testing.assert_frame_equal(
        first.forecasts.drop(columns="actual"), second.forecasts.drop(columns="actual")
    )
    pd.testing.assert_series_equal(first.decisions["load"], second.decisions["load"])
    assert not first.decisions["cost"].equals(second.decisions["cost"])


def test_later_data_changes_no_order_in_a_replay_but_hindsights():
    cutoff = FLEET.end - pd.Timedelta(days=20)
    results = [
        run(data, policies=[*DAILY, "hindsight"], windows=35).decisions
        for data in (FLEET, changed_after(cutoff))
    ]
    same = (
        (results[0]["load"] == results[1]["load"])
        .groupby([results[0]["policy"], results[0]["cutoff"] <= cutoff])
        .all()
    )
    assert same[:, True].drop("hindsight").all() and not same[:, False].any()


def test_the_last_window_ends_with_the_last_whole_week_and_a_gap_moves_the_cutoff():
    forecasts = run(FLEET.until("2024-12-26"), horizon=2, step=3, gap=1).forecasts
    assert list(forecasts["cutoff"].dt.strftime("%a %d %b").unique()) == [
        "Sun 20 Oct",
        "Sun 10 Nov",
        "Sun 01 Dec",
    ]
    assert set((forecasts["date"] - forecasts["cutoff"]).dt.days) == {8, 15}
    last = forecasts.iloc[-1]
    assert last["actual"] == FLEET.demand[-1, -14:-7].sum() and last["date"] == pd.Timestamp("2024-12-16")


@pytest.mark.parametrize(
    ("settings", "shown"),
    [({}, [207, 208, 209]), ({"history": 70}, [70, 70, 70]), ({"refit": 2}, [207, 1208, 209])],
)
def test_windows_expand_or_slide_and_refit_as_asked(settings, shown):
    forecasts = run(models=[Spy()], freq="D", horizon=1, policies=["mean"], **settings).forecasts
    assert forecasts.groupby("cutoff")["mean"].max().tolist() == shown


def test_short_and_failing_series_are_counted_and_all_models_share_their_rows():
    amounts = FLEET.amounts.copy()
    amounts[2, :-100], amounts[3, -70:] = np.nan, np.nan
    with pytest.warns(cashcast.DataWarning, match="FailsOnOne fell back.*singular"):
        result = run(replace(FLEET, amounts=amounts), models=["seasonal_naive", FailsOnOne()])
    assert result.skipped.groupby(["atm", "reason"]).size().to_dict() == {
        ("SYN-003", "fewer than 63 observed days"): 2,
        ("SYN-004", "silent for 28 days"): 1,
    }
    fallen = result.forecasts[result.forecasts["fallback"] != ""]
    assert set(zip(fallen["atm"], fallen["fallback"], strict=True)) == {
        ("SYN-002", "ZeroDivisionError: singular")
    }
    assert result.scores()["fallbacks"].tolist() == [0, 12] and result.scores()["scored"].nunique() == 1
    assert result.decisions["cost"].isna().equals(result.decisions["actual"].isna())


def test_the_same_seed_gives_the_same_result_and_another_does_not():
    first, again, other = (run(models=["compound_poisson"], seed=seed).decisions for seed in (3, 3, 4))
    assert first.equals(again) and not first.equals(other)


def test_summary_costs_follow_from_the_decisions():
    result = run(holding=0.002, penalty=3, shortage=[0.005, 0.01], capacity=60_000, bundle=100)
    rows = result.decisions.dropna(subset="actual")
    over = rows["load"] - rows["actual"]
    cost = pd.Series(np.where(over >= 0, 0.002 * over, 3 - rows["shortage"] * over), rows.index)
    keys = [rows[key] for key in ("model", "policy", "shortage")]
    np.testing.assert_allclose(result.summary["cost"], cost.groupby(keys, sort=False).sum())
    np.testing.assert_array_equal(result.summary["stockouts"], (over < 0).groupby(keys, sort=False).sum())
    assert rows["load"].max() == 60_000 and not (rows["load"] % 100).any()
    tables = result.scenario_tables()
    np.testing.assert_allclose(
        tables["table1"].groupby("shortage")["total"].sum(), tables["table3"]["scenario_1"]
    )


def test_a_penalty_that_makes_the_scenarios_coincide_is_pointed_out():
    with pytest.warns(cashcast.DataWarning, match="scenarios coincide"):
        run(penalty=1e6)


def test_attributes_give_an_atm_its_own_costs_and_capacity():
    own = pd.DataFrame({"capacity": [5000, np.nan], "holding": [np.nan, 0.1]}, index=FLEET.atms[:2])
    rows = run(replace(FLEET, attributes=own), policies=["upper_bound"]).decisions.groupby("atm")
    assert rows["load"].max().gt(5000).tolist() == [False, True, True, True]
    np.testing.assert_allclose((rows["holding_cost"].sum() / rows["idle"].sum())[1:], [0.1, 0.001, 0.001])


@pytest.mark.parametrize(
    "settings", [{"windows": 28}, {"freq": "W", "windows": 4}, {"step": 7, "windows": 4, "gap": 2}]
)
def test_a_replay_covers_the_last_days_and_never_names_hindsight_the_winner(settings):
    result = run(policies=["lookahead", "schedule", "hindsight"], no_service="sun,holidays", **settings)
    ledger = result.decisions
    assert (ledger["date"].nunique(), ledger["date"].max()) == (28, FLEET.end)
    assert not ledger.loc[ledger["date"].isin(pd.to_datetime(["2024-12-25", "2024-12-15"])), "visits"].any()
    assert ledger[ledger["date"] == ledger["date"].min()].groupby("atm")["opening"].nunique().eq(1).all()
    assert result.best["policy"] != "hindsight" and result.summary["ratio_to_hindsight"].min() == 1
    assert result.summary.set_index("policy")["ratio_to_hindsight"].drop("hindsight").gt(1).all()


def test_no_cash_leaves_on_an_unobserved_day_of_a_replay():
    amounts = FLEET.amounts.copy()
    amounts[:, -3] = np.nan
    ledger = run(replace(FLEET, amounts=amounts), policies=DAILY, windows=7, margin=0.2).decisions
    day = ledger[ledger["date"] == FLEET.dates[-3]]
    assert day["actual"].isna().all() and (day["dispensed"] == 0).all() and (day["holding_cost"] > 0).any()


def test_a_grid_runs_each_variant_under_its_own_name():
    result = run(
        models=[{"model": "seasonal_naive", "grid": {"season": [1, 4]}}],
        policies=[{"policy": "mean", "grid": {"margin": [0, 0.2]}}],
    )
    assert result.summary[["model", "policy"]].to_numpy().tolist() == [
        [f"seasonal_naive[season={season}]", f"mean[margin={margin}]"]
        for season in (1, 4)
        for margin in (0, 0.2)
    ]
    assert result.summary["cost"].nunique() == 4


@pytest.mark.parametrize(
    ("name", "country", "scored", "first_cutoff"),
    [
        ("nn5.tsf", "GB-ENG", 4148, "1997-08-10"),
        ("turkey.csv", "TR", 1232, "2007-05-20"),
        ("chennai.csv", "IN-TN", 117, "2016-12-18"),
    ],
)
def test_the_weekly_protocol_scores_the_known_rows(real_data, name, country, scored, first_cutoff):
    result = run(real_data(name), country=country, windows=10)
    assert (result.best["scored"], result.forecasts["cutoff"].min()) == (scored, pd.Timestamp(first_cutoff))
