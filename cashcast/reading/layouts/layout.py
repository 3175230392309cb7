"""Every layout, brought to one row for each ATM and date."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cashcast.reading.cells.dates import SECONDS_A_DAY, Dates, parse_dates
from cashcast.reading.cells.names import understand
from cashcast.reading.cells.numbers import holds_numbers, rough_numbers
from cashcast.reading.cells.table import LINES_A_FILE, TEXT, Column, Table
from cashcast.reading.columns.aggregates import is_total_label
from cashcast.reading.columns.keys import date_columns, date_from_parts, find_atm, find_dates
from cashcast.reading.columns.measures import find_amount
from cashcast.reading.columns.row_filters import holds_currencies, holds_event_types
from cashcast.reading.files.header import is_unnamed
from cashcast.reading.layouts import wide
from cashcast.reading.layouts.cash import cash_columns
from cashcast.reading.layouts.file_ids import SUFFIXES, ids_of_files
from cashcast.reading.notes import counted
from cashcast.reading.options import Options
from forecasting.errors import InputError

_DAYS_APART = 10**6


@dataclass(frozen=True)
class Rows:
    """A long table. Its first three columns are the ATM, the date as written and the amount."""

    table: Table
    dates: Dates
    has_id_column: bool = True

    @property
    def atm(self) -> Column:
        return self.table.columns[0]

    @property
    def date(self) -> Column:
        return self.table.columns[1]

    @property
    def amount(self) -> Column:
        return self.table.columns[2]

    @property
    def spare(self) -> list[Column]:
        return self.table.columns[3:]

    def keep(self, wanted: np.ndarray) -> "Rows":
        return (
            self
            if wanted.all()
            else replace(self, table=self.table.keep(wanted), dates=self.dates.take(wanted))
        )


def has_series(table: Table) -> bool:
    dated = date_columns(table) or date_from_parts(table) or wide.date_headings(table)
    return bool(dated) and any(map(holds_numbers, table.columns))


def arrange(table: Table, options: Options) -> Rows:
    if options.date is None and options.amount is None and (headings := wide.date_headings(table)):
        return _from_date_columns(table, headings, options)
    date, dates = find_dates(table, options.date, options.date_order)
    table = replace(table, columns=[date, *table.besides(date)])
    wanted = _without_remarks(table, np.isnan(dates.days))
    table = table.keep(wanted)
    dates = dates.take(wanted)
    date, *columns = table.columns
    table.notes.facts["Date"] = f"'{date.name}' ({dates.description})"
    amount = table.need(options.amount, "--amount") if options.amount else None
    free = _unclaimed(table, [column for column in columns if column is not amount], options)
    atm = _id_column(table, free, dates.days, options)
    keyword = _keyword(table, options)
    may_be_wide = atm is None and amount is None and keyword not in ("none", "files")
    if may_be_wide and keyword is None and not table.files and _dates_repeat(dates):
        # Each date has many rows, so the ATMs are not the columns.
        may_be_wide = False
    if may_be_wide and (series := wide.atm_columns(table, free, is_told=keyword == "columns")):
        table.notes.facts["Layout"] = "a column for each ATM"
        long, ids, amounts = wide.melt(table, series, "ATM")
        dates = dates.take(np.tile(np.arange(len(table)), len(series)))
        return Rows(replace(long, columns=[ids, long.columns[0], amounts, *long.columns[1:]]), dates)
    amount = amount or find_amount(table, [column for column in free if column is not atm])
    if len({atm, date, amount}) < 3:
        raise InputError("--atm, --date and --amount name the same column twice. Give each its own column.")
    table.notes.facts["Layout"] = "a column of ATM ids" if atm else "one ATM with no id"
    table.notes.facts |= {"ATM": f"'{atm.name}'"} if atm else {}
    table.notes.facts["Amount"] = f"'{amount.name}'"
    if atm is None and (keyword == "files" or (len(table.files) > 1 and keyword is None)):
        atm = ids_of_files(table, dates.days, keyword == "files")
        table.notes.facts["Layout"] = "no column of ids"
    ids = atm or _only_id(table, amount.name)
    return Rows(
        replace(table, columns=[ids, date, amount, *table.besides(atm, date, amount)]), dates, atm is not None
    )


def _dates_repeat(dates: Dates) -> bool:
    moments = dates.days[:10_000] + np.nan_to_num(dates.seconds[:10_000]) / SECONDS_A_DAY
    return len(np.unique(moments)) < 0.4 * len(moments)


def _keyword(table: Table, options: Options) -> str | None:
    is_keyword = (
        options.atm
        and options.atm.lower() in ("none", "columns", *["files"] * bool(table.files))
        and not table.find(options.atm)
    )
    return str(options.atm).lower() if is_keyword else None


def _unclaimed(table: Table, columns: list[Column], options: Options) -> list[Column]:
    names = [
        options.count,
        options.censored,
        options.foreign,
        *(options.event_columns or ()),
        *options.regressors,
        *options.attribute_columns,
    ]
    claimed = [*(table.find(name) for name in names if name), *cash_columns(table, options).values()]
    return [column for column in columns if column not in claimed]


def _id_column(table: Table, free: list[Column], days: np.ndarray | None, options: Options) -> Column | None:
    if options.atm:
        return None if _keyword(table, options) else table.need(options.atm, "--atm")
    kinds = [c for c in free[:50] if not c.says.has("atm") and (holds_currencies(c) or holds_event_types(c))]
    if table.files and days is not None:
        # Rows of one day in different files are no sign of a column that tells them apart.
        days = days + table.lines // LINES_A_FILE * _DAYS_APART
    return find_atm(table, [column for column in free if column not in kinds], days)


def _only_id(table: Table, heading: str) -> Column:
    """A lone ATM is named by its heading if that looks like an id, and otherwise by its file."""
    is_id = re.search(r"\d", heading) and understand(heading).is_unknown and not heading.startswith("column ")
    name = heading if is_id else SUFFIXES.sub("", table.name, count=1)
    return Column("ATM", np.zeros(len(table), dtype=np.int32), pa.array([name], TEXT))


def _from_date_columns(table: Table, headings: list[Column], options: Options) -> Rows:
    others = [c for c in table.besides(*headings) if not is_total_label(c.name)]
    for column in others:
        is_like_a_date = re.search(r"\d.*\d", column.name) and not (
            column.says.meanings or is_unnamed(column)
        )
        if is_like_a_date and holds_numbers(column):
            raise InputError(f"The heading '{column.name}' of {table.name} is not a valid date. Correct it.")
    table = replace(table, columns=[*others, *headings])
    table = table.keep(np.any([~column.blank[column.codes] for column in headings], axis=0))
    if not len(table):
        raise InputError(f"{table.name} has no amounts under its dates. Export it again.")
    others, headings = table.columns[: len(others)], table.columns[len(others) :]
    atm = _id_column(table, _unclaimed(table, others, options), None, options)
    if atm is None and others and not options.atm and not holds_event_types(others[0]):
        atm = others[0]
    long, date, amounts = wide.melt(table, headings, "header")
    ids = long.columns[others.index(atm)] if atm else _only_id(long, "")
    dates = parse_dates(long, date, options.date_order)
    table.notes.facts |= {"Layout": "a column for each date", "Date": f"in the header ({dates.description})"}
    table.notes.facts |= {"ATM": f"'{atm.name}'"} if atm else {}
    return Rows(replace(long, columns=[ids, date, amounts, *long.besides(ids)]), dates, atm is not None)


def _without_remarks(table: Table, undated: np.ndarray) -> np.ndarray:
    """Rows to keep. A row with no date may go if it is a total or has no numbers, as footers and units do."""
    if not undated.any() or undated.all():
        return np.ones(len(table), dtype=bool)
    rest = table.keep(undated)
    is_total, has_number, has_label = np.zeros((3, len(rest)), dtype=bool)
    for place, column in enumerate(rest.columns):
        numbers = ~np.isnan(rough_numbers(column))
        has_number |= numbers & (place > 0)
        has_label |= ~column.blank[column.codes] & (~numbers | (place == 0))
        if column.is_text and not numbers.all():
            totals = [understand(text).has("total", "average") for text in column.text.to_pylist()]
            is_total |= np.array(totals)[column.codes]
    # Labelled rows between the header and the first date describe the columns.
    first = int(undated.argmin())
    is_total[:first] |= np.array(
        [bool(re.fullmatch(r"\D+", rest.columns[0].cell(n))) for n in range(first)], bool
    )
    if undated[-1] and not has_label[-1]:
        is_total[-1] = any(_ends_with_sum(column) for column in table.columns[1:])
    wanted = np.ones(len(table), dtype=bool)
    wanted[undated] = has_number & ~is_total
    if not wanted.all():
        table.notes.warn(
            f"Skipped {counted((~wanted).sum(), 'row')} of totals or remarks with no date, "
            f"first {table.at(wanted.argmin())}."
        )
    return wanted


def _ends_with_sum(column: Column) -> bool:
    numbers = rough_numbers(column)
    return bool(numbers[-1] > 0 and np.isclose(np.nansum(numbers[:-1]), numbers[-1]))
