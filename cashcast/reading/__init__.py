"""Reading ATM exports."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasting.calendar import Calendar
from forecasting.errors import InputError
from forecasting.panel import Panel
from forecasting.synthetic import synthetic_fleet


@dataclass
class Inspection:
    panel: Panel

    @property
    def headline(self) -> str:
        return repr(self.panel)


def _column(table: pd.DataFrame, *patterns: str) -> Any:
    return next((c for p in patterns for c in table.columns[table.columns.str.contains(p, case=False)]), None)


def _long_table(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if path.suffix == ".tsf":
        parts = []
        for line in path.read_text(encoding="latin-1").split("@data")[1].strip().splitlines():
            atm, start, text = line.split(":")
            values = [np.nan if value == "?" else float(value) for value in text.split(",")]
            days = pd.date_range(start[:10], periods=len(values))
            parts.append(pd.DataFrame({"atm": atm, "date": days, "amount": values}))
        return pd.concat(parts, ignore_index=True)
    table = pd.read_csv(path, sep=None, engine="python", dtype=str).dropna(axis=1, how="all")
    if _column(table, "atm|_id") is None:
        return table.melt(table.columns[0], var_name="atm", value_name="amount")
    return table


def read(source: Any = None, **options: Any) -> Panel:
    """A panel from a long or wide table, a .tsf file or the synthetic fleet."""
    if source is None or (isinstance(source, str) and source == "synthetic"):
        fleet = synthetic_fleet()
        return replace(fleet, calendar=Calendar(options.get("country") or fleet.calendar.country))
    table = source if isinstance(source, pd.DataFrame) else _long_table(Path(source))
    atm = table[options.get("atm") or _column(table, "atm|_id")].astype(str)
    text = table[options.get("date") or _column(table, "date|^ds$|^day$")].astype(str)
    dates = pd.to_datetime(text, dayfirst="/" in text.iloc[0], format="mixed")
    rows, atms = pd.factorize(atm, sort=True)
    days = (dates - dates.min()).dt.days

    def layer(column: str | None) -> Any:
        if column is None:
            return None
        grid = np.full((len(atms), days.max() + 1), np.nan)
        grid[rows, days] = table[column].astype(float)
        return grid

    amounts = layer(options.get("amount") or _column(table, "amount|withdr|^y$"))
    amounts[np.cumsum(amounts > 0, axis=1) == 0] = np.nan
    holiday = _column(table, "holiday")
    marked = dates[table[holiday].astype(int) > 0].unique() if holiday else []
    calendar = Calendar(options.get("country"), events=pd.DataFrame({"date": marked, "name": "holiday"}))
    return Panel(
        tuple(atms), dates.min(), amounts, layer(_column(table, "no_of|^count")),
        layer(_column(table, "amount.*other|foreign")), calendar=calendar,
        name="data" if isinstance(source, pd.DataFrame) else Path(source).name,
    )  # fmt: skip


def inspect(source: Any = None, **options: Any) -> Inspection:
    return Inspection(read(source, **options))


def read_attributes(source: Any) -> pd.DataFrame:
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype={"atm": str})
    return table.set_index("atm")


def read_events(source: Any) -> pd.DataFrame:
    return Calendar(events=source if isinstance(source, pd.DataFrame) else pd.read_csv(source)).events


def read_balances(source: Any, atms: Any) -> pd.Series:
    return read_attributes(source)["balance"].reindex(list(atms)).astype(float)
