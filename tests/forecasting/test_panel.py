import numpy as np
import pandas as pd
import pytest

from forecasting import solar_hijri
from forecasting.calendar import Calendar
from forecasting.errors import InputError
from forecasting.panel import Panel
from forecasting.synthetic import synthetic_fleet


def test_weekly_totals_never_count_a_partial_week():
    amounts, censored = np.ones((3, 23)), np.zeros((3, 23), dtype=bool)
    amounts[1, 6], censored[2, 13] = np.nan, True
    panel = Panel(("a", "b", "c"), "2024-01-03", amounts, censored=censored)
    assert list(panel.weeks.strftime("%a %d")) == ["Mon 08", "Mon 15"]
    np.testing.assert_array_equal(panel.weekly(), [[7, 7], [np.nan, 7], [7, np.nan]])
    assert Panel(("a",), "2024-01-03", amounts[:1], calendar=Calendar(week_start=2)).weekly().shape == (1, 3)


def test_a_cut_panel_has_nothing_later_but_known_events():
    log = pd.DataFrame(
        {"atm": "a", "time": pd.to_datetime(["2024-01-02 23:59", "2024-01-03 00:00"]), "amount": 1.0}
    )
    calendar = Calendar(events=pd.DataFrame({"date": ["2024-01-04"], "name": ["fair"]}))
    cut = Panel(("a",), "2024-01-01", [[1, 2, 3, 4]], transactions=log, calendar=calendar).until("2024-01-02")
    assert (cut.amounts.tolist(), len(cut.transactions), len(cut.calendar.events)) == ([[1, 2]], 1, 1)
    assert cut.until("2024-01-02", days=1).start == pd.Timestamp("2024-01-02")
    with pytest.raises(ValueError, match="read-only"):
        cut.amounts[0, 0] = 5


def test_the_fingerprint_sees_dates_late_rows_and_calendars():
    amounts = np.ones((30, 500))
    changed = amounts.copy()
    changed[-1, -1] = 2
    atms = tuple(map(str, range(30)))
    panels = [
        Panel(atms, "2024-01-01", amounts),
        Panel(atms, "2024-01-02", amounts),
        Panel(atms, "2024-01-01", changed),
        Panel(atms, "2024-01-01", amounts, calendar=Calendar("TR")),
    ]
    assert len({panel.fingerprint for panel in panels}) == 4
    assert panels[0].fingerprint == Panel(atms, "2024-01-01", amounts.copy(), name="renamed").fingerprint


def test_calendars_know_moving_feasts_subdivisions_and_weekends():
    easter_monday = pd.to_datetime(["1998-04-13", "1998-04-14"])
    assert Calendar("gb-eng").is_holiday(easter_monday).tolist() == [True, False]
    assert not Calendar("GB-SCT").is_holiday(easter_monday).any()
    assert Calendar("IR").weekend != Calendar("TR").weekend == (5, 6)


@pytest.mark.parametrize(("country", "message"), [("England", "ISO code"), ("GB-EGN", "Did you mean 'ENG'")])
def test_an_unknown_country_is_refused(country, message):
    with pytest.raises(InputError, match=message):
        Calendar(country)


def test_solar_hijri_matches_known_new_years_and_converts_back():
    assert solar_hijri.to_gregorian([1399, 1400, 1404], 1, 1).astype(str).tolist() == [
        "2020-03-20",
        "2021-03-21",
        "2025-03-21",
    ]
    assert np.isnat(solar_hijri.to_gregorian([1402, 1403], 12, 30)).tolist() == [True, False]
    days = pd.date_range("1990-01-01", "2040-01-01")
    np.testing.assert_array_equal(solar_hijri.to_gregorian(*solar_hijri.from_gregorian(days)), days)


def test_the_synthetic_fleet_is_seeded_and_labelled():
    fleet = synthetic_fleet()
    assert "synthetic" in fleet.name and fleet.censored.any() and np.isnan(fleet.amounts[:, 0]).any()
    assert fleet.fingerprint == synthetic_fleet().fingerprint != synthetic_fleet(seed=1).fingerprint
