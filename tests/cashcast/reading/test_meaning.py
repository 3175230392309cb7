import numpy as np
import pandas as pd
import pytest

from cashcast.reading import inspect, read
from forecasting.errors import DataWarning, InputError

NAN = np.nan


def daily(amounts, atm="A", **columns):
    days = pd.date_range("2024-01-01", periods=len(amounts))
    return pd.DataFrame({"atm": atm, "date": days, "amount": amounts, **columns})


def log(*lines, header="time,atm,amount"):
    return [header, *(f"2024-01-{line}" for line in lines)]


def test_gaps_and_early_zeros_are_unobserved_but_later_zeros_are_not(look):
    frame = pd.concat([daily([1, 2, 3, 4, 5]).drop(index=2), daily([0, 0, 7, 0, 9], "B")])
    np.testing.assert_array_equal(look(frame).panel.amounts, [[1, 2, NAN, 4, 5], [NAN, NAN, 7, 0, 9]])


def test_duplicates_and_negatives_are_counted_in_warnings():
    frame = daily([5, -1, -2, 8, 9])
    with pytest.warns(DataWarning) as caught:
        panel = read(pd.concat([frame, frame[3:]]))
    assert ["2 duplicate" in str(caught[0].message), "2 negative" in str(caught[1].message)] == [True, True]
    np.testing.assert_array_equal(panel.amounts, [[5, NAN, NAN, 8, 9]])


def test_a_log_gives_totals_counts_and_hours(look):
    found = look(log("01 08:05,A,20", "01 08:05,A,20", "01 17:30,A,60", "03 08:59,A,100", "03 09:00,A,0"))
    np.testing.assert_array_equal(found.panel.amounts, [[100, 0, 100]])
    np.testing.assert_array_equal(found.panel.counts, [[3, 0, 1]])
    assert found.hourly_profile[lambda share: share > 0].to_dict() == {8: 0.7, 17: 0.3}


def test_a_reversal_cancels_its_withdrawal_and_otherwise_spoils_the_day(look):
    lines = [
        "01 08:00,A,20",
        "01 09:00,A,50",
        "01 09:01,A,-50",
        "01 10:00,A,50",
        "02 08:00,A,20",
        "02 09:00,A,-5",
    ]
    panel = look(log(*lines, "03 08:00,A,10", "03 09:00,A,10")).panel
    np.testing.assert_array_equal(panel.amounts, [[70, NAN, 20]])
    np.testing.assert_array_equal(panel.counts, [[2, NAN, 2]])
    assert panel.transactions["amount"].sum() == 90


def test_a_transaction_id_marks_a_log_and_its_duplicates(look):
    lines = [f"0{1 + n // 10},A,20,T{n}" for n in range(20)]
    found = look(log(*lines, lines[0], header="date,atm,amount,transaction_id"))
    assert found.panel.amounts.tolist() == [[200, 200]]
    assert found.panel.transactions is None
    assert "1 duplicate" in found.warnings[0]


def test_a_log_without_times_needs_saying_so(look):
    lines = log("01,A,20", "01,A,20", "01,A,30", header="date,atm,amount")
    with pytest.raises(InputError, match="--count rows"):
        look(lines)
    assert look(lines, count="rows").panel.amounts.tolist() == [[70]]


def test_one_day_exported_twice_is_no_log(look):
    with pytest.raises(InputError, match=r"Conflicting.*2024-01-03"):
        look(log(*(f"{day:02d} 23:5{day},A,10" for day in range(1, 10)), "03 23:59,A,12"))


def test_hourly_totals_are_not_single_withdrawals(look):
    panel = look(
        pd.DataFrame({"time": pd.date_range("2024-01-01", periods=48, freq="h"), "amount": 10})
    ).panel
    assert panel.amounts.tolist() == [[240, 240]]
    assert panel.counts is None


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("TransactionTypeID", "1", "2"),
        ("what", "Retiro", "Depósito"),
        ("status", "approved", "declined"),
        ("type", "W", "D"),
        ("ccy", "978", "840"),
        ("unit", "EUR", "CHF"),
        ("response_code", "00", "51"),
    ],
)
def test_rows_of_different_kinds_are_never_added(name, first, second, rows):
    lines = log(
        f"01 08:00,A,20,{first}",
        f"01 09:00,A,30,{second}",
        f"01 10:00,A,5,{first}",
        header=f"time,atm,amount,{name}",
    )
    with pytest.raises(InputError, match=f"'{name}'.*--where"):
        rows(lines)
    assert rows(lines, where={name.upper(): first.lower()}) == [("A", "2024-01-01", 25)]


def test_kinds_of_card_or_atm_may_be_added(rows):
    lines = log(
        "01 08:00,A,20,Visa,lobby",
        "01 09:00,A,30,Maestro,lobby",
        "01 09:00,B,5,Visa,wall",
        header="time,atm,amount,card_type,type",
    )
    assert [amount for _, _, amount in rows(lines)] == [50, 5]


def test_a_log_of_unnamed_machines_is_not_one_atm(rows):
    lines = log(*(f"01 0{n // 2}:1{n},K{n % 2},10" for n in range(8)), header="time,kone,amount")
    with pytest.raises(InputError, match=r"'kone'.*--atm"):
        rows(lines)
    assert rows(lines, atm="none") == [("export", "2024-01-01", 80)]


@pytest.mark.parametrize(
    ("heading", "first", "options", "start"),
    [
        ("date", "2024-01-01", {}, "2024-01-01"),
        ("week_ending", "2024-01-07", {}, "2024-01-01"),
        ("date", "2024-01-07", {}, "2024-01-07"),
        ("date", "2024-01-07", {"week_start": "monday"}, "2024-01-01"),
    ],
)
def test_weekly_totals(heading, first, options, start, look):
    weeks = pd.date_range(first, periods=5, freq="7D").delete(2)
    panel = look(pd.DataFrame({"atm": "A", heading: weeks, "amount": [700, 100, 0, 5]}), **options).panel
    assert (panel.weekly_source, panel.start) == (True, pd.Timestamp(start))
    np.testing.assert_allclose(panel.weekly(), [[700, 100, NAN, 0, 5]])


@pytest.mark.parametrize(
    "column",
    [
        {"stock_out": [0, 1, 0]},
        {"Out of cash": ["no", "YES", ""]},
        {"downtime": [0, 35.5, NAN]},
        {"status": ["OK", "Out of service", "OK"]},
        {"uptime %": [100, 40, 100]},
        {"online": [1, 0, 1]},
        {"cashout": [0, 1, 0]},
        {"censored": [False, True, False]},
        {"in_service": ["Y", "N", "Y"]},
        {"downtime": ["00:00", "13:30", "0"]},
    ],
)
def test_stock_outs_censor_their_days(column, look):
    assert look(daily([5, 6, 7], **column)).panel.censored.tolist() == [[False, True, False]]
    assert look(daily([5, 6, 7], **column), censored="none").panel.censored is None


def test_an_unclear_stock_out_is_refused(look):
    with pytest.raises(InputError, match="'maybe'"):
        look(daily([5, 6], stockout=["no", "maybe"]))


def test_events_are_per_atm_only_where_atms_differ(look):
    frame = pd.concat(
        [
            daily([1, 2, NAN], holiday=[0, 0, 1], fair=[1, 0, 0]),
            daily([3, 5, NAN], "B", holiday=[0, 0, 1], fair=0),
        ]
    )
    panel = look(frame, event_columns="holiday,fair").panel
    assert panel.end == pd.Timestamp("2024-01-02")
    assert panel.calendar.events.astype(str).to_numpy().tolist() == [
        ["2024-01-01", "fair", "event", "A"],
        ["2024-01-03", "holiday", "holiday", ""],
    ]


@pytest.mark.parametrize("marks", [("W", "H"), (1, 0), ("yes", "no")])
def test_weekends_in_a_working_day_column_are_not_events(marks, look):
    days = pd.date_range("2024-01-01", periods=28)
    off = days.weekday.isin([4, 5]) | (days == "2024-01-10")
    events = look(daily(range(1, 29), working_day=np.where(off, marks[1], marks[0]))).panel.calendar.events
    assert events["date"].tolist() == [pd.Timestamp("2024-01-10")]


def test_findings(look):
    steady = [100.0] * 30
    odd = [100.0] * 5 + [NAN] * 2 + [100, 0, 0, 0, 100, 5000] + [100] * 17
    frame = pd.concat(
        [
            daily(steady),
            daily(odd, "B"),
            daily([0] * 9 + steady[9:], "C"),
            daily(steady[:20] + [0] * 4, "D"),
            daily([0] * 30, "E"),
        ]
    )
    found = look(frame)
    assert {(row.finding, row.atm, row.first.day, row.last.day) for row in found.findings.itertuples()} == {
        ("gap", "B", 6, 7),
        ("run of zeros", "B", 9, 11),
        ("outlier", "B", 13, 13),
        ("late start", "C", 1, 9),
        ("went silent", "D", 21, 30),
        ("no withdrawals", "E", 1, 30),
    }
    assert "B: 5,000 on 2024-01-13" in str(found)
    assert found.headline.endswith(
        "1 gap, 1 zero run, 1 outlier, 1 late starter, 1 silent ATM, 1 unused ATM."
    )


def test_the_synthetic_fleet_keeps_its_calendar_unless_told():
    assert read().calendar.country == "GB-ENG"
    calendar = read("synthetic", paydays="5,20", week_start="sun").calendar
    assert (calendar.country, calendar.paydays, calendar.week_start) == ("GB-ENG", (5, 20), 6)
    assert "synthetic" in inspect().headline
    with pytest.raises(InputError, match="--where"):
        read(where={"atm": "SYN-001"})


def test_a_filter_keeps_every_spelling_of_its_value(rows):
    lines = [
        "01 08:00,A,1,WITHDRAWAL",
        "01 09:00,A,2,withdrawal",
        "01 10:00,A,4,Withdrawal.",
        "01 11:00,A,8,Refill",
    ]
    assert rows(log(*lines, header="time,atm,amount,type"), where="type=WITHDRAWAL")[0][2] == 7


def test_times_written_as_digits_are_no_second_date(look):
    found = look(["date,time,atm,amount", "20240101,101112,A,20", "20240101,120102,A,30"])
    assert found.panel.transactions["time"].dt.strftime("%d %H:%M:%S").tolist() == [
        "01 10:11:12",
        "01 12:01:02",
    ]


def test_event_columns_are_found_by_name(look):
    frame = daily(range(1, 8), Special_Event_Flag=[1, 0, 0, 0, 0, 0, 0], festival=[*"OONOOCO"])
    events = look(frame).panel.calendar.events
    assert events["name"].tolist() == ["special event", "festival N", "festival C"]
    assert events["date"].dt.day.tolist() == [1, 3, 6]
