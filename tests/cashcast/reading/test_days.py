"""Where days begin, and what a day without a row means."""

import numpy as np
import pandas as pd
import pytest

import cashcast
from cashcast import InputError

DAYS = pd.date_range("2024-03-20", "2024-04-10")
TRUE = [("a", f"{day:%Y-%m-%d}", 100.0 + number) for number, day in enumerate(DAYS)]
SPELLINGS = {
    "typed": lambda utc: utc,
    "with Z": lambda utc: utc.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "with +00": lambda utc: utc.strftime("%Y-%m-%d %H:%M:%S.000+00"),
    "in seconds": lambda utc: utc.astype("int64") // 10**9,
    "without the zone": lambda utc: utc.tz_localize(None),
}


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Australia/Sydney"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_local_midnights_in_utc_are_refused_until_the_zone_is_given(spelling, zone, rows):
    stamps = SPELLINGS[spelling](DAYS.tz_localize(zone).tz_convert("UTC"))
    table = pd.DataFrame({"atm": "a", "date": stamps, "amount": [row[2] for row in TRUE]})
    assert rows(table, timezone=zone.lower()) == TRUE
    with pytest.raises(InputError, match=r"--timezone|Conflicting"):
        rows(table)


def test_dates_and_local_times_are_not_moved_by_a_zone(rows):
    for stamps in (DAYS, DAYS + pd.Timedelta(hours=23, minutes=59), DAYS.tz_localize("America/Lima")):
        table = pd.DataFrame({"atm": "a", "date": stamps, "amount": [row[2] for row in TRUE]})
        assert rows(table, timezone="America/Lima") == rows(table) == TRUE
    with pytest.raises(InputError, match="Did you mean 'America/Lima'"):
        rows(table, timezone="Lima")


@pytest.mark.parametrize("spelling", ["typed", "with Z", "offset", "local", "heading"])
def test_hours_add_up_to_days_of_23_and_25(spelling, rows):
    local = pd.date_range("2024-03-29", "2024-10-29", freq="h", tz="Europe/Berlin", inclusive="left")
    stamps = {"offset": local.map(pd.Timestamp.isoformat), "local": local.tz_localize(None)}
    stamps["heading"] = local.tz_convert("UTC").tz_localize(None)
    stamps = stamps[spelling] if spelling in stamps else SPELLINGS[spelling](local.tz_convert("UTC"))
    table = pd.DataFrame({"atm": "a", "time_utc" if spelling == "heading" else "time": stamps, "amount": 10})
    zone = None if spelling in ("offset", "local") else "Europe/Berlin"
    odd = {day: amount for _, day, amount in rows(table, timezone=zone) if amount != 240}
    assert odd == {"2024-03-31": 230, "2024-10-27": 250}


def quiet_log(rates, days=700):
    rng = np.random.default_rng(0)
    atms = np.repeat(list(rates), [rng.poisson(rate * days) for rate in rates.values()])
    times = pd.Timestamp("2023-01-02") + pd.to_timedelta(rng.integers(0, days * 86400, len(atms)), "s")
    return pd.DataFrame({"atm": atms, "time": times, "amount": 100})


def test_a_quiet_atm_s_gaps_are_zeros_and_outages_are_not(look):
    log = quiet_log({"busy": 40, "quiet": 0.5})
    log = log[~log["time"].between("2023-06-01", "2023-08-01")]
    found = look(log[~((log["atm"] == "busy") & log["time"].between("2023-03-01", "2023-03-03"))])
    assert "--missing" in found.warnings[-1]
    amounts = pd.DataFrame(found.panel.amounts.T, found.panel.dates, ["busy", "quiet"])
    assert not (amounts["busy"] == 0).any() and amounts["2023-06-01":"2023-07-31"].isna().all(axis=None)
    week = cashcast.forecast(found.panel, horizon=1)["mean"].tolist()
    assert week == pytest.approx([28_000, 350], rel=0.2)


def test_later_rows_change_no_earlier_day_of_a_log(look):
    log = quiet_log({"busy": 40, "slow": 2, "quiet": 0.1}, days=200)
    whole = look(log).panel
    for day in pd.date_range("2023-04-01", periods=12, freq="5D"):
        part = look(log[log["time"] < day]).panel
        np.testing.assert_array_equal(part.amounts, whole.until(part.end).amounts)


def test_missing_zero_fills_days_without_a_row_but_no_blank_and_no_removed_atm(look):
    days = pd.bdate_range("2024-01-01", periods=100)
    table = pd.DataFrame({"atm": ["a"] * 100 + ["gone"] * 30, "date": [*days, *days[:30]], "amount": 50.0})
    table.loc[7, "amount"] = np.nan
    assert "no rows on Saturdays or Sundays" in look(table).warnings[0]
    assert not look(table, missing="unobserved").warnings
    found = look(table, missing="zero").panel
    assert np.nan_to_num(found.weekly()[0, :3], nan=-1).tolist() == [250, -1, 250]
    assert np.isnan(found.amounts[1, 50:]).all()


def test_a_sum_of_a_log_without_zeros_is_doubted(look):
    log = quiet_log({"quiet": 0.5})
    daily = log.groupby(["atm", log["time"].dt.date.rename("date")])["amount"].sum().reset_index()
    assert "--missing zero" in look(daily).warnings[-1]


@pytest.mark.parametrize("week", ["{0:%Y-%m-%d}/{1:%Y-%m-%d}", "{0:%G%V}"])
def test_weeks_as_spans_and_as_six_digits(week, rows):
    mondays = pd.date_range("2024-05-06", periods=40, freq="7D")
    lines = [f"{week.format(day, day + pd.Timedelta(days=6))},700" for day in mondays]
    for heading in ("week", "period"):
        assert [row[1] for row in rows([f"{heading},amount", *lines])] == mondays.strftime(
            "%Y-%m-%d"
        ).tolist()


def test_a_week_that_does_not_exist_is_named(rows):
    with pytest.raises(InputError, match="2024 has no week 53"):
        rows(["week,amount", *(f"2024-W{week},700" for week in range(49, 54))])
