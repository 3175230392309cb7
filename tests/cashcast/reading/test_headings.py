"""Headers of several rows, columns by number, and what a workbook shows."""

from pathlib import Path

import pandas as pd
import pytest

from cashcast import InputError
from cashcast.reading import read_events

INPUTS = Path(__file__).parent / "inputs"
THREE_ROWS = INPUTS / "three_header_rows.xlsx"
DAYS = ["2024-01-01", "2024-01-02", "2024-01-03"]


@pytest.mark.parametrize("as_csv", [False, True])
def test_three_header_rows_are_joined(as_csv, look):
    cells = pd.read_excel(THREE_ROWS, header=None)
    source = cells.to_csv(index=False, header=False) if as_csv else THREE_ROWS
    with pytest.raises(InputError, match="'Cards Online Val', 'ATM Val'"):
        look(source)
    for amount, place in (("ATM Val", 6), (7, 6), ("Cards Shops Val", 2), ("5", 4)):
        assert look(source, amount=amount).panel.amounts[0].tolist() == cells[place][3:].tolist()


def test_a_number_counts_empty_columns_and_tells_namesakes_apart(rows):
    lines = [",day,machine,value,value,kind", *(f",{day},A,1,20,x" for day in DAYS), f",{DAYS[0]},A,3,40,y"]
    with pytest.raises(InputError, match="by its number: 4, 5"):
        rows(lines, amount="value")
    assert rows(lines, date=2, atm=3, amount=5, where="6=x") == [("A", day, 20) for day in DAYS]
    with pytest.raises(InputError, match="no column '9'"):
        rows(lines, amount=9)


def test_a_heading_that_is_a_number_wins_over_the_position(rows):
    lines = ["date,3,2", *(f"{day},30,20" for day in DAYS)]
    assert {amount for _, _, amount in rows(lines, amount=2)} == {20}


def test_a_number_does_not_apply_to_the_attributes(look):
    lines = ["date,machine,amount", *(f"{day},A,20" for day in DAYS)]
    attributes = pd.DataFrame({"atm": ["A"], "region": ["north"]})
    assert look(lines, atm=2, attributes=attributes).panel.attributes["region"]["A"] == "north"


def test_events_are_named_by_their_description_and_not_by_their_place():
    names = read_events(INPUTS / "events_locale_name.csv")["name"]
    assert names.tolist() == ["Good Friday", "May Day", "Summer"]


@pytest.mark.parametrize(
    ("other", "own"),
    [
        ("country_name", "holiday"),
        ("region name", "name"),
        ("locale_name", "Beschreibung"),
        ("description", "event_name"),
        ("holiday_type", "description"),
    ],
)
def test_the_column_that_names_the_events(other, own):
    table = pd.DataFrame({"date": DAYS[:2], other: ["Kent", "Fife"], own: ["Fair", "Race"]})
    assert read_events(table)["name"].tolist() == ["Fair", "Race"]


def test_ids_keep_the_zeros_that_an_ods_sheet_shows(rows):
    from odf import opendocument, table, text

    def add_row(*cells):
        row = table.TableRow(parent=sheet)
        for cell in cells:
            kind = {"valuetype": "float", "value": int(cell)} if cell.isdecimal() else {"valuetype": "string"}
            text.P(text=cell, parent=table.TableCell(parent=row, **kind))

    book = opendocument.OpenDocumentSpreadsheet()
    sheet = table.Table(name="cash", parent=book.spreadsheet)
    add_row("atm", "date", "amount")
    for day in DAYS:
        add_row("007", day, "050")
    book.save("in.ods")
    assert rows(Path("in.ods")) == [("007", day, 50) for day in DAYS]


@pytest.mark.parametrize(
    ("number_format", "is_warned"), [("000", True), ("000.00", False), ("General", False)]
)
def test_zeros_that_an_xls_sheet_loses_get_a_warning(number_format, is_warned, look):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("cash")
    style = xlwt.easyxf(num_format_str=number_format)
    for row, (atm, *others) in enumerate([("atm", "date", "amount"), *((7, day, 50) for day in DAYS)]):
        sheet.write(row, 0, atm, style)
        for place, cell in enumerate(others, 1):
            sheet.write(row, place, cell)
    book.save("in.xls")
    assert ("format 000, whose leading zeros" in str(look(Path("in.xls")).warnings)) == is_warned
