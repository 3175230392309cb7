"""The file of events: a list of named days or spans, or a table with a column of flags for each event."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cashcast.config.keywords import Source
from cashcast.reading.arrays import stack_frames
from cashcast.reading.cells.dates import parse_dates, refuse_shifted_midnights
from cashcast.reading.cells.names import fold, snake_case
from cashcast.reading.cells.numbers import parse_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.columns import marks
from cashcast.reading.columns.aggregates import is_total_label
from cashcast.reading.columns.measures import is_flag
from cashcast.reading.columns.when import date_columns, find_dates
from cashcast.reading.notes import Notes
from cashcast.reading.options import Options
from cashcast.reading.side_files import id_column, labels_of, open_side, valid
from forecasting.calendar import EVENT_KINDS, Calendar
from forecasting.errors import InputError

_LONGEST_EVENT = 366
_OCCASIONS = ("event", "holiday", "festival")
_MOVE = re.compile(r"(atm_|date_|date_of_)?(moved?|relocated|relocation)(_on|_date)?")
_DESCRIPTION = re.compile(r"descri|\bdesc\b|beschreibung|omschrijving|libelle|aciklama|summary|subject")


def events_table(source: Source, options: Options, notes: Notes) -> pd.DataFrame:
    """The events as `date, name, kind, atm`, with a row for each of an event's days."""
    table = open_side(source, options, "events", date_columns, notes)
    dated = date_columns(table)
    ends = [column for column in dated if column.says.has("end")]
    end = ends[0] if ends and len(dated) > 1 else None
    days = _first_days(table, end, options)

    before = table.find("lower_window")
    after = table.find("upper_window")
    ids = _atm_column(table, options)
    kinds = _kind_column(table)
    rest = [column for column in table.besides(*dated, ids, kinds, before, after) if column.distinct]

    flags = [column for column in rest if is_flag(column) or set(column.sample()) <= {"true", "false"}]
    if flags and not any(column.says.has("name") for column in rest):
        labels = ids.as_labels() if ids else None
        by_flag = [marks.events_of(table, column, days, labels) for column in flags]
        return Calendar(events=stack_frames(by_flag)).events

    texts = [column for column in rest if not column.says.has("weekday", "day")]
    names = max(texts, key=_fitness_as_event_name, default=None)
    events = _listed_events(days, names, kinds, ids)
    events.loc[_is_named_as_move(events, dated), "kind"] = "move"
    around = [*_window(table, events, before, direction=-1), *_window(table, events, after, direction=1)]
    if end is not None:
        lengths = _lengths(table, end, days, options)
        _refuse_long_moves(table, end, events, lengths)
        events = _for_each_day(events, lengths)
    return Calendar(events=pd.concat([events, *around], ignore_index=True)).events_and_moves


def _first_days(table: Table, end: Column | None, options: Options) -> np.ndarray:
    date, dates = find_dates(table.without(end), None, options.date_order)
    days = valid(table, date, dates).days
    # Local midnights fall on two times of the UTC day at most: one in summer and one in winter.
    if dates.are_in_utc and len(np.unique(dates.seconds)) <= 2:
        refuse_shifted_midnights(table, date, dates)
    return days


def _atm_column(table: Table, options: Options) -> Column | None:
    # A bare 'id' or 'name' is the event's.
    of_atms = [column for column in table.columns if column.says.has("atm", "place")]
    found = id_column(replace(table, columns=of_atms), options)
    if found is None and options.atm:
        return table.find(options.atm)
    return found


def _kind_column(table: Table) -> Column | None:
    named = table.find("kind")
    if named:
        return named
    for column in table.columns:
        if column.says.has("type") and {text.lower() for text in column.sample()} <= set(EVENT_KINDS):
            return column
    return None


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


def _listed_events(
    days: np.ndarray, names: Column | None, kinds: Column | None, ids: Column | None
) -> pd.DataFrame:
    """One event for each row. A heading such as 'holiday' stands in for a lacking name or kind."""
    default = "event"
    if names and names.says.has("holiday"):
        default = "holiday"
    elif names and names.says.has("festival"):
        default = "festival"

    events = pd.DataFrame({"date": days.astype("datetime64[D]")})
    events["name"] = _texts_or(default, names)
    events["kind"] = _texts_or(default, kinds)
    events["kind"] = events["kind"].str.lower()
    events["atm"] = _texts_or("", ids)
    is_for_all = events["atm"].map(lambda text: text == "*" or is_total_label(text))
    events["atm"] = events["atm"].mask(is_for_all, "")
    return events


def _is_named_as_move(events: pd.DataFrame, dated: list[Column]) -> pd.Series:
    """One ATM's plain events that are called a move, by their name or by a heading such as 'moved on'."""
    under_heading = any(_MOVE.fullmatch(snake_case(column.name)) for column in dated)
    has_name = events["name"].map(lambda name: bool(_MOVE.fullmatch(snake_case(name))))
    return (events["kind"] == "event") & (events["atm"] != "") & (has_name | under_heading)


def _refuse_long_moves(table: Table, end: Column, events: pd.DataFrame, lengths: np.ndarray) -> None:
    is_long = (events["kind"] == "move").to_numpy() & (lengths > 1)
    if is_long.any():
        raise InputError(
            f"{table.quote(end, is_long.argmax())} ends a move, which has one date. "
            "Give the first day at the new site, and no end."
        )


def _texts_or(default: str, column: Column | None) -> pd.Series | str:
    if column is None:
        return default
    return pd.Series(labels_of(column)).replace("", default)


def _window(table: Table, events: pd.DataFrame, column: Column | None, direction: int) -> list[pd.DataFrame]:
    """Prophet's days before (-1) or after (1) an event. Each is an event of its own, and closes no bank."""
    if column is None:
        return []
    lengths = direction * np.nan_to_num(parse_numbers(table, column, None, if_open="whole"))
    is_wrong = (lengths < 0) | (lengths > _LONGEST_EVENT) | (lengths % 1 > 0)
    if is_wrong.any():
        wanted = "0 or less" if direction < 0 else "0 or more"
        raise InputError(f"{table.quote(column, is_wrong.argmax())} is no window. Give whole days, {wanted}.")

    found = []
    for distance in range(1, int(lengths.max()) + 1):
        shift = direction * distance
        reaching = events[(lengths >= distance) & (events["kind"] != "move")]
        dates = reaching["date"] + pd.Timedelta(days=shift)
        names = reaching["name"] + f" {shift:+d}"
        found.append(reaching.assign(date=dates, name=names, kind="event"))
    return found


def _lengths(table: Table, end: Column, first_days: np.ndarray, options: Options) -> np.ndarray:
    """The number of days of each event. One without an end lasts a day."""
    last_days = np.where(end.blank_rows, first_days, parse_dates(table, end, options.date_order).days)
    is_valid = (last_days >= first_days) & (last_days < first_days + _LONGEST_EVENT)
    if not is_valid.all():
        raise InputError(
            f"{table.quote(end, is_valid.argmin())} is not within a year after the start. Correct it."
        )
    return (last_days - first_days + 1).astype(int)


def _for_each_day(events: pd.DataFrame, lengths: np.ndarray) -> pd.DataFrame:
    repeated = events.loc[events.index.repeat(lengths)]
    days_since_start = repeated.groupby(level=0).cumcount()
    repeated["date"] += pd.to_timedelta(days_since_start, unit="D")
    return repeated
