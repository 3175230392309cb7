import datetime
from pathlib import Path

import pandas as pd
import pytest

from forecasting.errors import InputError


def table(dates, heading="date"):
    return [f"atm;{heading};amount", *(f"A;{date};{100 + n}" for n, date in enumerate(dates))]


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-26", "2024/5/26", "2024.05.26.", "26/05/2024", "5/26/2024", "26.5.2024", "20240526",
        "26052024", "26-May-24", "26MAY2024", "26MAY2024:08:05:00", "May 26, 2024",
        "Sunday, May 26th, 2024", "Sun 26/05/2024", "26 de mayo de 2024", "26. Mai 2024",
        "26 Mayıs 2024 Pazar", "26 мая 2024 г.", "2024年5月26日", "2024-May-26", "45438", "45438.75",
        "45438,75", "1716724800", "1716724800000", "2024-05-26T23:30:00-05:00",
        "2024-05-26T00:30:00+03:00", "2024-05-26 23:59:59.999", "5/26/2024 1:05 PM",
        "5/26/2024, 12:00:00 AM", "2024-05-26 24:00", "20240526083000", "20240526T083000Z",
        "2024-05-26 00-00-00", "2024-05-26-08.30.00.000000", "Sun May 26 08:05:00 UTC 2024",
        "08:05 26/05/2024", "1403/03/06", "۱۴۰۳/۰۳/۰۶", "14030306", "6 خرداد 1403", "26/05/2567",
        "2024-W21-7", "٢٦/٠٥/٢٠٢٤ ١٠:٣٠", "26 Mayıs 2024 08:30", "26-MAY-24 08.30.00.000000 AM",
    ],
)  # fmt: skip
def test_spellings_of_one_day(text, rows):
    assert rows(table([text])) == [("A", "2024-05-26", 100)]


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y/%m/%d", "%d%m%Y"])
@pytest.mark.parametrize(("first", "periods", "freq"), [("2024-03-01", 9, "D"), ("2009-01-01", 1500, "B")])
def test_the_order_that_makes_a_run_wins(form, first, periods, freq, rows):
    days = pd.date_range(first, periods=periods, freq=freq)
    found = rows(table(days.strftime(form)))
    assert [date for _, date, _ in found] == list(days.strftime("%Y-%m-%d"))


def test_an_open_order_is_refused_until_told(rows):
    lines = table(["01/02/2024", "02/01/2024", "02/02/2024", "01/01/2024"])
    with pytest.raises(InputError, match=r"01/02/2024.*--date-order dmy if it is 2024-02-01"):
        rows(lines)
    assert ("A", "2024-01-02", 100) in rows(lines, date_order="mdy")
    assert ("A", "2024-02-01", 100) in rows(lines, date_order="dmy")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ("2024-02-30", "'2024-02-30' in column 'date' on line 12"),
        ("soon", "'soon'.*line 12"),
        ("", "line 12.*no date"),
        ("2024-01-11 25:00", "not a valid date"),
        ("2204-01-11", "2204-01-11.*line 12"),
        ("2042-01-11", "2042-01-11.*line 12.*year"),
        ("0224-01-11", "0224-01-11"),
        ("2023-01-11", "2023-01-11.*line 12"),
        ("1445/07/01", "1445/07/01"),
    ],
)
def test_one_bad_date_is_named(bad, message, rows):
    with pytest.raises(InputError, match=message):
        rows(table([*(f"2024-01-{day:02d}" for day in range(1, 11)), bad]))


def test_both_orders_in_one_column_are_refused(rows):
    with pytest.raises(InputError, match="01/15/2024"):
        rows(table(["13/01/2024", "14/01/2024", "01/15/2024"]))


def test_months_are_not_taken_for_days(rows):
    with pytest.raises(InputError, match="neither daily nor weekly"):
        rows(table(pd.date_range("2023-01-01", periods=12, freq="MS").date))
    with pytest.raises(InputError, match="date"):
        rows(table(range(201101, 201113)))


@pytest.mark.parametrize("periods", [40, 366])
def test_a_spreadsheets_swap_of_day_and_month_is_undone(periods, look):
    days = pd.date_range("2024-01-01", periods=periods)
    cells = [datetime.datetime(d.year, d.day, d.month) if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days]
    pd.DataFrame({"date": cells, "amount": range(1, periods + 1)}).to_excel("one.xlsx", index=False)
    found = look(Path("one.xlsx"))
    assert found.panel.amounts[0].tolist() == list(range(1, periods + 1))
    assert "swapped" in found.warnings[0]


def test_dates_in_parts_and_times_apart(look, rows):
    assert rows(["year,month,day,atm,amount", "2017,January,31,7,50", "2017,February,1,7,60"]) == [
        ("7", "2017-01-31", 50),
        ("7", "2017-02-01", 60),
    ]
    log = look(
        ["date,time,atm,amount", "2024-01-01,9:05 PM,A,20", "2024-01-01,8:00 AM,A,30"]
    ).panel.transactions
    assert log["time"].dt.strftime("%H:%M").tolist() == ["08:00", "21:05"]


def test_the_local_day_counts_in_any_zone(rows):
    local = pd.date_range("2024-03-30", periods=3, tz="Europe/Paris")
    expected = [("A", "2024-03-30", 1), ("A", "2024-03-31", 2), ("A", "2024-04-01", 3)]
    assert rows(pd.DataFrame({"unique_id": "A", "ds": local, "y": [1, 2, 3]})) == expected
    assert (
        rows(pd.DataFrame({"unique_id": "A", "ds": local.map(pd.Timestamp.isoformat), "y": [1, 2, 3]}))
        == expected
    )


def test_two_date_columns(rows):
    lines = ["atm,{},date,amount", "A,2020-01-01,2024-01-01,5", "A,2020-01-02,2024-01-02,6"]
    assert rows([lines[0].format("installed"), *lines[1:]])[0] == ("A", "2024-01-01", 5)
    with pytest.raises(InputError, match=r"'value_date', 'date'.*--date"):
        rows([lines[0].format("value_date"), *lines[1:]])


def test_a_start_and_an_end_must_span_a_day_or_a_week(look):
    lines = ["atm,week_start,week_end,amount", "A,2024-01-01,2024-01-07,70", "A,2024-01-08,2024-01-14,14"]
    assert look(lines).panel.weekly().tolist() == [[70, 14]]
    with pytest.raises(InputError, match="neither days nor weeks"):
        look(["atm,start,end,amount", "A,2024-01-01,2024-01-04,70", "B,2024-01-02,2024-01-06,14"])
