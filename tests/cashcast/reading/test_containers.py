import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cashcast.reading.limits import LIMITS
from forecasting.errors import InputError

TEXT = "atm,date,amount\n007,2024-01-01,10\n007,2024-01-02,20\n"
EXPECTED = [("007", "2024-01-01", 10), ("007", "2024-01-02", 20)]


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\r\r\n"),
        TEXT.replace(",", " | "),
        TEXT.replace(",", "   "),
        TEXT.replace("\n", ",\n"),
        TEXT.replace("0\n", "0,\n"),
        TEXT.replace("amount", "amount,"),
        TEXT.replace("007", '="007"'),
        TEXT.replace("amount", '"amount\n(EUR)"'),
        TEXT.replace("10\n", "10\n\n,,\natm,date,amount\n"),
        TEXT + "\x1a",
        "sep=;\n" + TEXT.replace(",", ";"),
        "# Daily cash, all sites; unaudited\nFrom,2024-01-01\nTo,2024-01-02\n\n" + TEXT,
        "\n" * 300 + TEXT,
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        gzip.compress(TEXT.encode()),
        bz2.compress(TEXT.encode()),
        lzma.compress(TEXT.encode()),
        zipped(**{"a/cash.csv": TEXT, "__MACOSX/._cash.csv": "\0", "README.txt": "Daily cash."}),
        "@relation r\n@attribute series_name string\n@attribute start date\n@frequency daily\n@data\n"
        "007:2023-12-31 00-00-00:?,10,20\n",
    ],
    ids=range(22),
)
def test_forms_of_one_table(content, rows):
    assert rows(content) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "header", "atm"),
    [
        ("cp1252", "atm,date,amount", "Düsseldorf Süd"),
        ("cp1254", "atm,date,amount", "Kadıköy Çarşı"),
        ("cp1250", "atm,date,amount", "Łódź Główna"),
        ("cp850", "atm,date,amount", "Café"),
        ("mac_roman", "atm,date,amount", "Café"),
        ("cp1251", "Банкомат,Дата,Сумма", "Вокзал"),
        ("cp1251", "atm,date,amount", "Вокзал Южный"),
        ("gb18030", "终端,日期,金额", "北京站"),
        ("cp932", "端末,日付,金額", "東京駅"),
    ],
)
def test_code_pages_are_guessed_aloud(encoding, header, atm, look):
    content = f"{header}\n{atm},2024-01-01,10\n".encode(encoding)
    assert look(content).panel.atms == (atm,)
    assert "--encoding" in look(content).warnings[0]
    assert look(content, encoding=encoding).warnings == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("atm,date,amount\n", "no rows"),
        (TEXT + "007,2024-01-03,12,000\n", "line 4"),
        ("atm,date,amount\n007,2024-01-03,12,000\n007,2024-01-04,13,000\n", "line 2"),
        (TEXT.replace("007", '"007', 1), "quote"),
        (TEXT.replace("10", '"10'), "quote"),
        (TEXT.replace("007", "Café é").encode() + "Café,2024-01-03,5".encode("cp1252"), "line 4"),
        ("atm,date,amount\nCafé,2024-01-03,5\n".encode("cp1252") + "Café,2024-01-04,5".encode(), "line 2"),
        (TEXT.replace("007", "北京站").encode("gbk"), "gb18030 for '北京站'"),
        (TEXT.replace("007", "サクラ").encode("cp932"), "cp932 for"),
        ('[{"atm": "A"}]', "not a table"),
        (gzip.compress(TEXT.encode())[:-9], "unpack"),
        (zipped(a=TEXT)[:-9], "unpack"),
        (zipped(a=TEXT, b=TEXT), "'a', 'b'.*--sheet"),
        (zipped(**{"[Content_Types].xml": "<"}), "workbook"),
        (b"PAR1 and nothing", "Parquet"),
        (b"\xd0\xcf\x11\xe0", "xlsx"),
        (Path("absent.csv"), "does not exist"),
        (Path(), "folder"),
    ],
    ids=range(19),
)
def test_broken_files(content, message, rows):
    with pytest.raises(InputError, match=message):
        rows(content)


def test_damaged_bytes_are_read_or_refused_but_never_crash(look):
    rng = np.random.default_rng(0)
    samples = [path.read_bytes() for path in sorted((Path(__file__).parent / "inputs").glob("*.csv"))]
    outcomes = set()
    for _ in range(150):
        content = bytearray(samples[rng.integers(len(samples))])
        for place in rng.integers(rng.choice([60, len(content) - 20]), size=rng.integers(1, 5)):
            content[place : place + rng.integers(3)] = bytes([rng.choice(list(b',;"\n\t-/:. 09e\xe9\x00'))])
        try:
            outcomes.add(type(look(bytes(content[: rng.choice([80, 9999, 9999])])).headline))
        except InputError:
            outcomes.add(InputError)
    assert outcomes == {str, InputError}


def test_a_sheet_is_chosen_only_if_it_is_the_one_with_data(rows):
    data = [["Cash report"], [], [None, "ATM", "Date", "Amount"], *([None, *row] for row in EXPECTED)]
    assert rows(workbook(Notes=[["Read me"]], Cash=data)) == EXPECTED
    both = workbook(January=data, February=data[:-1])
    with pytest.raises(InputError, match=r"'January', 'February'.*--sheet"):
        rows(both)
    assert rows(both, sheet="february") == EXPECTED[:1]
    with pytest.raises(InputError, match="Did you mean 'January'"):
        rows(both, sheet="Janury")


def test_an_id_is_read_as_the_sheet_shows_it(rows):
    book = openpyxl.load_workbook(
        io.BytesIO(workbook(Cash=[["atm", "date", "amount"], [7, "2024-01-01", 12.345]]))
    )
    book["Cash"]["A2"].number_format = "000"
    book.save("cash.xlsx")
    assert rows(Path("cash.xlsx")) == [("007", "2024-01-01", 12.345)]


@pytest.mark.parametrize(
    ("unit", "limit", "content"),
    [
        ("bytes", 1000, gzip.compress((TEXT + "\n" * 2000).encode())),
        ("bytes", 1000, zipped(a=TEXT + "\n" * 2000)),
        ("rows", 2, TEXT),
        ("ATMs", 1, TEXT + "008,2024-01-01,5"),
        ("days", 1, TEXT),
        ("ATM-days", 3, TEXT + "008,2024-01-01,5"),
    ],
    ids=range(6),
)
def test_limits(unit, limit, content, rows, monkeypatch):
    assert rows(content)[:2] == EXPECTED
    monkeypatch.setitem(LIMITS, unit, limit)
    with pytest.raises(InputError, match=f"{unit} or more, past the limit"):
        rows(content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(a=content)])
def test_a_small_file_may_not_unpack_to_a_huge_one(pack, rows, monkeypatch):
    monkeypatch.setattr("cashcast.reading.limits.ALWAYS_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="times its size"):
        rows(pack(TEXT.encode() + b"\n" * 10**6))


def test_a_sparse_table_is_refused_before_its_grid_is_allocated(look):
    days = pd.Timestamp("1980-01-01") + pd.to_timedelta(np.arange(30_000) % 18_000, unit="D")
    with pytest.raises(InputError, match="ATM-days"):
        look(pd.DataFrame({"atm": np.arange(30_000), "date": days, "amount": 5}))
