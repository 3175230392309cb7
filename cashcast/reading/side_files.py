"""The smaller files that go with the data: ATM attributes and events."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cashcast.config.keywords import Source
from cashcast.config.term_names import PER_ATM
from cashcast.reading.cells import words
from cashcast.reading.cells.dates import Dates, parse_dates, refuse_shifted_midnights
from cashcast.reading.cells.names import fold, snake_case
from cashcast.reading.cells.numbers import holds_numbers, is_missing, parse_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.columns import marks
from cashcast.reading.columns.aggregates import is_total_label
from cashcast.reading.columns.keys import date_columns, find_dates, named_id_columns
from cashcast.reading.columns.measures import is_flag
from cashcast.reading.files.containers import open_table
from cashcast.reading.layouts.doubts import loose_id
from cashcast.reading.notes import Notes, counted, listed
from cashcast.reading.options import Options
from forecasting.calendar import EVENT_KINDS, Calendar
from forecasting.errors import InputError

_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
_MUST_BE_NUMBERS = ("capacity", "visit_cost", "holding", "penalty", "shortage", "latitude", "longitude")
_LABEL = re.compile(r"(^|_)(group|cluster|region|zone|route|segment|type|id|code|zip|postcode|phone)$")
_LISTS = ("no_service", "cassettes", "note_mix")
_LONGEST_EVENT = 366
_OCCASIONS = ("event", "holiday", "festival")
_DESCRIPTION = re.compile(r"descri|\bdesc\b|beschreibung|omschrijving|libelle|aciklama|summary|subject")


def open_side(
    source: object, options: Options, what: str, is_wanted: Callable[[Table], object], notes: Notes
) -> Table:
    table = open_table(source, replace(options, sheet=None), lambda table: bool(is_wanted(table)), what)
    notes.cautions += table.notes.cautions
    return replace(table, notes=Notes(cautions=notes.cautions))


def _id_column(table: Table, options: Options) -> Column | None:
    groups = named_id_columns(table.columns)
    return (table.find(options.atm) if options.atm else None) or (groups[0][0] if groups else None)


def by_atm(table: Table, options: Options) -> Table:
    """With the ids first, and without totals. The first column holds the ids unless another is named so."""
    ids = _id_column(table, options) or table.columns[0]
    table = replace(table, columns=[ids.as_labels(), *table.besides(ids)])
    ids = table.columns[0]
    if (unnamed := ids.blank[ids.codes]).any():
        raise InputError(
            f"There is no ATM id on {table.at(unnamed.argmax())}. Add the id, or remove the row."
        )
    return table.keep(~np.array([is_total_label(text) for text in ids.text.to_pylist()])[ids.codes])


def labels_of(column: Column) -> np.ndarray:
    labels = column.as_labels()
    return np.array(labels.text.to_pylist(), dtype=object)[labels.codes]


def one_row_each(table: Table, frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    if (repeats := frame.duplicated()).any():
        table.notes.warn(f"Dropped {counted(repeats.sum(), 'duplicate row')} from {table.name}.")
    frame = frame[~repeats]
    if (conflicts := frame.duplicated(keys)).any():
        row = conflicts.idxmax()
        raise InputError(
            f"ATM {frame['atm'][row]} has other values on {table.at(row)} than before. Keep one row."
        )
    return frame


def report_unmatched(
    found: Iterable[str], atms: Iterable[str], name: str, notes: Notes, need_all: bool
) -> None:
    in_file = dict.fromkeys(found)
    in_data = dict.fromkeys(atms)
    strangers = [a for a in in_file if a not in in_data]
    lacking = [a for a in in_data if a not in in_file]
    loose = {loose_id(atm): atm for atm in lacking}
    near = next(
        (f" Is '{atm}' meant as '{loose[loose_id(atm)]}'?" for atm in strangers if loose_id(atm) in loose), ""
    )
    if need_all and len(strangers) == len(in_file):
        raise InputError(
            f"No id in {name} matches the data: it has {listed(strangers, 3)} and the data has "
            f"{listed(lacking, 3)}.{near} Write the ids the same way in both."
        )
    if strangers:
        notes.warn(
            f"{name} has {counted(len(strangers), 'id')} that the data lacks: {listed(strangers)}.{near}"
        )
    if need_all and lacking:
        notes.warn(f"{name} has nothing for {counted(len(lacking), 'ATM')}: {listed(lacking)}.")


def attributes_table(source: Source, options: Options, notes: Notes) -> pd.DataFrame:
    table = by_atm(open_side(source, options, "attributes", lambda t: _id_column(t, options), notes), options)
    frame = {"atm": labels_of(table.columns[0])}
    for column in table.columns[1:]:
        name = re.sub(rf"(_in)?_({'|'.join(words.CURRENCY_CODES.split())})$", "", snake_case(column.name))
        if (name := _ALIASES.get(name, name)) in frame:
            raise InputError(f"{table.name} has two columns that both mean '{name}'. Rename or remove one.")
        frame[name] = _attribute(table, column, name, options)
    return one_row_each(table, pd.DataFrame(frame), ["atm"]).set_index("atm")


def _attribute(table: Table, column: Column, name: str, options: Options) -> np.ndarray:
    is_label = (
        name in _LISTS or _LABEL.search(name) or any(re.match(r"0\d", text) for text in column.sample())
    )
    unit = r"\d.*(%|/|bp|\s[a-z])" if name == "holding" else r"\d\s*(%|bp)"
    has_unit = name in PER_ATM and any(re.search(unit, text.lower()) for text in column.text.to_pylist())
    if not has_unit and (name in _MUST_BE_NUMBERS or (holds_numbers(column) and not is_label)):
        try:
            is_angle = name in ("latitude", "longitude")
            return parse_numbers(table, column, None, "fractions" if is_angle else options.decimal or "")
        except InputError as error:
            if name in _MUST_BE_NUMBERS or "--decimal" in str(error):
                raise
            table.notes.warn(f"Column '{column.name}' was kept as text: {error}")
    # 'NA' can be a region's name.
    return np.array(
        [
            None
            if is_missing(text) and text != "NA" and (name, text.lower()) != ("no_service", "none")
            else text
            for text in labels_of(column)
        ],
        dtype=object,
    )


def valid(table: Table, column: Column, dates: Dates) -> Dates:
    if (undated := np.isnan(dates.days)).any():
        raise InputError(
            f"{table.quote(column, undated.argmax())} is not a valid date. Write it as YYYY-MM-DD."
        )
    return dates


def events_table(source: Source, options: Options, notes: Notes) -> pd.DataFrame:
    table = open_side(source, options, "events", date_columns, notes)
    dated = date_columns(table)
    end = next((column for column in dated if column.says.has("end") and len(dated) > 1), None)
    date, dates = find_dates(replace(table, columns=table.besides(end)), None, options.date_order)
    days = valid(table, date, dates).days
    if dates.are_in_utc and len(np.unique(dates.seconds)) <= 2:
        refuse_shifted_midnights(table, date, dates)
    windows = [table.find(name) for name in ("lower_window", "upper_window")]
    ids = _id_column(
        replace(table, columns=[c for c in table.columns if c.says.has("atm", "place")]), options
    )
    ids = ids or (table.find(options.atm) if options.atm else None)
    kinds = table.find("kind") or next(
        (c for c in table.columns if _holds_kinds(c) and c.says.has("type")), None
    )
    rest = [column for column in table.besides(*dated, ids, kinds, *windows) if column.distinct]
    flags = [column for column in rest if is_flag(column) or set(column.sample()) <= {"true", "false"}]
    if flags and not any(column.says.has("name") for column in rest):
        found = [marks.events_of(table, column, days, ids and ids.as_labels()) for column in flags]
        return Calendar(events=pd.concat([frame for frame in found if len(frame)] or found[:1])).events
    texts = [column for column in rest if not column.says.has("weekday", "day")]
    name = max(texts, key=_fitness_as_event_name, default=None)
    default = next((kind for kind in ("holiday", "festival") if name and name.says.has(kind)), "event")
    frame = pd.DataFrame({"date": days.astype("datetime64[D]")})
    for key, column, blank in (("name", name, default), ("kind", kinds, default), ("atm", ids, "")):
        frame[key] = pd.Series(labels_of(column)).replace("", blank) if column else blank
    frame["kind"] = frame["kind"].str.lower()
    frame["atm"] = frame["atm"].mask(frame["atm"].map(lambda text: text == "*" or is_total_label(text)), "")
    around = _windows(table, frame, *windows)
    if end is not None:
        last = np.where(end.blank[end.codes], days, parse_dates(table, end, options.date_order).days)
        if (wrong := ~((last >= days) & (last < days + _LONGEST_EVENT))).any():
            raise InputError(
                f"{table.quote(end, wrong.argmax())} is not within a year after the start. Correct it."
            )
        frame = frame.loc[frame.index.repeat((last - days + 1).astype(int))]
        frame["date"] += pd.to_timedelta(frame.groupby(level=0).cumcount(), unit="D")
    return Calendar(events=pd.concat([frame, *around], ignore_index=True)).events


def _fitness_as_event_name(column: Column) -> tuple[bool, ...]:
    """The stronger signs come first. 'locale_name' and 'country_name' name something else than the event."""
    says = column.says
    return (
        says.only("name") or (says.has("name") and says.has(*_OCCASIONS)),
        says.only(*_OCCASIONS) and not is_flag(column),
        bool(_DESCRIPTION.search(fold(column.name))),
        says.has("name") and column.distinct > 1,
        says.has(*_OCCASIONS),
        column.distinct > 1,
        says.has("name"),
    )


def _windows(table: Table, events: pd.DataFrame, *columns: Column | None) -> list[pd.DataFrame]:
    """Prophet's days before and after an event. Each is an event of its own, and closes no bank."""
    found = []
    for sign, column in zip((-1, 1), columns, strict=True):
        if column is not None:
            days = sign * np.nan_to_num(parse_numbers(table, column, None, "whole"))
            if (wrong := (days < 0) | (days > _LONGEST_EVENT) | (days % 1 > 0)).any():
                wanted = "0 or less" if sign < 0 else "0 or more"
                raise InputError(
                    f"{table.quote(column, wrong.argmax())} is no window. Give whole days, {wanted}."
                )
            for shift in sign * np.arange(1, int(days.max()) + 1):
                rows = events[days >= abs(shift)]
                names = rows["name"] + f" {shift:+d}"
                found.append(
                    rows.assign(date=rows["date"] + pd.Timedelta(days=shift), name=names, kind="event")
                )
    return found


def _holds_kinds(column: Column) -> bool:
    return {text.lower() for text in column.sample()} <= set(EVENT_KINDS)
