"""Every layout, brought to one row for each ATM and date."""

import re
from dataclasses import dataclass, replace

import numpy as np

from cashcast.reading.cells.dates import Dates, parse_dates
from cashcast.reading.cells.days import SECONDS_A_DAY
from cashcast.reading.cells.names import understand
from cashcast.reading.cells.numbers import holds_numbers, rough_numbers
from cashcast.reading.cells.table import LINES_A_FILE, Column, Table
from cashcast.reading.columns.aggregates import is_total_label
from cashcast.reading.columns.ids import find_atm
from cashcast.reading.columns.measures import find_amount
from cashcast.reading.columns.row_filters import holds_currencies, holds_event_types
from cashcast.reading.columns.when import date_columns, date_from_parts, find_dates
from cashcast.reading.files.header import is_unnamed
from cashcast.reading.layouts import wide
from cashcast.reading.layouts.cash import cash_columns
from cashcast.reading.layouts.file_ids import ids_of_files, without_suffixes
from cashcast.reading.notes import counted
from cashcast.reading.options import Options
from forecasting.errors import InputError

# Added to the days of each further file, so that no two files share a day.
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
        """The other columns."""
        return self.table.columns[3:]

    @property
    def was_wide(self) -> bool:
        """Whether the source has a column for each ATM or for each date."""
        return self.amount.headings is not None

    def keep(self, wanted: np.ndarray) -> "Rows":
        if wanted.all():
            return self
        return replace(self, table=self.table.keep(wanted), dates=self.dates.take(wanted))


def has_series(table: Table) -> bool:
    """Whether the table has dates and numbers, and so may be the data."""
    has_dates = date_columns(table) or date_from_parts(table) or wide.date_headings(table)
    return bool(has_dates) and any(map(holds_numbers, table.columns))


def arrange(table: Table, options: Options) -> Rows:
    """Finds the layout: a column for each date, a column for each ATM, or one column of amounts."""
    if options.date is None and options.amount is None:
        headed_by_dates = wide.date_headings(table)
        if headed_by_dates:
            return _from_date_columns(table, headed_by_dates, options)

    table, dates = _with_dates_first(table, options)
    date = table.columns[0]
    amount = table.need(options.amount, "--amount") if options.amount else None
    free = _unclaimed(table, table.besides(date, amount), options)
    atm = _id_column(table, free, dates.days, options)
    keyword = _atm_keyword(table, options)

    if atm is None and amount is None and _may_have_atm_columns(table, dates, keyword):
        series = wide.atm_columns(table, free, is_told=keyword == "columns")
        if series:
            return _from_atm_columns(table, series, dates)

    if amount is None:
        amount = find_amount(table, [column for column in free if column is not atm])
    return _from_amount_column(table, dates, atm, amount, keyword)


def _with_dates_first(table: Table, options: Options) -> tuple[Table, Dates]:
    """The table with its column of dates first and without rows of remarks, and each row's date."""
    date, dates = find_dates(table, options.date, options.date_order)
    table = replace(table, columns=[date, *table.besides(date)])
    is_wanted = _without_remarks(table, np.isnan(dates.days))
    table.notes.facts["Date"] = f"'{date.name}' ({dates.description})"
    return table.keep(is_wanted), dates.take(is_wanted)


def _may_have_atm_columns(table: Table, dates: Dates, keyword: str | None) -> bool:
    if keyword is not None:
        return keyword == "columns"
    if table.files:
        return True
    # Where each date has many rows, the ATMs are not the columns.
    moments = dates.days[:10_000] + np.nan_to_num(dates.seconds[:10_000]) / SECONDS_A_DAY
    return len(np.unique(moments)) >= 0.4 * len(moments)


def _from_atm_columns(table: Table, series: list[Column], dates: Dates) -> Rows:
    table.notes.facts["Layout"] = "a column for each ATM"
    long, ids, amounts = wide.melt(table, series, "ATM")
    date, *spare = long.columns
    source_rows = np.tile(np.arange(len(table)), len(series))
    return Rows(replace(long, columns=[ids, date, amounts, *spare]), dates.take(source_rows))


def _from_amount_column(
    table: Table, dates: Dates, atm: Column | None, amount: Column, keyword: str | None
) -> Rows:
    date = table.columns[0]
    if len({atm, date, amount}) < 3:
        raise InputError("--atm, --date and --amount name the same column twice. Give each its own column.")
    facts = table.notes.facts
    if atm:
        facts["Layout"] = "a column of ATM ids"
        facts["ATM"] = f"'{atm.name}'"
    else:
        facts["Layout"] = "one ATM with no id"
    facts["Amount"] = f"'{amount.name}'"

    files_may_be_atms = keyword == "files" or (keyword is None and len(table.files) > 1)
    if atm is None and files_may_be_atms:
        atm = ids_of_files(table, dates.days, each_file=keyword == "files")
        facts["Layout"] = "no column of ids"
    ids = atm or _only_id(table, amount.name)
    columns = [ids, date, amount, *table.besides(atm, date, amount)]
    return Rows(replace(table, columns=columns), dates, has_id_column=atm is not None)


def _from_date_columns(table: Table, dated: list[Column], options: Options) -> Rows:
    others = [column for column in table.besides(*dated) if not is_total_label(column.name)]
    for column in others:
        if _is_headed_by_invalid_date(column):
            raise InputError(f"The heading '{column.name}' of {table.name} is not a valid date. Correct it.")
    has_amount = np.any([~column.blank_rows for column in dated], axis=0)
    table = replace(table, columns=[*others, *dated]).keep(has_amount)
    if not len(table):
        raise InputError(f"{table.name} has no amounts under its dates. Export it again.")
    # Keeping rows has made new columns.
    dated = table.columns[len(others) :]
    others = table.columns[: len(others)]

    atm = _id_column(table, _unclaimed(table, others, options), None, options)
    if atm is None and others and not options.atm and not holds_event_types(others[0]):
        atm = others[0]
    long, date, amounts = wide.melt(table, dated, "header")
    ids = long.columns[others.index(atm)] if atm else _only_id(long, "")
    dates = parse_dates(long, date, options.date_order)
    table.notes.facts["Layout"] = "a column for each date"
    table.notes.facts["Date"] = f"in the header ({dates.description})"
    if atm:
        table.notes.facts["ATM"] = f"'{atm.name}'"
    columns = [ids, date, amounts, *long.besides(ids)]
    return Rows(replace(long, columns=columns), dates, has_id_column=atm is not None)


def _is_headed_by_invalid_date(column: Column) -> bool:
    if column.says.meanings or is_unnamed(column):
        return False
    return bool(re.search(r"\d.*\d", column.name)) and holds_numbers(column)


def _atm_keyword(table: Table, options: Options) -> str | None:
    """'none', 'columns' or 'files', if --atm gives that word and the table has no such column."""
    if not options.atm:
        return None
    word = options.atm.lower()
    is_keyword = word in ("none", "columns") or (word == "files" and bool(table.files))
    return word if is_keyword and not table.find(options.atm) else None


def _unclaimed(table: Table, columns: list[Column], options: Options) -> list[Column]:
    """Those of the columns that no option gives another role."""
    names = [
        options.count,
        options.censored,
        options.foreign,
        *(options.event_columns or ()),
        *options.regressors,
        *options.attribute_columns,
    ]
    claimed = [table.find(name) for name in names if name]
    claimed += cash_columns(table, options).values()
    return [column for column in columns if column not in claimed]


def _id_column(table: Table, free: list[Column], days: np.ndarray | None, options: Options) -> Column | None:
    if options.atm:
        return None if _atm_keyword(table, options) else table.need(options.atm, "--atm")
    not_ids = [column for column in free[:50] if _holds_kinds_of_rows(column)]
    if table.files and days is not None:
        # Rows of one day in different files are no sign of a column that tells them apart.
        days = days + table.lines // LINES_A_FILE * _DAYS_APART
    return find_atm(table, [column for column in free if column not in not_ids], days)


def _holds_kinds_of_rows(column: Column) -> bool:
    """Currencies and types of event tell a day's rows apart as ids do."""
    return not column.says.has("atm") and (holds_currencies(column) or holds_event_types(column))


def _only_id(table: Table, heading: str) -> Column:
    """A lone ATM is named by its heading if that looks like an id, and otherwise by its file."""
    is_id = re.search(r"\d", heading) and understand(heading).is_unknown and not heading.startswith("column ")
    name = heading if is_id else without_suffixes(table.name)
    return Column.constant("ATM", name, len(table))


def _without_remarks(table: Table, is_undated: np.ndarray) -> np.ndarray:
    """Whether to keep each row. One with no date may go if it is a total or has no numbers."""
    is_wanted = np.ones(len(table), dtype=bool)
    if not is_undated.any() or is_undated.all():
        return is_wanted
    is_wanted[is_undated] = ~_are_remarks(table, is_undated)
    if not is_wanted.all():
        table.notes.warn(
            f"Skipped {counted((~is_wanted).sum(), 'row')} of totals or remarks with no date, "
            f"first {table.at(is_wanted.argmin())}."
        )
    return is_wanted


def _are_remarks(table: Table, is_undated: np.ndarray) -> np.ndarray:
    """For each row without a date, whether it is a total, a footer or a row of units."""
    undated = table.keep(is_undated)
    is_total = np.zeros(len(undated), dtype=bool)
    has_number = np.zeros(len(undated), dtype=bool)
    has_label = np.zeros(len(undated), dtype=bool)
    for place, column in enumerate(undated.columns):
        is_numeric = ~np.isnan(rough_numbers(column))
        if place == 0:
            # Whatever stands in place of the date is a label.
            has_label |= ~column.blank_rows
        else:
            has_number |= is_numeric
            has_label |= ~column.blank_rows & ~is_numeric
        if column.is_text and not is_numeric.all():
            says_total = [understand(text).has("total", "average") for text in column.text.to_pylist()]
            is_total |= np.array(says_total)[column.codes]

    # Labelled rows between the header and the first date describe the columns.
    first_dated = int(is_undated.argmin())
    for row in range(first_dated):
        if re.fullmatch(r"\D+", undated.columns[0].cell(row)):
            is_total[row] = True
    # A last row of bare numbers is a total if it adds up.
    if is_undated[-1] and not has_label[-1]:
        is_total[-1] = any(_ends_with_sum(column) for column in table.columns[1:])
    return is_total | ~has_number


def _ends_with_sum(column: Column) -> bool:
    numbers = rough_numbers(column)
    return bool(numbers[-1] > 0 and np.isclose(np.nansum(numbers[:-1]), numbers[-1]))
