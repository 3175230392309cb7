"""The stack, with members whose right answers are known. None of these tests needs a pretrained model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri, stdtrit

import cashcast
from forecasting.base import Failed
from forecasting.calendar import DAY, Calendar

LEVEL, NOISE = 1000.0, 100.0
QUANTILES = [0.05, 0.5, 0.9]


def normal_fleet(atms=30, days=364, shared=0.0, seed=0):
    """Every day is Normal(LEVEL, NOISE), and two ATMs have the correlation `shared`."""
    rng = np.random.default_rng(seed)
    noise = shared**0.5 * rng.standard_normal(days) + (1 - shared) ** 0.5 * rng.standard_normal((atms, days))
    return cashcast.Panel(tuple(f"A{row}" for row in range(atms)), "2023-01-02", LEVEL + NOISE * noise)


@dataclass
class Normal(cashcast.Forecaster):
    """Independent normal days, whatever the data. It notes each fit in `FITS`."""

    mean: float = LEVEL
    sd: float = NOISE
    fails_on: str = "none"

    def _fit(self):
        FITS.append((self.panel_.n_atms, self.panel_.end))

    def _predict(self, request):
        shape = (request.n_paths, len(request.dates))
        paths = np.array([request.rng(atm).normal(self.mean, self.sd, shape) for atm in request.atms])
        paths[np.array(request.atms) == self.fails_on] = np.nan
        return cashcast.Forecast(request.atms, request.cutoff, request.dates[0], paths)


class InStep(Normal):
    """Joint paths, in which all ATMs are one."""

    joint = True

    def _predict(self, request):
        return replace(super()._predict(replace(request, atms=("",) * len(request.atms))), atms=request.atms)


FITS = []
FLEET = normal_fleet()


def weekly(model):
    return model.weights_.query("periods == 'weeks'").set_index("member")


@pytest.mark.parametrize("poor", [Normal(mean=1100), Normal(sd=500), Normal(mean=0, sd=1)])
def test_a_clearly_best_member_gets_nearly_all_the_weight_and_gives_the_true_quantiles(poor):
    model = cashcast.Stacked([poor, Normal()], weights=[4, 1]).fit(FLEET)
    assert weekly(model).loc["Normal 2", "weight"] > 0.97
    for freq, days in (("D", 1), ("W", 7)):
        truth = days * LEVEL + days**0.5 * NOISE * ndtri(QUANTILES)
        found = model.predict(2, freq=freq).quantile(QUANTILES).mean(axis=(0, 1))
        np.testing.assert_allclose(found, truth, atol=0.15 * days**0.5 * NOISE)


def test_members_that_are_equally_good_share_the_weight_and_their_biases_cancel():
    model = cashcast.Stacked([Normal(mean=960), Normal(mean=1040)]).fit(FLEET)
    np.testing.assert_allclose(weekly(model)["weight"], 0.5, atol=0.1)
    assert model.predict(1).mean.mean() == pytest.approx(7 * LEVEL, rel=0.01)


def test_the_weights_follow_a_change():
    amounts = FLEET.amounts + 200 * (FLEET.dates > "2023-07-01")
    model = cashcast.Stacked([Normal(), Normal(mean=1200)])
    changed = replace(FLEET, amounts=amounts)
    assert weekly(model.fit(changed.until("2023-07-01")))["weight"].idxmax() == "Normal 1"
    assert weekly(model.update(changed)).loc["Normal 2", "weight"] > 0.97


@pytest.mark.parametrize("sd", [50, 200])
def test_the_spread_corrects_a_wrong_one(sd):
    spreads = weekly(cashcast.Stacked([Normal(sd=sd)]).fit(FLEET))[["spread_80", "spread_95"]]
    np.testing.assert_allclose(spreads, NOISE / sd, rtol=0.15)


def test_heavy_tails_widen_the_tails_alone():
    errors = np.random.default_rng(0).standard_t(2, FLEET.amounts.shape)
    fleet = replace(FLEET, amounts=np.maximum(LEVEL + 20 * errors, 0))
    found = cashcast.Stacked([Normal()]).fit(fleet).predict(1, freq="D").quantile([0.9, 0.975])
    np.testing.assert_allclose(found.mean(axis=(0, 1)) - LEVEL, 20 * stdtrit(2, [0.9, 0.975]), rtol=0.12)


def test_the_loss_that_is_shown_is_that_of_the_closed_form():
    """For a true normal, the pinball loss at a level is the sd times the density at that level's score."""
    scores = ndtri([0.025, *np.arange(1, 10) / 10, 0.975])
    expected = 2 * NOISE * np.mean(np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)) / LEVEL
    table = cashcast.Stacked([Normal()]).fit(FLEET).weights_
    np.testing.assert_allclose(table["wql"], [expected / 7**0.5, expected], rtol=0.06)


def test_without_earlier_origins_the_priors_stand_and_method_says_so():
    model = cashcast.Stacked([Normal(mean=0.5 * LEVEL), Normal()], weights=[1, 3]).fit(normal_fleet(2, 60))
    forecast = model.predict(1)
    assert weekly(model)[["weight", "spread_95", "origins"]].values.tolist() == [[0.25, 1, 0], [0.75, 1, 0]]
    np.testing.assert_allclose(forecast.mean, 7 * 875, rtol=0.01)
    assert forecast.method == "prior weights (no earlier origin)"


def test_an_atm_that_the_best_member_fails_on_is_left_to_the_others():
    forecast = cashcast.Stacked([Normal(fails_on="A1"), Normal(mean=3000)]).fit(FLEET).predict(1, freq="D")
    np.testing.assert_allclose(forecast.mean[:3, 0], [1000, 3000, 1000], rtol=0.02)
    assert set(forecast.fallback) == {""}
    assert set(cashcast.Stacked([Failed("no luck")]).fit(FLEET).predict(1).fallback) == {"no luck"}


@pytest.mark.parametrize("shared", [0, 0.6])
def test_atms_err_together_as_they_did_before(shared):
    model = cashcast.Stacked([Normal()], origins=20).fit(normal_fleet(days=728, shared=shared))
    correlations = np.corrcoef(model.predict(1).paths[..., 0])
    assert correlations[np.triu_indices(30, 1)].mean() == pytest.approx(shared, abs=0.12)


def test_a_joint_member_says_what_errs_together():
    paths = cashcast.Stacked([Normal(), InStep()]).fit(FLEET).predict(1).paths[..., 0]
    assert np.corrcoef(paths).min() > 0.99


@pytest.mark.parametrize("window", [None, 200])
def test_a_forecast_is_the_same_whether_fitted_or_updated_to_its_cutoff(window):
    fleet = cashcast.synthetic_fleet(atms=2, days=270, seed=3)
    model = cashcast.Stacked([cashcast.Fleet(), cashcast.SeasonalNaive()], origins=2)
    moved = model.clone().fit(fleet.until(fleet.end - 40 * DAY, window))
    for back in (40, 23, 9, 0):
        known = fleet.until(fleet.end - back * DAY, window)
        paths = moved.update(known).predict(10, freq="D", n_paths=30).paths
    np.testing.assert_array_equal(paths, model.fit(known).predict(10, freq="D", n_paths=30).paths)


def test_data_that_comes_late_is_learnt_from():
    amounts = FLEET.amounts.copy()
    amounts[:, -120:-60] = np.nan
    model = cashcast.Stacked([Normal(), Normal(mean=1010)])
    fresh = model.clone().fit(FLEET).weights_
    assert not model.fit(replace(FLEET, amounts=amounts)).weights_.equals(fresh)
    pd.testing.assert_frame_equal(model.update(FLEET).weights_, fresh)


@pytest.mark.parametrize("window", [None, 250])
def test_updates_are_lazy_and_each_origin_is_tried_once_on_a_sample(window):
    fleet = normal_fleet(atms=150)
    FITS.clear()
    model = cashcast.Stacked([Normal()], origins=3).fit(fleet.until("2023-11-01", window))
    model.update(fleet.until("2023-11-20", window))
    assert FITS == []
    for cutoff in pd.date_range("2023-11-27", periods=5, freq="7D"):
        model.update(fleet.until(cutoff, window)).predict(1, atms=["A0"], n_paths=10)
    origins = [end for atms, end in FITS if atms == 128]
    assert len(FITS) == len(origins) + 5
    assert {(end - pd.Timestamp("1970-01-04")).days % 28 for end in origins} == {0}
    # Once in four weeks, the start of a sliding window passes a fixed date too.
    assert len(origins) == (3 + 1 if window is None else 3 + 3)


def test_a_backtest_tries_each_earlier_origin_once():
    FITS.clear()
    stack = cashcast.Stacked([Normal()], origins=3)
    fleet = normal_fleet(atms=2, days=700)
    cashcast.run_backtest(fleet, models=[stack], horizon=1, step=1, windows=8, jobs=1, paths=50, mlflow=False)
    # One fit at each cutoff. The backtest's own fixed date for a new fit lies among them, and repeats some.
    assert 8 + 3 <= len(FITS) <= 8 + 2 * (3 + 1)


def test_weekly_data_whose_weeks_begin_on_another_day():
    totals = FLEET.amounts.reshape(30, -1, 7).mean(axis=2)
    fleet = cashcast.Panel(
        FLEET.atms,
        "2023-01-05",
        totals.repeat(7, axis=1),
        calendar=Calendar(week_start=3),
        weekly_source=True,
    )
    model = cashcast.Stacked([Normal(mean=1200), Normal()]).fit(fleet)
    assert model.weights_["periods"].tolist() == ["weeks", "weeks"]
    np.testing.assert_allclose(model.predict(3).mean, 7 * LEVEL, rtol=0.01)


@pytest.mark.slow
def test_a_poor_member_costs_at_most_two_percent():
    stack = {"model": "stacked_seasonal_naive+fleet", "name": "stacked"}
    fleet = cashcast.synthetic_fleet(atms=12, days=560, seed=5)
    result = cashcast.run_backtest(
        fleet, models=[stack, "fleet", "seasonal_naive"], policies="expected_cost", windows=8, mlflow=False
    )
    summary = result.summary.set_index("model")
    assert summary.loc["seasonal_naive", "cost"] > 1.3 * summary.loc["fleet", "cost"]
    assert summary.loc["stacked", "cost"] < 1.02 * summary.loc["fleet", "cost"]
    # These weeks are calmer than those before them, so the best member's own interval holds too many.
    assert 0.92 <= summary.loc["stacked", "coverage"] <= max(0.98, summary.loc["fleet", "coverage"])


def test_the_command_line_shows_and_stores_the_weights_and_its_config_reruns(cli, plain):
    plain(atms=2, weeks=24).to_frame().to_csv("data.csv", index=False)
    name = "stacked_seasonal_naive+compound_poisson"
    done = cli("backtest", "data.csv", "--models", name, "--windows", 1, "--no-mlflow", "--out", "run")
    assert done.returncode == 0 and "Weights at the last origin" in done.stdout
    weights = cashcast.load_result("run").details["weights"]
    assert set(weights["member"]) == {"SeasonalNaive", "CompoundPoisson"}
    assert len(pd.read_csv("run/weights.csv")) == 4
    again = cashcast.run_backtest(config="run/config.yaml", out="again", mlflow=False)
    pd.testing.assert_frame_equal(again.details["weights"], weights)


@pytest.mark.parametrize("options", [{"models": []}, {"models": ["ets"]}, {"weights": [1]}, {"origins": -1}])
def test_bad_parameters_are_refused(options):
    with pytest.raises(cashcast.InputError, match=next(iter(options))):
        cashcast.Stacked(**options)
