"""Joint paths, and what the pooled models say when they know little. All fleets are synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting.calendar import DAY
from forecasting.models.boosted import Boosted
from forecasting.models.fleet import Fleet
from tests.forecasting.made_up import AHEAD, WEEK, days, fitted, noisy, ratios, usual


def shocked(dates, groups, sd, seed=0):
    """Each group of ATMs shares a factor for each week."""
    weekly = np.random.default_rng(seed).normal(1, sd, (max(groups) + 1, len(dates) // 7))
    return 1000 * WEEK[dates.weekday] * weekly[groups].repeat(7, axis=1)


@pytest.mark.parametrize("model", [Fleet(), Boosted()], ids=["fleet", "boosted"])
def test_atms_move_together_as_far_as_they_did(model):
    dates, groups = days(700), np.arange(12) % 2
    totals = fitted(noisy(shocked(dates, groups, 0.12), dates), model).predict(1, freq="W").paths[..., 0]
    found, same = np.corrcoef(totals), groups[:, None] == groups
    # A week's own noise has a deviation of 0.056, so the truth is 0.82 within a group and 0 between.
    assert found[same & ~np.eye(12, dtype=bool)].mean() == pytest.approx(0.8, abs=0.13)
    assert found[~same].mean() == pytest.approx(0, abs=0.25)


@pytest.mark.parametrize("sd", [0, 0.1])
def test_the_spread_of_a_total_is_near_the_true_one(sd):
    dates = days(700)
    total = fitted(noisy(shocked(dates, [0] * 40, sd), dates)).predict(1, freq="W").paths.sum(axis=0)
    truth = np.hypot(sd, 0.056 / 40**0.5)
    # Some shared shock is allowed for even where none was seen.
    assert 0.85 * truth < total.std() / total.mean() < 1.25 * truth + 0.012


def test_paths_are_the_same_in_any_chunks_and_order():
    dates = days(200)
    model = fitted(noisy(usual(dates), dates))
    whole, chunks = model.predict(40, n_paths=30).paths, (["5", "0"], ["7"], ["1", "2", "3", "4", "6"])
    for atms in chunks:
        np.testing.assert_array_equal(
            model.predict(40, n_paths=30, atms=atms).paths, whole[list(map(int, atms))]
        )


def test_the_chance_of_staying_dead_grows_with_the_run_of_zeros():
    dates = days(280)
    panel, runs = noisy(usual(dates), dates), (0, 2, 7, 14, 21, 60)
    amounts = panel.amounts.copy()
    for row, run in enumerate(runs):
        amounts[row, amounts.shape[1] - AHEAD - run :] = 0
    forecast = fitted(replace(panel, amounts=amounts)).predict(2, freq="W", n_paths=2000)
    dead = (forecast.paths[: len(runs), :, 1] == 0).mean(axis=1)
    assert (np.diff(dead[1:]) > 0).all() and dead[:2].max() < 0.01 and dead[-1] == 1
    assert forecast.paths.mean(axis=1) == pytest.approx(forecast.mean, rel=0.05)
    # The zeros raise nobody's upper tail.
    assert (forecast.quantile([0.995])[..., 0] / (7000 * np.arange(1, 9)[:, None])).max() < 1.6


def test_zeros_that_are_usual_for_a_quiet_atm_are_no_sign_of_death():
    dates = days(280)
    truth = usual(dates)
    truth[0] *= np.random.default_rng(0).random(len(dates)) < 0.3
    truth[0, -AHEAD - 6 :] = 0
    mean = fitted(noisy(truth, dates)).predict(4, freq="W").mean
    assert mean[0].mean() == pytest.approx(0.3 * 7000, rel=0.3)


def test_a_young_fleet_is_less_sure_than_an_old_one_with_the_same_noise():
    def width(count):
        forecast = fitted(noisy(usual(days(count), 30), days(count))).predict(4, freq="W")
        return (np.diff(forecast.interval(99), axis=0) / forecast.mean).mean()

    assert width(91) > 1.2 * width(728)


def test_a_new_atm_starts_with_the_week_of_its_kind():
    dates, in_office = days(280), np.arange(16) % 2 == 0
    truth = usual(dates, 16) * np.where(in_office[:, None] & (dates.weekday > 4), 0.2, 1)
    panel = noisy(truth, dates)
    amounts = panel.amounts.copy()
    # The two new ATMs have not seen a weekend yet.
    amounts[:2, : -AHEAD - 7] = amounts[:2, -AHEAD - 2 :] = np.nan
    kinds = pd.DataFrame(
        {"site": np.where(in_office, "office", "mall"), "floor": np.arange(16) % 3}, panel.atms
    )
    blind, told = (
        np.abs(np.log(ratios(fitted(replace(panel, amounts=amounts, attributes=known)), truth)[:2])).mean()
        for known in (None, kinds)
    )
    assert told < 0.1 and told < blind / 2


def test_attributes_that_say_nothing_change_nothing():
    dates = days(280)
    panel = noisy(usual(dates, 20), dates)
    rng = np.random.default_rng(0)
    facts = pd.DataFrame(
        {"name": panel.atms, "lat": rng.random(20), "kind": rng.choice(["a", "b", None], 20)}
    )
    told = fitted(replace(panel, attributes=facts.set_axis(panel.atms)))
    np.testing.assert_array_equal(told.predict(7).mean, fitted(panel).predict(7).mean)


def test_an_update_in_midweek_keeps_the_habits_on_their_weekdays():
    dates = days(200)
    kinds = pd.DataFrame({"site": ["a", "b"] * 5}, index=list(map(str, range(10))))
    truth = usual(dates, 10) * np.where((np.arange(10) % 2)[:, None] & (dates.weekday == 0), 2, 1)
    panel = noisy(truth, dates, attributes=kinds)
    model = fitted(panel).update(panel.until(panel.end - (AHEAD - 3) * DAY))
    assert model.predict(7).mean / truth[:, 3 - AHEAD : 10 - AHEAD] == pytest.approx(1, abs=0.2)
