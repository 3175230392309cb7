"""Columns that mark days: stock-outs, holidays and other events."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from cashcast.reading.cells import words
from cashcast.reading.cells.days import weekdays
from cashcast.reading.cells.names import fold, snake_case, understand, word_set
from cashcast.reading.cells.numbers import holds_numbers, is_missing, rough_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.notes import counted
from forecasting.errors import InputError

_YES = word_set(words.YES)
_NO = word_set(words.NO)
_IN_SERVICE = word_set(words.IN_SERVICE)
# The labels of a day without an event.
_ORDINARY = re.compile(r"(no|non|not)\b.*|normal.*|regular.*|ordinary.*|work.*|week ?(day|end)|nh")
# In days. A longer run of holidays is a season, and a longer run without a working day is not believed.
_LONGEST_HOLIDAY = 10
_LONGEST_CLOSURE = 31
# Stands for the ATM of an event that the whole fleet has.
_WHOLE_FLEET = -1


@lru_cache(maxsize=4096)
def _truth(text: str) -> bool | None:
    """Whether a cell says yes, as any number or duration but 0 does. None if it says neither yes nor no."""
    word = fold(text).strip()
    if is_missing(text) or word in _NO or re.fullmatch(r"[0:.,]+(e0)?", word):
        return False
    if word in _YES or re.fullmatch(r"[\d:.,]+(e0)?", word):
        return True
    return None


def _says_stopped(text: str) -> bool | None:
    """Whether a status in words says that the ATM was empty or down. None if it is no known status."""
    if understand(text).has("censored"):
        return True
    if is_missing(text) or snake_case(fold(text)).replace("_", "") in _IN_SERVICE:
        return False
    return None


def is_censoring(column: Column) -> bool:
    """Whether the column says when an ATM was empty or down."""
    says = column.says
    if says.has("censored", "running"):
        if says.has("amount", "date", "id", "type", "shifted"):
            return False
        # A per cent sign counts as 'other', but 'uptime %' is wanted.
        return not says.has("other") or "%" in column.name
    if says.has("status"):
        return column.distinct < 50 and any(map(_says_stopped, column.sample()))
    # 'CashOut' is an amount, but one with only 0 and 1 means that the cash ran out.
    is_cash_out = says.only("withdrawal") and "cashout" in snake_case(column.name).replace("_", "")
    return is_cash_out and {text.lower() for text in column.sample()} in ({"0", "1"}, {"false", "true"})


def censored_rows(table: Table, column: Column) -> np.ndarray:
    """Whether the column marks each row as a stock-out or an outage."""
    yes_is_running = column.says.has("running") or fold(column.name) in _IN_SERVICE
    if yes_is_running and holds_numbers(column):
        numbers = rough_numbers(column)
        return numbers < np.nanmax(numbers)

    marks = []
    for text in column.text.to_pylist():
        is_stopped = _says_stopped(text)
        truth = _truth(text)
        if is_stopped is None and truth is not None:
            is_stopped = not truth if yes_is_running else truth
        marks.append(is_stopped)
    if None in marks:
        row = np.argmax(column.codes == marks.index(None))
        raise InputError(
            f"{table.quote(column, row)} does not say whether the ATM was empty or down. "
            "Use 1 and 0, yes and no, or minutes of downtime; or add --censored none."
        )
    return np.array(marks, dtype=bool)[column.codes]


def is_event_column(column: Column) -> bool:
    says = column.says
    if not says.has("holiday", "festival", "event", "working"):
        return False
    if says.is_measure or says.has("other", "id", "date", "transaction", "time", "shifted", "failure"):
        return False
    # In a journal, 'event type' says whether a row is a withdrawal or a refill.
    if says.has("type") and says.only("event", "type"):
        return False
    if column.distinct <= 2:
        return True
    if not says.plain or column.distinct > 500:
        return False
    return column.distinct <= 10 or not holds_numbers(column)


def events_of(table: Table, column: Column, days: np.ndarray, atm: Column | None) -> pd.DataFrame:
    """The events that the column marks, as `date, name, kind, atm`."""
    is_negated = re.search(r"(?i)\bno[nt]?[\W_]|^non", column.name)
    marks_working_days = column.says.has("working") and not is_negated
    names = _days_off(column, days) if marks_working_days else _event_names(column)
    name_codes, labels = pd.factorize(np.array(names, dtype=object))
    marked = _marked_days(name_codes[column.codes], days, atm)

    # The empty id at the end is the one that `_WHOLE_FLEET` picks.
    atms = atm.text.to_pylist() if atm else []
    ids = np.array([*atms, ""], dtype=object)
    dates = (marked["day"].to_numpy() + int(days.min())).astype("datetime64[D]")
    events = pd.DataFrame(
        {
            "date": dates.astype("datetime64[ns]"),
            "name": labels[marked["name"]],
            "kind": "festival" if column.says.has("festival") else "event",
            "atm": ids[marked["atm"]],
        }
    )
    if column.says.has("holiday", "working") and len(events):
        known_days = pd.DatetimeIndex(np.unique(days).astype("datetime64[D]"))
        return _as_holidays(table, column, events, known_days)
    return events


def _marked_days(name_codes: np.ndarray, days: np.ndarray, atm: Column | None) -> pd.DataFrame:
    """For each event, its `day` from the first and the codes of its `name` and `atm`.

    `name_codes` has -1 for a row without one. An event is the whole fleet's unless an ATM lacks it that day.
    """
    day = (days - days.min()).astype(np.int64)
    rows = np.flatnonzero(name_codes >= 0)
    marked = pd.DataFrame({"day": day[rows], "name": name_codes[rows]})
    marked["atm"] = atm.codes[rows] if atm else _WHOLE_FLEET
    n_marked = marked.groupby(["day", "name"])["atm"].transform("size")
    n_that_day = np.bincount(day)[marked["day"]]
    marked["atm"] = marked["atm"].mask(n_marked == n_that_day, _WHOLE_FLEET)
    return marked.drop_duplicates()


def _event_names(column: Column) -> list[str | None]:
    """For each of the column's distinct values, the name of its event, or None for an ordinary day."""
    texts = column.text.to_pylist()
    title = re.sub(r"^is_|_flag$", "", snake_case(column.name)).replace("_", " ")
    shares = np.bincount(column.codes, minlength=len(texts)) / len(column.codes)
    numbers_above_zero = [text for text in texts if _truth(text) and text[0].isdigit()]
    has_levels = len(numbers_above_zero) > 1
    truths = [_truth(text) for text in texts]
    if None in truths:
        # Among other codes, a letter such as N is a code too.
        truths = [None if len(text) == 1 and text.isalpha() else _truth(text) for text in texts]
    has_a_no = False in truths

    names: list[str | None] = []
    for text, truth, share in zip(texts, truths, shares, strict=True):
        # Where no cell is blank or says no, the code of most rows is that of an ordinary day.
        is_usual_code = share > 0.5 and not truth and not has_a_no
        if truth is False or is_usual_code or _ORDINARY.fullmatch(fold(text)):
            names.append(None)
        elif truth and not has_levels:
            names.append(title)
        elif len(text) <= 2:
            names.append(f"{title} {text}")
        else:
            names.append(text)
    return names


def _days_off(column: Column, days: np.ndarray) -> list[str | None]:
    """Like `_event_names`, for a column that marks the working days."""
    texts = column.text.to_pylist()
    working = [_truth(text) for text in texts]
    if None in working:
        # Tuesday and Wednesday are working days everywhere, so their usual mark is the one for work.
        is_midweek = np.isin(weekdays(days), (1, 2))
        code_for_work = np.bincount(column.codes[is_midweek], minlength=len(texts)).argmax()
        working = [code == code_for_work for code in range(len(texts))]
    return [
        None if works or is_missing(text) else "holiday" for text, works in zip(texts, working, strict=True)
    ]


def _as_holidays(table: Table, column: Column, events: pd.DataFrame, known: pd.DatetimeIndex) -> pd.DataFrame:
    """Makes holidays of the marked days, but for weekends and long runs. `known` are the table's days."""
    marks_working_days = column.says.has("working")
    is_marked = pd.Series(known.isin(events["date"]), index=known)
    run_length = _run_lengths(is_marked)
    is_closure = run_length > _LONGEST_CLOSURE
    if marks_working_days and is_closure.any():
        table.notes.warn(
            f"Column '{column.name}' has no working day for {counted(run_length.max(), 'day')} from "
            f"{run_length.idxmax():%Y-%m-%d}. Such stretches were not taken as holidays."
        )
        is_marked = is_marked[~is_closure]

    outside_seasons = is_marked[run_length[is_marked.index] <= _LONGEST_HOLIDAY]
    weekend = _weekend(outside_seasons, least_weeks=1 if marks_working_days else 4)
    is_weekend = events["date"].dt.weekday.isin(weekend)
    is_season = events["date"].map(run_length) > _LONGEST_HOLIDAY
    # School holidays and the like shift demand, but do not close the banks as a public holiday does.
    events = events.assign(
        name=events["name"].mask(is_season, events["name"] + " season"),
        kind=np.where(is_season, "event", "holiday"),
    )
    return events[events["date"].isin(is_marked.index) & ~is_weekend]


def _run_lengths(is_marked: pd.Series) -> pd.Series:
    """For each day, the length of the run of marked days that it lies in, or 0."""
    run_number = (is_marked != is_marked.shift()).cumsum()
    return is_marked.groupby(run_number).transform("size").where(is_marked, 0)


def _weekend(is_marked: pd.Series, least_weeks: int) -> pd.Index:
    """The weekdays that are nearly always marked."""
    by_weekday = is_marked.groupby(is_marked.index.weekday).agg(["mean", "size"])
    return by_weekday.index[(by_weekday["mean"] >= 0.9) & (by_weekday["size"] >= least_weeks)]
