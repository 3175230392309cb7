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
EVENT_KINDS = ("event", "holiday", "festival", "special", "move")
DAY = pd.Timedelta(days=1)
# A holiday that this share of a country's subdivisions keep is missed if only the country is given.
_MOST_SUBDIVISIONS = 0.75


@dataclass(frozen=True, eq=False)
class Calendar:
    """Facts about past and future days that do not depend on demand.

    Args:
        country: ISO code with an optional subdivision, such as `TR` or `GB-ENG`.
        paydays: days of the month. A day past the month's end means its last day.
        events: columns `date` and `name`; optionally `kind` (event, holiday, festival, special or move) and
            `atm` (empty for the whole fleet). Those of the kind move are taken out, and go to `moves`.
        week_start: the week's first day, 0 for Monday.
        events_until: the last day for which the source says whether there is an event, if it does.
        moves: for each ATM that moves, its id and its first day at the new site.
    """

    country: str | None = None
    paydays: tuple[int, ...] = (1, 15)
    events: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["date", "name"]), repr=False)
    week_start: int = 0
    events_until: pd.Timestamp | None = None
    moves: tuple[tuple[str, pd.Timestamp], ...] = ()

    def __post_init__(self) -> None:
        if self.country is not None:
            object.__setattr__(self, "country", self.country.upper().replace("_", "-"))
            _country_holidays(self.country, ())  # Refuses an unknown country.
        if any(not 1 <= day <= 31 for day in self.paydays):
            raise InputError(f"paydays are {list(self.paydays)}. Give days of the month from 1 to 31.")
        if self.week_start not in range(7):
            raise InputError(f"week_start is {self.week_start!r}. Give 0 (Monday) to 6 (Sunday).")
        events = _tidy_events(self.events)
        is_move = events["kind"] == "move"
        moves = [*self.moves, *zip(events["atm"][is_move], events["date"][is_move], strict=True)]
        object.__setattr__(self, "events", events[~is_move].reset_index(drop=True))
        object.__setattr__(self, "moves", _tidy_moves(moves))

    @property
    def events_and_moves(self) -> pd.DataFrame:
        """In one table, as `events` may be given."""
        if not self.moves:
            return self.events
        moves = pd.DataFrame(self.moves, columns=["atm", "date"]).assign(name="move", kind="move")
        return _tidy_events(pd.concat([self.events, moves], ignore_index=True))

    @property
    def weekend(self) -> tuple[int, ...]:
        """The country's days of rest, 0 for Monday."""
        if not self.country:
            return (5, 6)
        return tuple(sorted(_country_holidays(self.country, ()).weekend))

    def named_days(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        """Holidays and events in a span, as `date, name, kind, atm`, with `atm` '' for the whole fleet."""
        days = self.events
        if self.country:
            years = range(first.year, last.year + 1)
            holidays = [_holiday_table(self.country, year) for year in years]
            days = pd.concat([days, *holidays])
        days = days[days["date"].between(first, last)]
        return days.sort_values(["date", "name", "atm"], ignore_index=True)

    def is_holiday(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Fleet-wide holidays and festivals, from the country or the events."""
        days = self.named_days(dates.min(), dates.max())
        is_day_off = days["kind"].isin(["holiday", "festival"])
        is_fleet_wide = days["atm"] == ""
        return dates.isin(days.loc[is_day_off & is_fleet_wide, "date"])

    def doubts(self, first: pd.Timestamp, last: pd.Timestamp) -> list[str]:
        """Where the country's holidays cannot be trusted in this span."""
        if not self.country:
            return []
        doubts = [
            _doubt_about_years(self.country, range(first.year, last.year + 1)),
            _doubt_about_subdivisions(self.country, last.year),
        ]
        return [doubt for doubt in doubts if doubt]

    def next_week_start(self, day: pd.Timestamp) -> pd.Timestamp:
        """The first day of the first week that begins on or after `day`."""
        days_to_wait = (self.week_start - day.weekday()) % 7
        return day + days_to_wait * DAY


def _doubt_about_years(country: str, years: range) -> str | None:
    lacking = [str(year) for year in years if _holiday_table(country, year).empty]
    if not lacking:
        return None
    return (
        f"No holidays are known for {country} in {', '.join(lacking)}, so all those days "
        "count as ordinary. Give them with --events FILE."
    )


def _doubt_about_subdivisions(country: str, year: int) -> str | None:
    """Names a holiday that most of the country keeps, but that is listed only under its subdivisions."""
    if "-" in country:
        return None
    nationwide = set(_country_holidays(country, (year,)))
    local_days = {}
    for code in _country_holidays(country, ()).subdivisions:
        subdivision = f"{country}-{code}".upper()
        local_days[subdivision] = sorted(set(_country_holidays(subdivision, (year,))) - nationwide)
    keepers = Counter(day for days in local_days.values() for day in days)
    if not keepers:
        return None
    day, count = keepers.most_common(1)[0]
    if count < _MOST_SUBDIVISIONS * len(local_days):
        return None
    example = next(subdivision for subdivision, days in local_days.items() if day in days)
    holiday = _country_holidays(example, (year,))[day]
    return (
        f"{country} alone lacks holidays that most of it keeps, such as {holiday}. "
        f"Give a subdivision, as in --country {example}."
    )


def _tidy_events(events: pd.DataFrame) -> pd.DataFrame:
    """The events as `date, name, kind, atm`, checked, sorted and without repeats."""
    missing = {"date", "name"} - set(events.columns)
    if missing:
        raise InputError(f"The events have no {' or '.join(sorted(missing))} column. Add it.")
    try:
        dates = pd.to_datetime(events["date"], format="ISO8601").dt.tz_localize(None).dt.normalize()
    except ValueError as error:
        raise InputError(f"An event's date is unclear. Write dates as YYYY-MM-DD. ({error})") from None
    if dates.isna().any():
        raise InputError("An event has no date. Give each event a date.")
    blank = pd.Series(None, index=events.index, dtype=object)
    kinds = events.get("kind", blank).astype(object)
    atms = events.get("atm", blank).astype(object)
    tidy = pd.DataFrame(
        {
            "date": dates.astype("datetime64[ns]"),
            "name": events["name"].astype(str),
            "kind": kinds.where(kinds.notna(), "event").astype(str),
            "atm": atms.where(atms.notna(), "").astype(str),
        }
    )
    unknown = sorted(set(tidy["kind"]) - set(EVENT_KINDS))
    if unknown:
        raise InputError(f"Unknown kind of event '{unknown[0]}'. {suggest(unknown[0], EVENT_KINDS)}")
    return tidy.drop_duplicates().sort_values(["date", "name", "atm"], ignore_index=True)


def _tidy_moves(moves: list[tuple[str, pd.Timestamp]]) -> tuple[tuple[str, pd.Timestamp], ...]:
    tidy = sorted({(str(atm), pd.Timestamp(date).normalize().as_unit("ns")) for atm, date in moves})
    for atm, date in tidy:
        if not atm:
            raise InputError(f"The move on {date:%Y-%m-%d} names no ATM. Give its id in the column atm.")
    return tuple(tidy)


@lru_cache(maxsize=256)
def _country_holidays(country: str, years: tuple[int, ...]) -> "HolidayBase":
    """The `holidays` library's calendar of public and bank holidays, filled in for these years."""
    import holidays

    code, _, subdivision = country.partition("-")
    try:
        nationwide = holidays.country_holidays(code)
    except NotImplementedError:
        raise InputError(
            f"Unknown country '{country}'. Give an ISO code with an optional subdivision, "
            "such as TR or GB-ENG."
        ) from None
    spellings = dict(nationwide.subdivisions_aliases)
    spellings.update({name: name for name in nationwide.subdivisions})
    known = {spelling.upper().replace("_", "-"): name for spelling, name in spellings.items()}
    if subdivision and subdivision not in known:
        raise InputError(
            f"Unknown subdivision in '{country}'. {suggest(subdivision, nationwide.subdivisions)}"
        )
    # A fixed language keeps the names, and so the forecasts, the same in every locale.
    language = "en_US" if "en_US" in nationwide.supported_languages else nationwide.default_language
    categories = [nationwide.default_category]
    if "bank" in nationwide.supported_categories:
        categories.append("bank")
    found = holidays.country_holidays(code, known.get(subdivision), language=language, categories=categories)
    # A coming feast is "estimated" until the moon is sighted, but it is the same holiday as before.
    vars(found).update(estimated_label="%s", observed_estimated_label=getattr(found, "observed_label", "%s"))
    for year in years:
        found.get(f"{year}-01-01")  # Looking up a day fills in its year.
    return found


@lru_cache(maxsize=256)
def _holiday_table(country: str, year: int) -> pd.DataFrame:
    found = _country_holidays(country, (year,))
    rows = []
    for day in list(found):
        for name in found.get_list(day):
            # Banks that close at noon still take deliveries.
            is_half_day = re.search(r"\(from \d", name)
            if not is_half_day:
                rows.append((day, name, "holiday"))
    return _tidy_events(pd.DataFrame(rows, columns=["date", "name", "kind"]))
