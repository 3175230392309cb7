from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cashcast.reading import read_attributes, read_balances, read_events
from forecasting.errors import DataWarning, InputError

DATA = ["atm,date,amount", "007,2024-01-01,5", "008,2024-01-01,6"]


def file(*lines, name="side.csv"):
    Path(name).write_text("\n".join(lines), encoding="utf-8")
    return name


def test_attributes_are_numbers_except_ids_and_labels():
    found = read_attributes(
        file(
            "Site list",
            "Terminal ID;Capacity (EUR);VisitCost;Group;Cluster;Lat;Floor;Town",
            "007;120.000,00;35,5;01;1;51.507;2;Leeds",
            "008;n/a;40;02;2;53.801;-1;",
        )
    )
    expected = pd.DataFrame(
        {
            "capacity": [120000, np.nan],
            "visit_cost": [35.5, 40],
            "group": ["01", "02"],
            "cluster": ["1", "2"],
            "latitude": [51.507, 53.801],
            "floor": [2.0, -1],
            "town": ["Leeds", None],
        },
        index=pd.Index(["007", "008"], name="atm"),
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["atm,capacity", "007,big"], "'big'.*line 2"),
        (["atm,capacity", "007,5", "007,6"], "007.*line 3"),
        (["atm,capacity", "7,5", "8,6"], "Is '7' meant as '007'"),
    ],
)
def test_bad_attributes(lines, message, look):
    with pytest.raises(InputError, match=message):
        look(DATA, attributes=file(*lines))


def test_ids_that_do_not_match_are_reported(look):
    events = file("date,name,atm", "2024-02-01,fair,010", "2024-02-02,match,007", name="events.csv")
    found = look(DATA, attributes=file("atm,capacity", "007,5", "009,6"), events=events)
    assert [message.split(": ")[-1] for message in found.warnings] == ["'009'.", "'008'.", "'010'."]
    np.testing.assert_array_equal(found.panel.attributes["capacity"], [5, np.nan])
    assert found.panel.calendar.events["name"].tolist() == ["match"]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["Datum;Feiertag", "25.12.2024;Weihnachten"], [["2024-12-25", "Weihnachten", "holiday", ""]]),
        (["date,name,kind,atm", "2024-03-01,fair,Special,007"], [["2024-03-01", "fair", "special", "007"]]),
        (
            ["name,start,end", "fair,2024-03-01,2024-03-03"],
            [[f"2024-03-0{d}", "fair", "event", ""] for d in (1, 2, 3)],
        ),
        (["date,payday", "2024-03-01,1", "2024-03-02,0"], [["2024-03-01", "payday", "event", ""]]),
        (["date", "2024-03-01"], [["2024-03-01", "event", "event", ""]]),
        (["2024-03-01", "2024-03-05"], [[f"2024-03-0{d}", "event", "event", ""] for d in (1, 5)]),
        (["2024-03-01,fair", "2024-03-05,fair"], [[f"2024-03-0{d}", "fair", "event", ""] for d in (1, 5)]),
    ],
)
def test_events(lines, expected):
    assert read_events(file(*lines)).astype(str).to_numpy().tolist() == expected


def test_an_ambiguous_event_date_is_refused():
    with pytest.raises(InputError, match="--date-order"):
        read_events(file("date,name", "01/05/2024,Labour Day"))
    assert read_events("side.csv", date_order="dmy")["date"][0] == pd.Timestamp("2024-05-01")


def test_the_latest_balance_counts_and_stale_or_missing_ones_are_reported():
    name = file(
        "ATM,As of,Capacity,Closing balance",
        "007,2024-01-02,900,50",
        "007,2024-01-01,900,70",
        "008,2024-01-01,900,0",
    )
    with pytest.warns(DataWarning) as caught:
        balances = read_balances(name, ["008", "007", "009"])
    np.testing.assert_array_equal(balances, [0, 50, np.nan])
    assert balances.attrs["date"] == pd.Timestamp("2024-01-02")
    assert ["'009'" in str(caught[0].message), "'008'" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize(
    "source",
    [
        {"1": 5, "2": 6},
        pd.Series([5, 6], [1, 2]),
        pd.DataFrame({"atm": [1, 2], "cash": [5, 6]}),
        pd.DataFrame({"balance": [5, 6]}, ["1", "2"]),
        pd.DataFrame({"kone": [1, 2], "kassa": [5, 6]}),
    ],
)
def test_balances_from_python(source):
    balances = read_balances(source, ["1", "2"])
    assert balances.to_dict() == {"1": 5, "2": 6}
    assert "date" not in balances.attrs


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["atm,balance", "A,-5"], "negative"),
        (["atm,balance", "A,5", "A,6"], "line 3"),
        (["atm,capacity", "A,5"], "balance"),
        (["atm,opening,closing", "A,5,6"], "'opening', 'closing'"),
        (["atm,balance,currency", "A,5,EUR", "B,6,USD"], "currency"),
    ],
)
def test_bad_balances(lines, message):
    with pytest.raises(InputError, match=message):
        read_balances(file(*lines), ["A", "B"])
