"""A plan of loads is what a backtest shows at the same cutoff. The fleets are synthetic."""

import threading
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import cashcast
from forecasting.models import model_names

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
DAY = pd.Timedelta(days=1)
FLEET = cashcast.synthetic_fleet(4, 600)
# A Sunday on which a model is fitted, whether its fits are 28, 182 or 364 days apart.
FIT_DAY = pd.Timestamp("2023-10-29")
QUICK = {"policies": "expected_cost", "horizon": 2, "paths": 50, "penalty": 5, "min_history": 1}


@dataclass
class Diary(cashcast.Forecaster):
    """Its forecast changes with every date on which it was fitted or updated, and on which it forecast."""

    days: float = 364
    split: bool = False
    fails_on: str = ""
    has_lock: bool = False

    @property
    def refit_days(self):
        return self.days

    @property
    def pooled(self):
        return not self.split

    def _fit(self):
        self.seen_ = []
        self.lock_ = threading.Lock() if self.has_lock else None
        self._update()

    def _update(self):
        self.seen_.append(self.panel_.end)
        if self.fails_on in self.panel_.atms and len(self.seen_) == 2:
            raise ZeroDivisionError

    def _predict(self, request):
        value = sum(position * day.dayofyear for position, day in enumerate(self.seen_, 1))
        paths = np.full((len(request.atms), request.n_paths, len(request.dates)), float(value))
        return cashcast.Forecast(request.atms, request.cutoff, request.dates[0], paths)


@dataclass
class InSections(Diary):
    section_size = 3


def backtest(data=FLEET, **settings):
    return cashcast.run_backtest(data, mlflow=False, **QUICK | settings)


def assert_plans_match(data, origins, last=None, **settings):
    """Each plan sees a panel that ends at its cutoff. Gives the backtest's forecasts."""
    result = backtest(data, **origins, **settings)
    columns = ["atm", "date", "mean", "lower", "upper", "fallback"]
    shown = result.forecasts.assign(load=result.decisions["load"])
    for cutoff, rows in list(shown.groupby("cutoff"))[-(last or 0) :]:
        planned = cashcast.plan(data.until(cutoff), **QUICK | settings)
        expected = rows[[*columns, "load"]].reset_index(drop=True)
        pd.testing.assert_frame_equal(planned[[*columns, "load"]], expected, check_exact=True)
    return shown


def dates_seen(data=FLEET, days=364, **settings):
    """The days from the fit and from each update to the data's end, in a plan."""
    seen = []

    class Telling(Diary):
        def _predict(self, request):
            seen[:] = self.seen_
            return super()._predict(request)

    cashcast.plan(data, models=[Telling(days)], **QUICK | settings)
    return [(data.end - day).days for day in seen]


def steady(days, end, **fields):
    amounts = np.random.default_rng(0).gamma(25, 400, (2, days))
    return cashcast.Panel(("a", "b"), end - (days - 1) * DAY, amounts, **fields)


@pytest.mark.parametrize(
    ("days_on", "settings", "ages"),
    [
        (0, {}, [0]),
        (203, {}, [203, 119, 35, 0]),
        (205, {}, [205, 121, 37, 2, 0]),
        (205, {"freq": "D"}, [205, 121, 37, 2, 0]),
        (357, {"days": np.inf}, [357, 273, 189, 105, 21, 0]),
        (203, {"days": 182}, [21, 0]),
        (203, {"days": 30}, [7, 0]),
        (203, {"days": 0}, [0]),
        (205, {"refit": 1}, [0]),
        (49, {"refit": 2, "step": 2, "days": 0}, [21, 0]),
        (49, {"refit": 2, "cutoffs": ["2023-01-01", "2023-01-15"]}, [21, 0]),
        # A fit must have seen most of a sliding window.
        (175, {"history": 10}, [7, 0]),
    ],
)
def test_a_plan_takes_few_steps_from_a_fixed_date(days_on, settings, ages):
    assert dates_seen(steady(1200, FIT_DAY + days_on * DAY), **settings) == ages


def test_a_young_fleet_is_fitted_on_most_of_its_history():
    for days in range(7, 700, 29):
        age = dates_seen(steady(days, FIT_DAY + 350 * DAY))[0]
        assert age <= max(days - 28, 0) / 3


def test_fits_and_updates_end_the_fleets_own_weeks():
    thursday = FIT_DAY + (203 + 4) * DAY
    fleet = steady(1200, thursday, calendar=cashcast.Calendar(week_start=4))
    assert dates_seen(fleet) == [203, 119, 35, 0]


@pytest.mark.parametrize("model", [Diary(), Diary(84, split=True), InSections(182)], ids=repr)
@pytest.mark.parametrize(
    ("origins", "settings"),
    [
        ({"windows": 6, "step": 7}, {}),
        ({"windows": 9, "step": 2}, {"freq": "D", "gap": 1}),
        ({"windows": 4}, {"refit": 3, "step": 5, "history": 40}),
        ({"cutoffs": ["2024-07-03", "2024-07-05", "2024-07-07", "2024-10-27", "2024-10-29"]}, {}),
        ({"windows": 3, "step": 9}, {"week_start": "friday", "chunk_size": 3}),
    ],
    ids=str,
)
def test_the_runner_takes_the_same_steps_in_both(model, origins, settings):
    assert_plans_match(FLEET, origins, models=[model], **settings)


@pytest.mark.parametrize(
    "model", [Diary(has_lock=True), Diary(fails_on="SYN-002"), InSections(fails_on="SYN-002")], ids=repr
)
def test_so_it_does_for_a_model_that_cannot_be_copied_or_that_raises(model):
    shown = assert_plans_match(FLEET, {"windows": 8, "step": 5}, models=[model])
    assert (shown["fallback"] == "").any()


def test_an_atm_that_raises_on_the_way_changes_no_other_in_its_chunk():
    origins = {"windows": 8, "step": 5}
    sound = backtest(models=[Diary(split=True)], **origins).forecasts
    failing = assert_plans_match(FLEET, origins, models=[Diary(split=True, fails_on="SYN-002")])
    is_other = sound["atm"] != "SYN-002"
    assert failing["mean"][is_other].equals(sound["mean"][is_other])
    assert not failing["mean"].equals(sound["mean"])


def untidy():
    """One ATM opens in the last quarter, after the fit, and another doubles its demand."""
    amounts = FLEET.amounts.copy()
    amounts[0, :-100] = np.nan
    amounts[1, -120:] *= 2
    return replace(FLEET, amounts=amounts, counts=np.where(np.isnan(amounts), np.nan, FLEET.counts))


@pytest.mark.slow
@pytest.mark.parametrize("model", model_names())
def test_every_model_plans_what_it_backtested_and_forecasts_an_atm_that_opened_after_its_fit(model):
    origins = {"cutoffs": ["2024-08-04", "2024-10-16", "2024-10-20"]}
    fleet = untidy().until("2024-11-10")
    shown = assert_plans_match(fleet, origins, last=2, models=model)
    fresh = cashcast.plan(fleet.until("2024-10-20"), models=model, refit=1, **QUICK)
    last = shown[shown["cutoff"] == "2024-10-20"]
    assert (last["fallback"] != "").tolist() == (fresh["fallback"] != "").tolist()


@pytest.mark.parametrize("model", ["fleet", "ets"])
def test_weekly_totals_from_wednesday_are_planned_as_backtested(model):
    weeks = pd.date_range("2023-01-04", periods=90, freq="7D")
    totals = np.random.default_rng(1).gamma(50, 1000, 180)
    table = pd.DataFrame({"atm": np.repeat(["a", "b"], 90), "date": np.tile(weeks, 2), "amount": totals})
    fleet = cashcast.read(table, week_start="wednesday")
    assert fleet.weekly_source
    shown = assert_plans_match(fleet, {"windows": 3, "step": 3}, models=model)
    assert (shown["fallback"] == "").all()


def test_a_forecast_hangs_neither_on_the_other_origins_nor_on_the_cache():
    # Without gaps, since a backtest's total leaves out the ATMs that have no outcome.
    fleet = steady(600, FLEET.end)
    settings = {"data": fleet, "models": ["fleet", Diary()], "total": True}
    many = backtest(windows=5, step=1, **settings)
    few = backtest(windows=2, step=4, cache="cache", **settings)
    more = backtest(windows=5, step=1, cache="cache", **settings)
    pd.testing.assert_frame_equal(more.forecasts, many.forecasts, check_exact=True)
    shared = many.forecasts[many.forecasts["cutoff"].isin(few.forecasts["cutoff"])]
    pd.testing.assert_frame_equal(few.forecasts, shared.reset_index(drop=True), check_exact=True)

    cutoff = few.forecasts["cutoff"].min()
    ahead = {"until": cutoff, "horizon": 2, "paths": 50, "models": settings["models"]}
    columns = ["model", "date", "mean", "lower", "upper"]
    for shown, total in ((many.forecasts, False), (many.totals, True)):
        expected = shown.loc[shown["cutoff"] == cutoff, columns].reset_index(drop=True)
        made = cashcast.forecast(fleet, total=total, **ahead)[columns]
        pd.testing.assert_frame_equal(made, expected, check_exact=True)


@pytest.mark.parametrize("net", [False, True])
def test_withdrawals_beside_deposits_are_forecast_as_backtested(net):
    paid_in = np.random.default_rng(2).gamma(4, 500, FLEET.amounts.shape)
    fleet = replace(FLEET, deposits=paid_in, net=net, counts=None)
    policy = {"policies": [cashcast.FixedCycle(margin=0.2)], "freq": "W", "windows": 3, "refit": 2, "step": 1}
    shown = backtest(fleet, models=[Diary()], **policy).forecasts
    cutoff = shown["cutoff"].max()
    made = cashcast.forecast(fleet.until(cutoff), models=[Diary()], horizon=2, paths=50, refit=2, step=1)
    assert made["mean"].tolist() == shown.loc[shown["cutoff"] == cutoff, "mean"].tolist()


def test_a_part_day_at_the_end_leaves_the_plan_of_the_last_whole_one(heard):
    sunday = pd.Timestamp("2024-10-20")
    export = steady(600, sunday + DAY)
    export = replace(export, amounts=export.amounts * np.where(export.dates > sunday, 0.02, 1))
    planned, said = heard(cashcast.plan, export, models=[Diary()], **QUICK)
    assert "set aside" in said
    assert planned["load"].equals(cashcast.plan(export.until(sunday), models=[Diary()], **QUICK)["load"])


def test_the_command_takes_refit_and_step(cli):
    FLEET.until("2024-10-20").to_frame().to_csv("fleet.csv", index=False)
    done = cli("plan", "fleet.csv", "--models", "ets", "--refit", 2, "--step", 1, "--out", "orders.csv")
    assert done.returncode == 0 and "no effect" not in done.stderr
    loads = [cashcast.plan("fleet.csv", models="ets", refit=refit, step=1)["load"] for refit in (2, 1)]
    written = pd.read_csv("orders.csv")["load"]
    assert np.allclose(written, loads[0], atol=0.01) and not np.allclose(written, loads[1], atol=0.01)
