"""Folders, journals, typed tables and workbooks."""

import re
import shlex
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import cashcast
from cashcast import InputError

DAYS = pd.date_range("2024-01-01", "2024-03-31")
FLEET = pd.DataFrame({"atm": np.repeat(["007", "B"], len(DAYS)), "date": np.tile(DAYS, 2)})
FLEET["amount"] = 20.0 * np.random.default_rng(0).integers(100, 900, len(FLEET))
TRUE = [(atm, f"{day:%Y-%m-%d}", amount) for atm, day, amount in FLEET.itertuples(index=False)]


def write(pattern, table=FLEET):
    """The pattern's fields leave the rows."""
    names = [
        pattern.format(atm=atm, month=f"{day:%Y-%m}")
        for atm, day in zip(table["atm"], table["date"], strict=True)
    ]
    for name, own in table.groupby(np.array(names)):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        own.drop(columns=["atm"] * ("{atm}" in pattern)).to_csv(Path("in", name), index=False)
    return Path("in")


@pytest.mark.parametrize(
    "pattern", ["{atm}.csv", "{month}.csv.gz", "{atm}/{month}.csv", "{atm}_{month}.csv", "{month}/{atm}.csv"]
)
def test_a_file_for_each_atm_or_month(pattern, rows):
    folder = write(pattern)
    (folder / "README.md").write_text("Not data")
    assert rows(folder) == rows(Path("in/**/*.csv*")) == TRUE


def test_logs_of_several_atms_are_not_summed_and_months_of_one_are_joined(rows, look):
    log = FLEET.loc[FLEET.index.repeat(2)].assign(amount=lambda rows: rows["amount"] / 2)
    log["date"] += pd.to_timedelta(np.tile([30_007, 50_011], len(FLEET)), "s")
    assert rows(write("{atm}.csv", log)) == TRUE
    for month, own in FLEET[FLEET["atm"] == "B"].groupby(FLEET["date"].dt.month_name()):
        Path("B").mkdir(exist_ok=True)
        own[["date", "amount"]].to_csv(f"B/{month}.csv", index=False)
    assert rows(Path("B")) == TRUE[len(DAYS) :] and "--atm files" in look(Path("B")).warnings[0]
    assert look(Path("B"), atm="files").panel.atms == ("February", "January", "March")


def test_an_error_names_its_file_and_other_columns_are_refused(rows):
    folder = write("{month}.csv")
    with (folder / "2024-02.csv").open("a") as file:
        file.write("C,2024-02-03,lots\n")
    with pytest.raises(InputError, match=r"line 60 of 2024-02\.csv"):
        rows(folder)
    FLEET.rename(columns={"amount": "withdrawn"}).to_csv(folder / "2024-02.csv", index=False)
    with pytest.raises(InputError, match=r"2024-02\.csv has the columns 'withdrawn'"):
        rows(folder)
    with pytest.raises(InputError, match="does not exist"):
        rows(Path("in/*.xlsx"))


@pytest.mark.parametrize("keys", [["atm"], ["month", "atm"], ["date"]])
def test_a_partitioned_parquet_folder(keys, rows):
    table = FLEET.assign(month=FLEET["date"].dt.month, date=FLEET["date"].dt.strftime("%Y-%m-%d"))
    table.to_parquet("in", partition_cols=keys, index=False)
    Path("in/_SUCCESS").touch()
    assert rows(Path("in")) == TRUE


def test_long_ids_keep_every_digit(rows):
    ids = [10**16 + 1, 10**16 + 2]
    for atms in (pa.array(map(Decimal, ids), pa.decimal128(38, 0)), pa.array(ids)):
        table = pa.table({"atm": atms, "date": ["2024-01-01"] * 2, "amount": [Decimal("10.50")] * 2})
        parquet.write_table(table, "in.parquet")
        expected = [(str(atm), "2024-01-01", 10.5) for atm in ids]
        assert rows(Path("in.parquet")) == rows(table.to_pandas()) == expected
        assert cashcast.read(table).atms == tuple(map(str, ids))


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "summary",
    [
        "{day},,Subtotal,1500.00,",
        "{day},Total,,1500.00,",
        "{day},23:59:59,Day close,$ 1,500.00,",
        "{day},23:59:59,End of day,1500.00,notes, coins",
    ],
)
def test_a_journal_s_summaries_are_skipped_and_its_split_amounts_mended(summary, header, rows):
    lines = ["Date,Time,Type,Amount,Card"] * header
    for day in DAYS[:20].strftime("%Y-%m-%d"):
        lines += [
            f"{day},09:15:02,Withdrawal,$ 300.00,Visa",
            f"{day},11:40:51,Withdrawal,$ 1,200.00,Visa",
            summary.format(day=day),
        ]
    assert [row[2] for row in rows(lines, **({} if header else {"amount": "4"}))] == [1500] * 20


def write_xls(table, path):
    import xlwt

    book = xlwt.Workbook()
    sheet, as_date = book.add_sheet("cash"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for number, row in enumerate([("Withdrawals",), tuple(table), *table.itertuples(index=False)]):
        for place, cell in enumerate(row):
            sheet.write(number, place, cell, *[as_date] * isinstance(cell, pd.Timestamp))
    book.save(path)


@pytest.mark.parametrize("name", ["in.xls", "in.ods"])
def test_old_and_open_workbooks(name, rows):
    (write_xls if name.endswith("xls") else lambda table, path: table.to_excel(path, index=False))(
        FLEET, name
    )
    assert rows(Path(name)) == TRUE
    Path(name).write_bytes(Path(name).read_bytes()[:900])
    with pytest.raises(InputError, match="cannot be"):
        rows(Path(name))


@pytest.mark.parametrize("column", ["atm", "amount", "remark"])
def test_formulas_with_no_saved_value_are_refused_where_they_matter(column, look):
    FLEET.assign(**{column: "=1+1"}).to_excel("in.xlsx", index=False)
    if column == "remark":
        assert "formulas with no saved value" in look(Path("in.xlsx")).warnings[0]
    else:
        with pytest.raises(InputError, match="formulas with no saved value"):
            look(Path("in.xlsx"))


@pytest.mark.parametrize(
    "columns",
    [
        {"amount": "net_cash_out"},
        {"amount": "SumRetrait", "other": "NbRetrait"},
        {"amount": "Daily_Withdrawal", "other": "Demand_Growth_1D"},
        {"atm": "IDENTITY", "region": "REGION"},
    ],
    ids=str,
)
def test_more_headings(columns, rows):
    table = FLEET.assign(other=FLEET["amount"] // 130, region=np.where(FLEET["atm"] == "B", "North", "South"))
    assert rows(table[list(dict.fromkeys([*FLEET, *columns]))].rename(columns=columns)) == TRUE


LOG = FLEET.assign(date=FLEET["date"] + pd.Timedelta(seconds=40_001))
HINTED = {
    "a second currency": pd.concat([FLEET.assign(currency="EUR"), FLEET.assign(currency="USD", amount=1)]),
    "deposits in a log": pd.concat(
        [
            LOG.assign(type="Cash withdrawal"),
            LOG.assign(type="Deposit", date=LOG["date"] + pd.Timedelta(hours=1)),
        ]
    ),
    "failures in a log": pd.concat(
        [
            LOG.assign(status="OK"),
            LOG[::3].assign(status="Declined", date=LOG["date"] + pd.Timedelta(hours=1)),
        ]
    ),
    "midnights": FLEET.assign(date=FLEET["date"].dt.tz_localize("Europe/Berlin").dt.tz_convert("UTC")),
    "two amounts": FLEET.assign(value=FLEET["amount"] * 3 + FLEET.index),
    "two dates": FLEET.assign(day=FLEET["date"] + pd.Timedelta(days=1)),
    "two ids": FLEET.assign(terminal=np.roll(FLEET["atm"], 5)),
    "unknown names": FLEET.rename(columns={"atm": "QX", "amount": "QY"}).assign(QZ=FLEET.index * 7 % 1000),
}


@pytest.mark.parametrize("name", HINTED)
def test_a_hint_works_when_followed(name, cli):
    """A user takes the first flag that the error shows, and for COL the first column that it names."""
    HINTED[name].to_csv("in.csv", index=False)
    flags = []
    while (done := cli("inspect", "in.csv", *flags, "--out", "out.csv")).returncode and len(flags) < 6:
        message = " ".join(done.stderr.split())
        flag, value = re.search(r"(--[a-z-]+) (\"[^\"]+\"|[^\s,]+?)[.,]?(?: |$)", message).groups()
        flags += [flag, re.search(r"'(.+?)'", message)[1] if value == "COL" else shlex.split(value)[0]]
    assert flags and pd.read_csv("out.csv", dtype={"atm": str}).values.tolist() == list(map(list, TRUE))


def test_event_windows_are_used_and_a_measurement_is_no_event(look):
    events = pd.DataFrame(
        {"holiday": ["Eid"], "ds": ["2024-02-10"], "lower_window": [-2], "upper_window": [1]}
    )
    found = look(FLEET, events=events).panel.calendar.events
    assert found["date"].dt.day.tolist() == [8, 9, 10, 11] and found["kind"].tolist().count("holiday") == 1
    with pytest.raises(InputError, match="--regressors 'temperature'"):
        look(FLEET.assign(temperature=FLEET.index / 7), event_columns="temperature")


def test_values_that_were_filled_in_are_found(look):
    filled = FLEET["amount"].mask((FLEET["atm"] == "B") & (FLEET.index % 8 < 3), 9876.5)
    findings = look(FLEET.assign(amount=filled)).findings.query("finding == 'filled in'")
    assert set(findings["atm"]) == {"B"} and findings["days"].sum() == (filled == 9876.5).sum()
    quiet = 20.0 * np.random.default_rng(0).geometric(0.5, len(FLEET))
    assert look(FLEET.assign(amount=quiet)).findings.query("finding == 'filled in'").empty
