"""What is known about a day in advance: holidays, paydays, events and where weeks begin."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from forecasting.errors import InputError, suggest

if TYPE_CHECKING:
    from holidays import HolidayBase

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EVENT_KINDS = ("event", "holiday", "festival", "special")
DAY = pd.Timedelta(days=1)
_MOST_PARTS = 0.75


@dataclass(frozen=True, eq=False)
class Calendar:
    """Facts about past and future days that do not depend on demand.

    Args:
        country: ISO code with an optional subdivision, such as `TR` or `GB-ENG`.
        paydays: days of the month. A day past the month's end means its last day.
        events: columns `date` and `name`; optionally `kind` (event, holiday, festival or special) and
            `atm` (empty for the whole fleet).
        week_start: the week's first day, 0 for Monday.
        events_until: the last day for which the source says whether there is an event, if it does.
    """

    country: str | None = None
    paydays: tuple[int, ...] = (1, 15)
    events: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["date", "name"]), repr=False)
    week_start: int = 0
    events_until: pd.Timestamp | None = None

    def __post_init__(self) -> None:
        if self.country is not None:
            object.__setattr__(self, "country", self.country.upper().replace("_", "-"))
            _country_holidays(self.country, ())
        if any(not 1 <= day <= 31 for day in self.paydays):
            raise InputError(f"paydays are {list(self.paydays)}. Give days of the month from 1 to 31.")
        if self.week_start not in range(7):
            raise InputError(f"week_start is {self.week_start!r}. Give 0 (Monday) to 6 (Sunday).")
        object.__setattr__(self, "events", _tidy_events(self.events))

    @property
    def weekend(self) -> tuple[int, ...]:
        """The country's days of rest, 0 for Monday."""
        return tuple(sorted(_country_holidays(self.country, ()).weekend)) if self.country else (5, 6)

    def named_days(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        """Holidays and events in a span, as `date, name, kind, atm`, with `atm` '' for the whole fleet."""
        days = self.events
        if self.country:
            years = (_holiday_table(self.country, year) for year in range(first.year, last.year + 1))
            days = pd.concat([days, *years])
        days = days[days["date"].between(first, last)]
        return days.sort_values(["date", "name", "atm"], ignore_index=True)

    def is_holiday(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Fleet-wide holidays and festivals, from the country or the events."""
        days = self.named_days(dates.min(), dates.max())
        return dates.isin(days.loc[days["kind"].isin(["holiday", "festival"]) & (days["atm"] == ""), "date"])

    def doubts(self, first: pd.Timestamp, last: pd.Timestamp) -> list[str]:
        """Where the country's holidays cannot be trusted in this span."""
        if not self.country:
            return []
        found = []
        years = range(first.year, last.year + 1)
        if lacking := [str(year) for year in years if _holiday_table(self.country, year).empty]:
            found.append(
                f"No holidays are known for {self.country} in {', '.join(lacking)}, so all those days "
                "count as ordinary. Give them with --events FILE."
            )
        parts = () if "-" in self.country else _country_holidays(self.country, ()).subdivisions
        nationwide = _country_holidays(self.country, (last.year,))
        names = (f"{self.country}-{part}".upper() for part in parts)
        own = {name: sorted(set(_country_holidays(name, (last.year,))) - set(nationwide)) for name in names}
        for day, count in Counter(day for days in own.values() for day in days).most_common(1):
            if count >= _MOST_PARTS * len(own):
                part = next(part for part, days in own.items() if day in days)
                found.append(
                    f"{self.country} alone lacks holidays that most of it keeps, such as "
                    f"{_country_holidays(part, (last.year,))[day]}. Give a subdivision, as in "
                    f"--country {part}."
                )
        return found

    def next_week_start(self, day: pd.Timestamp) -> pd.Timestamp:
        """The first day of the first week that begins on or after `day`."""
        return day + (self.week_start - day.weekday()) % 7 * DAY


def _tidy_events(events: pd.DataFrame) -> pd.DataFrame:
    if missing := {"date", "name"} - set(events.columns):
        raise InputError(f"The events have no {' or '.join(sorted(missing))} column. Add it.")
    blank = pd.Series(None, index=events.index, dtype=object)
    try:
        dates = pd.to_datetime(events["date"], format="ISO8601").dt.tz_localize(None).dt.normalize()
    except ValueError as error:
        raise InputError(f"An event's date is unclear. Write dates as YYYY-MM-DD. ({error})") from None
    if dates.isna().any():
        raise InputError("An event has no date. Give each event a date.")
    kinds, atms = (events.get(column, blank).astype(object) for column in ("kind", "atm"))
    tidy = pd.DataFrame(
        {
            "date": dates.astype("datetime64[ns]"),
            "name": events["name"].astype(str),
            "kind": kinds.where(kinds.notna(), "event").astype(str),
            "atm": atms.where(atms.notna(), "").astype(str),
        }
    )
    if unknown := sorted(set(tidy["kind"]) - set(EVENT_KINDS)):
        raise InputError(f"Unknown kind of event '{unknown[0]}'. {suggest(unknown[0], EVENT_KINDS)}")
    return tidy.drop_duplicates().sort_values(["date", "name", "atm"], ignore_index=True)


@lru_cache(maxsize=256)
def _country_holidays(country: str, years: tuple[int, ...]) -> "HolidayBase":
    import holidays

    code, _, subdivision = country.partition("-")
    try:
        nationwide = holidays.country_holidays(code)
    except NotImplementedError:
        raise InputError(
            f"Unknown country '{country}'. Give an ISO code with an optional subdivision, "
            "such as TR or GB-ENG."
        ) from None
    names = {**nationwide.subdivisions_aliases, **{name: name for name in nationwide.subdivisions}}
    known = {name.upper().replace("_", "-"): code for name, code in names.items()}
    if subdivision and subdivision not in known:
        raise InputError(
            f"Unknown subdivision in '{country}'. {suggest(subdivision, nationwide.subdivisions)}"
        )
    # A fixed language keeps the names, and so the forecasts, the same in every locale.
    language = "en_US" if "en_US" in nationwide.supported_languages else nationwide.default_language
    categories = (nationwide.default_category, *{"bank"} & set(nationwide.supported_categories))
    found = holidays.country_holidays(code, known.get(subdivision), language=language, categories=categories)
    # A coming feast is "estimated" until the moon is sighted, but it is the same holiday as before.
    vars(found).update(estimated_label="%s", observed_estimated_label=getattr(found, "observed_label", "%s"))
    for year in years:
        found.get(f"{year}-01-01")
    return found


@lru_cache(maxsize=256)
def _holiday_table(country: str, year: int) -> pd.DataFrame:
    found = _country_holidays(country, (year,))
    rows = [(day, name, "holiday") for day in list(found) for name in found.get_list(day)]
    # Banks that close at noon still take deliveries.
    rows = [row for row in rows if not re.search(r"\(from \d", row[1])]
    return _tidy_events(pd.DataFrame(rows, columns=["date", "name", "kind"]))
