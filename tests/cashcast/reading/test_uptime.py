import warnings

import numpy as np
import pandas as pd
import pytest

import cashcast
from forecasting.errors import InputError


def days(amounts, step="D", **columns):
    dates = pd.date_range("2024-01-01", periods=len(amounts), freq=step)
    return pd.DataFrame({"atm": "A", "date": dates, "amount": amounts, **columns})


@pytest.mark.parametrize(
    "column",
    [
        {"Uptime": [1, 0.75, 0.25, np.nan]},
        {"uptime %": [100, 75, 25, 100]},
        {"availability": ["100%", "75,0 %", "25%", ""]},
        {"uptime": ["99.000", "74.250", "24.750", "99"]},
        {"uptime_hours": [12, 9, 3, 12]},
        {"uptime": ["24:00", "18:00", "06:00", "24:00"]},
        {"downtime_minutes": [0, 360, 1080, np.nan]},
        {"DowntimeHrs": [0, 6, 18, 0]},
        {"downtime (sec)": [0, 21600, 64800, 0]},
        {"downtime %": [0, 25, 75, 0]},
        {"downtime": ["00:00", "06:00:00", "18:00", "0"]},
    ],
)
def test_a_share_of_the_day_is_exposure_and_less_than_half_is_censored(column, look):
    panel = look(days([100, 90, 10, 80], **column)).panel
    np.testing.assert_allclose(panel.demand, [[100, 120, np.nan, 80]])
    assert panel.amounts.tolist() == [[100, 90, 10, 80]]
    assert look(days([100, 90, 10, 80], **column), censored="none").panel.uptime is None


def test_downtime_in_a_weekly_row_is_a_share_of_the_week(look):
    panel = look(days([700, 600, 700], "7D", downtime_hours=[0, 24, 0])).panel
    np.testing.assert_allclose(panel.weekly(), [[700, 700, 700]])


def test_regular_closing_hours_are_no_outage(look):
    hours = np.tile([12.0] * 6 + [7], 12)
    hours[70] = 9
    demand = look(days(hours * 10, uptime_hours=hours)).panel.demand[0]
    np.testing.assert_allclose(demand[28:].reshape(-1, 7), np.tile([120] * 6 + [70], (8, 1)))


def test_no_later_or_stray_value_changes_a_days_share(look):
    uptime = np.where(np.random.default_rng(0).random(120) < 0.2, 70.0, 95)
    whole = look(days(np.full(120, 50), uptime=np.r_[uptime[:80], 999, uptime[81:] + 5])).panel.uptime[0]
    np.testing.assert_array_equal(whole[:80], look(days(np.full(80, 50), uptime=uptime[:80])).panel.uptime[0])
    assert whole[81:].min() > 0.7


def test_a_counter_of_time_since_the_last_restart_is_not_used(look):
    found = look(days(np.full(100, 50), uptime=np.arange(100) % 50 * 86400.0 + 17))
    assert found.panel.uptime is None
    assert "--censored" in found.warnings[0]


@pytest.mark.parametrize("usual", ["30", "00:30", "3%"])
def test_a_word_among_the_times_is_refused(look, usual):
    with pytest.raises(InputError, match="'all day'"):
        look(days([5, 6, 7], downtime_minutes=["0", usual, "all day"]))


def test_a_forecast_from_partial_days_is_that_of_whole_days():
    whole = cashcast.synthetic_fleet(4, 300)
    rng = np.random.default_rng(1)
    rows = whole.to_frame()
    rows["uptime"] = np.where(rng.random(len(rows)) < 0.35, rng.uniform(0.3, 1, len(rows)), 1)
    rows["amount"] *= rows["uptime"]
    with warnings.catch_warnings(action="ignore"):
        found, truth = (cashcast.forecast(data, horizon=4)["mean"].sum() for data in (rows, whole.to_frame()))
    assert found == pytest.approx(truth, rel=0.02)
