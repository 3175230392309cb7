import pandas as pd
import pytest

import cashcast
from cashcast import Calendar


def fleet(year):
    return pd.DataFrame({"date": pd.date_range(f"{year}-03-01", periods=30), "amount": 100})


@pytest.mark.parametrize(
    ("country", "year", "message"),
    [
        ("UA", 2024, "No holidays are known for UA in 2024"),
        ("LK", 2099, "LK in 2099"),
        ("GB", 2024, "--country GB-ENG"),
    ],
)
def test_a_calendar_with_holes_gets_a_warning(country, year, message):
    with pytest.warns(cashcast.DataWarning, match=message):
        cashcast.read(fleet(year), country=country)


@pytest.mark.parametrize("country", ["GB-ENG", "TR", "FR", "DE", "US"])
def test_a_whole_one_gets_none(country):
    assert not cashcast.inspect(fleet(2024), country=country).warnings


@pytest.mark.parametrize(
    ("country", "closed", "open_"),
    [
        ("JP", "2024-12-31", "2024-12-30"),
        ("SE", "2024-12-31", "2024-12-30"),
        ("SE", "2024-06-21", "2024-06-16"),
        ("de-augsburg", "2024-08-08", "2024-08-09"),
        ("ES-Barcelona", "2024-09-24", "2024-09-25"),
        ("GB-Northern Ireland", "2024-07-12", "2024-08-05"),
    ],
)
def test_bank_closures_and_named_subdivisions(country, closed, open_):
    assert Calendar(country).is_holiday(pd.DatetimeIndex([closed, open_])).tolist() == [True, False]
