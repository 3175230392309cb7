"""What the engine does for any model or policy that keeps to the public contract. The fleet is synthetic."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import cashcast

FLEET = cashcast.synthetic_fleet(atms=5, days=140)


@dataclass(frozen=True)
class Draws(cashcast.PathSampler):
    level: np.ndarray
    seeds: np.ndarray
    fleet_paths: np.ndarray

    def paths(self, rows, days):
        shape = (days, int(self.fleet_paths[0]))
        noise = [np.random.default_rng(seed).gamma(25, 1 / 25, shape).T for seed in self.seeds[rows]]
        return self.level[rows, None, None] * np.reshape(noise, (len(rows), *shape[::-1]))


@dataclass
class Level(cashcast.Forecaster):
    """Gives no exact means, so that they must come from all its paths."""

    section_size = 2
    sampler_type = Draws

    def _fit(self):
        self.level_ = np.nanmean(self.panel_.demand, axis=1)

    def sampler(self, request):
        seeds = np.array([request.rng(atm).integers(2**32) for atm in request.atms])
        return Draws(self.level_[request.rows], seeds, np.array([request.n_paths]))

    def _predict(self, request):
        paths = self.sampler(request).paths(np.arange(len(request.atms)), len(request.dates))
        return cashcast.Forecast(request.atms, request.cutoff, request.dates[0], paths)


@dataclass
class Watcher(cashcast.DailyPolicy):
    seen = ()

    def order(self, evening):
        assert isinstance(evening, cashcast.Evening) and isinstance(self.past_, cashcast.Past)
        Watcher.seen += ((evening.mean, evening.paths(slice(None))),)
        return cashcast.Orders(evening.mean[:, 0], np.ones(len(evening.balance), dtype=bool))


def seen_by_a_policy(model):
    Watcher.seen = ()
    settings = {"windows": 2, "horizon": 5, "paths": 40, "score_every": 2, "mlflow": False}
    result = cashcast.run_backtest(FLEET, models=[model], policies=[Watcher()], **settings)
    assert not result.summary["fallbacks"].any()
    return Watcher.seen


def test_a_user_s_sampler_and_sections_give_policies_the_very_paths_of_predict():
    seen = seen_by_a_policy(Level())
    assert len(seen) == 2
    for days_back, (mean, paths) in zip((2, 1), seen, strict=True):
        known = FLEET.until(FLEET.end - pd.Timedelta(days=days_back))
        expected = Level().fit(known, "D").predict(5, n_paths=40)
        # Stored paths would be rounded to a byte each.
        np.testing.assert_array_equal(paths, expected.paths)
        np.testing.assert_allclose(mean, expected.mean)


class Doubling:
    def _predict(self, request):
        forecast = super()._predict(request)
        return cashcast.Forecast(forecast.atms, forecast.cutoff, forecast.start, 2 * forecast.paths)


class Doubled(Doubling, Level):
    pass


class Renamed(Level):
    pass


def test_a_subclass_inherits_both_unless_it_changes_how_forecasts_are_made():
    assert (Renamed.section_size, Renamed.sampler_type) == (2, Draws)
    assert (Doubled.section_size, Doubled.sampler_type) == (None, None)
    (_, plain), (_, doubled) = (seen_by_a_policy(model)[0] for model in (Level(), Doubled()))
    np.testing.assert_allclose(doubled, 2 * plain, rtol=0.01)


@dataclass
class Oracle(cashcast.DailyPolicy):
    """Brings each morning just what that day will need."""

    clairvoyant = True

    def foresee(self, demand, opening, serviceable):
        self.demand_ = demand

    def order(self, evening):
        return np.maximum(self.demand_[:, evening.day] - evening.balance, 0)


def test_a_user_s_clairvoyant_policy_is_a_bound_that_is_free_of_limits_and_cannot_plan():
    settings = {"models": "seasonal_naive", "policies": [Oracle()], "bundle": 7000, "min_gap": 5, "paths": 20}
    result = cashcast.run_backtest(FLEET, windows=10, mlflow=False, **settings)
    assert result.summary["lower_bound"].all() and not result.decisions["unmet"].any()
    last_day = result.decisions[result.decisions["date"] == FLEET.end]
    np.testing.assert_allclose(last_day["load"], last_day["demand"])
    with pytest.raises(cashcast.InputError, match="Oracle needs to know the future"):
        cashcast.plan(FLEET, balances=dict.fromkeys(FLEET.atms, 0), **settings)
