"""A random panel, written in a random form, is read back as it was."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

IDS = ["007", "7B", "Café Nord", "ATM-12", "Şube 3", "10001", "Main St, 4", 'The "Mall"']
HEADERS = [("atm", "date", "amount"), ("unique_id", "ds", "y"), ("Terminal ID", "TXN_DATE", "Cash Dispensed"),
           ("Cajero", "Fecha", "Retiros"), ("GELDAUTOMAT", "Datum", "Betrag")]  # fmt: skip
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%d-%b-%y",
    "%Y%m%d",
    "%B %d, %Y",
    "%Y-%m-%dT00:00:00+03:00",
]
NUMBERS = [("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", ".")]


def random_fleet(rng):
    days = pd.date_range(
        pd.Timestamp("1995-01-01") + pd.Timedelta(days=rng.integers(12000)), periods=rng.integers(8, 70)
    )
    ids = rng.choice(IDS, rng.integers(2, 5), replace=False).tolist()
    amounts = rng.integers(1, 10 ** rng.integers(4, 10), (len(ids), len(days))) / 100
    amounts[:, 1:][rng.random((len(ids), len(days) - 1)) < 0.05] = 0
    amounts[1:, 1:][rng.random((len(ids) - 1, len(days) - 1)) < 0.1] = np.nan
    return pd.DataFrame(amounts, ids, days)


def write(fleet, rng):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    container, layout = pick(["text"] * 4 + ["xlsx", "parquet", "frame"]), pick(["long", "atms", "dates"])
    (atm, date, amount), (group, mark) = pick(HEADERS), pick(NUMBERS)
    sign, missing = pick(["{}", "{}", "€{}", "{} TL"]), pick(["", "NA", "-", "#N/A"])
    cells = fleet.copy()
    if layout != "long" and rng.random() < 0.4:
        cells.loc["Total"] = fleet.sum()
    if container == "text" or rng.random() < 0.3:
        spelling = str.maketrans({",": group, ".": mark})
        cells = cells.map(lambda x: missing if np.isnan(x) else sign.format(f"{x:,.2f}".translate(spelling)))
        serials = (fleet.columns - pd.Timestamp("1899-12-30")).days.astype(str)
        cells.columns = serials if rng.random() < 0.1 else fleet.columns.strftime(pick(DATES))
    cells = cells.rename_axis(index=atm, columns=date)
    if layout == "long":
        table = cells.melt(value_name=amount, ignore_index=False).reset_index().assign(Balance=90000)
        table = pd.concat([table, table[: pick([0, 0, 3])]])
        table = table.iloc[rng.permutation(len(table)), rng.permutation(4)]
    else:
        table = (cells.T if layout == "atms" else cells).reset_index()
    if container == "frame":
        return table
    if container == "parquet":
        return table.rename(columns=str).to_parquet()
    if container == "xlsx":
        table.to_excel("fleet.xlsx", index=False, startrow=pick([0, 2]), startcol=pick([0, 1]))
        return Path("fleet.xlsx")
    ending = pick(["\n", "\r\n", "\r"])
    text = table.to_csv(index=False, sep=pick(",;\t|"), lineterminator=ending, quoting=pick([0, 0, 1]))
    content = (pick(["", f"Daily report, all regions{ending}{ending}"]) + text).encode(
        pick(["utf-8", "utf-8-sig", "utf-16"])
    )
    return pick([bytes, gzip.compress])(content)


@pytest.mark.parametrize("seed", range(80))
def test_round_trip(seed, look):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng)
    panel = look(write(fleet, rng)).panel
    assert sorted(panel.atms) == sorted(fleet.index)
    assert panel.dates.equals(fleet.columns)
    np.testing.assert_array_equal(panel.amounts, fleet.loc[list(panel.atms)])
