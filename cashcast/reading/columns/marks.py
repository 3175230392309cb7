"""Columns that mark days: stock-outs, holidays and other events."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from cashcast.reading.cells import words
from cashcast.reading.cells.dates import weekdays
from cashcast.reading.cells.names import fold, snake_case, understand, word_set
from cashcast.reading.cells.numbers import holds_numbers, is_missing, rough_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.notes import counted
from forecasting.errors import InputError

_YES, _NO, _IN_SERVICE = map(word_set, (words.YES, words.NO, words.IN_SERVICE))
_ORDINARY = re.compile(r"(no|non|not)\b.*|normal.*|regular.*|ordinary.*|work.*|week ?(day|end)|nh")
_LONGEST_HOLIDAY = 10
_LONGEST_CLOSURE = 31


@lru_cache(maxsize=4096)
def _truth(text: str) -> bool | None:
    word = fold(text).strip()
    if is_missing(text) or word in _NO or re.fullmatch(r"[0:.,]+(e0)?", word):
        return False
    return True if word in _YES or re.fullmatch(r"[\d:.,]+(e0)?", word) else None


def _stopped(text: str) -> bool | None:
    """A status in words."""
    if understand(text).has("censored"):
        return True
    return False if is_missing(text) or snake_case(fold(text)).replace("_", "") in _IN_SERVICE else None


def is_censoring(column: Column) -> bool:
    says = column.says
    if says.has("censored", "running"):
        is_else = says.has("amount", "date", "id", "type", "shifted")
        return not is_else and (not says.has("other") or "%" in column.name)
    if says.has("status"):
        return column.distinct < 50 and any(map(_stopped, column.sample()))
    # 'CashOut' is an amount, but one with only 0 and 1 means that the cash ran out.
    is_cash_out = says.only("withdrawal") and "cashout" in snake_case(column.name).replace("_", "")
    return is_cash_out and {text.lower() for text in column.sample()} in ({"0", "1"}, {"false", "true"})


def censored_rows(table: Table, column: Column) -> np.ndarray:
    is_inverse = column.says.has("running") or fold(column.name) in _IN_SERVICE
    if is_inverse and holds_numbers(column):
        numbers = rough_numbers(column)
        return numbers < np.nanmax(numbers)
    marks = []
    for text in column.text.to_pylist():
        in_words = _stopped(text)
        truth = _truth(text)
        marks.append(in_words if in_words is not None or truth is None else truth != is_inverse)
    if None in marks:
        row = np.argmax(column.codes == marks.index(None))
        raise InputError(
            f"{table.quote(column, row)} does not say whether the ATM was empty or down. "
            "Use 1 and 0, yes and no, or minutes of downtime; or add --censored none."
        )
    return np.array(marks, dtype=bool)[column.codes]


def is_event_column(column: Column) -> bool:
    says = column.says
    if (
        says.is_measure
        or says.has("other", "id", "date", "transaction", "time", "shifted", "failure")
        or (says.has("type") and says.only("event", "type"))
    ):
        return False
    if not says.has("holiday", "festival", "event", "working") or column.distinct > 500:
        return False
    return column.distinct <= 2 or (says.plain and (column.distinct <= 10 or not holds_numbers(column)))


def events_of(table: Table, column: Column, days: np.ndarray, atm: Column | None) -> pd.DataFrame:
    """As `date, name, kind, atm`. An event is the whole fleet's unless some ATM lacks it that day."""
    is_working = column.says.has("working") and not re.search(r"(?i)\bno[nt]?[\W_]|^non", column.name)
    names = _days_off(column, days) if is_working else _event_names(column)
    name_codes, labels = pd.factorize(np.array(names, dtype=object))
    day = (days - days.min()).astype(np.int64)
    rows = np.flatnonzero(name_codes[column.codes] >= 0)
    marked = pd.DataFrame({"day": day[rows], "name": name_codes[column.codes[rows]]})
    marked["atm"] = atm.codes[rows] if atm else 0
    everyone = marked.groupby(["day", "name"])["atm"].transform("size") == np.bincount(day)[marked["day"]]
    marked = marked.assign(atm=marked["atm"].mask(everyone | (atm is None), -1)).drop_duplicates()
    ids = np.array([*(atm.text.to_pylist() if atm else []), ""], dtype=object)
    events = pd.DataFrame(
        {
            "date": (marked["day"].to_numpy() + int(days.min()))
            .astype("datetime64[D]")
            .astype("datetime64[ns]"),
            "name": labels[marked["name"]],
            "kind": "festival" if column.says.has("festival") else "event",
            "atm": ids[marked["atm"]],
        }
    )
    if column.says.has("holiday", "working") and len(events):
        return _as_holidays(table, column, events, pd.DatetimeIndex(np.unique(days).astype("datetime64[D]")))
    return events


def _event_names(column: Column) -> list[str | None]:
    texts = column.text.to_pylist()
    title = re.sub(r"^is_|_flag$", "", snake_case(column.name)).replace("_", " ")
    shares = np.bincount(column.codes, minlength=len(texts)) / len(column.codes)
    has_levels = sum(bool(_truth(text)) and text[0].isdigit() for text in texts) > 1
    truths = [_truth(text) for text in texts]
    if None in truths:
        # Among other codes, a letter such as N is a code too.
        truths = [None if len(t) == 1 and t.isalpha() else _truth(t) for t in texts]
    has_blank = False in truths
    names: list[str | None] = []
    for text, truth, share in zip(texts, truths, shares, strict=True):
        if truth is False or _ORDINARY.fullmatch(fold(text)) or (share > 0.5 and not (truth or has_blank)):
            names.append(None)
        else:
            names.append(title if truth and not has_levels else f"{title} {text}" if len(text) <= 2 else text)
    return names


def _days_off(column: Column, days: np.ndarray) -> list[str | None]:
    texts = column.text.to_pylist()
    working = [_truth(text) for text in texts]
    if None in working:
        # Tuesday and Wednesday are working days everywhere, so their usual mark is the one for work.
        midweek = np.bincount(column.codes[np.isin(weekdays(days), (1, 2))], minlength=len(texts))
        working = [place == midweek.argmax() for place in range(len(texts))]
    return [
        None if works or is_missing(text) else "holiday" for text, works in zip(texts, working, strict=True)
    ]


def _as_holidays(table: Table, column: Column, events: pd.DataFrame, known: pd.DatetimeIndex) -> pd.DataFrame:
    marked = pd.Series(known.isin(events["date"]), index=known)
    run = marked.groupby((marked != marked.shift()).cumsum()).transform("size").where(marked, 0)
    if column.says.has("working") and (closed := run > _LONGEST_CLOSURE).any():
        table.notes.warn(
            f"Column '{column.name}' has no working day for {counted(run.max(), 'day')} from "
            f"{run.idxmax():%Y-%m-%d}. Such stretches were not taken as holidays."
        )
        marked = marked[~closed]
    ordinary = marked[run[marked.index] <= _LONGEST_HOLIDAY]
    by_weekday = ordinary.groupby(ordinary.index.weekday).agg(["mean", "size"])
    enough = 1 if column.says.has("working") else 4
    weekend = by_weekday.index[(by_weekday["mean"] >= 0.9) & (by_weekday["size"] >= enough)]
    is_weekend = events["date"].dt.weekday.isin(weekend)
    is_season = events["date"].map(run) > _LONGEST_HOLIDAY
    # School holidays and the like shift demand, but do not close the banks as a public holiday does.
    events = events.assign(
        name=events["name"].mask(is_season, events["name"] + " season"),
        kind=np.where(is_season, "event", "holiday"),
    )
    return events[events["date"].isin(marked.index) & ~is_weekend]
