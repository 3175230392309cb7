"""A fleet's daily withdrawals, and all else that is known about it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, WEEKDAYS, Calendar
from forecasting.errors import InputError
from forecasting.regressors import Regressors

Freq = Literal["D", "W"]
PERIOD_DAYS = {"D": 1, "W": 7}
_LAYERS = {"amounts": np.float64, "counts": np.float64, "foreign": np.float64, "censored": np.bool_}
_LAYERS |= dict.fromkeys(("uptime", "deposits", "recorded_loads", "recorded_balance"), np.float64)
# With less service than this, the rest of the day is too much of a guess.
LEAST_UPTIME = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Daily amounts, ATMs × days, NaN where unobserved. The arrays are read-only.

    Args:
        atms: the ids, as text.
        start: the first column's day.
        amounts: cash withdrawn.
        counts: the number of withdrawals.
        foreign: the part of the amount withdrawn with other banks' cards.
        censored: days when the ATM was empty or out of order, so that the amount is only a lower bound.
        transactions: single withdrawals, as columns `atm, time, amount`.
        attributes: one row for each ATM, indexed by id.
        calendar: holidays, paydays and events, including future ones.
        weekly_source: the source had weekly totals only. Each is spread evenly over its seven days,
            `start` begins a week, and daily questions are refused.
        name: what reports call the data.
        uptime: the share of each day in service; NaN for all of it. Demand is the amount over that share, and
            a day with less than half is censored.
        regressors: numbers that are known in advance, also for days after the last amount.
        deposits: cash paid in.
        net: the source had only withdrawals less deposits, so one of the two is 0 on each day.
        recorded_loads, recorded_balance: the cash that was really delivered, and that each day closed with.
        notes: for each denomination, the notes paid out.
    """

    atms: tuple[str, ...]
    start: pd.Timestamp
    amounts: np.ndarray
    counts: np.ndarray | None = None
    foreign: np.ndarray | None = None
    censored: np.ndarray | None = None
    transactions: pd.DataFrame | None = None
    attributes: pd.DataFrame | None = None
    calendar: Calendar = field(default_factory=Calendar)
    weekly_source: bool = False
    name: str = "data"
    uptime: np.ndarray | None = None
    regressors: Regressors | None = None
    deposits: np.ndarray | None = None
    net: bool = False
    recorded_loads: np.ndarray | None = None
    recorded_balance: np.ndarray | None = None
    notes: Mapping[float, np.ndarray] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "atms", tuple(str(atm) for atm in self.atms))
        object.__setattr__(
            self, "start", pd.Timestamp(self.start).tz_localize(None).normalize().as_unit("ns")
        )
        if len(set(self.atms)) != len(self.atms):
            raise InputError("An ATM id is repeated. Give each ATM one row.")
        shape = (len(self.atms), np.shape(self.amounts)[-1])
        for layer, dtype in _LAYERS.items():
            if getattr(self, layer) is not None:
                values: np.ndarray = np.asarray(getattr(self, layer), dtype=dtype).view()
                if values.shape != shape:
                    raise InputError(f"{layer} has shape {values.shape}. Give ATMs × days, here {shape}.")
                values.flags.writeable = False
                object.__setattr__(self, layer, values)
        if (self.amounts < 0).any() or np.isinf(self.amounts).any():
            raise InputError(
                "Some amounts are negative or infinite. Use NaN for days without a valid amount."
            )
        for layer in ("deposits", "recorded_balance"):
            if getattr(self, layer) is not None and (getattr(self, layer) < 0).any():
                raise InputError(f"Some of {layer} is negative. Use NaN for days without a valid amount.")
        for layer, needed in (("net", "deposits"), ("recorded_loads", "recorded_balance")):
            if (
                getattr(self, layer) is not None
                and getattr(self, layer) is not False
                and getattr(self, needed) is None
            ):
                raise InputError(f"{layer} is given without {needed}. Give that too.")
        if self.uptime is not None:
            if ((self.uptime < 0) | (self.uptime > 1)).any():
                raise InputError("Some of uptime is outside 0 to 1. Give the share of each day in service.")
            censored = (self.uptime < LEAST_UPTIME) | (False if self.censored is None else self.censored)
            censored.flags.writeable = False
            object.__setattr__(self, "censored", censored)
        if self.regressors and self.regressors.values.shape[::2] != (shape[0], len(self.regressors.names)):
            raise InputError("The regressors have another shape. Give ATMs × days × names.")
        if self.attributes is not None:
            object.__setattr__(self, "attributes", self.attributes.rename(index=str).reindex(list(self.atms)))
        if self.weekly_source and self.calendar.week_start != self.start.weekday():
            raise InputError(
                f"The data is weekly and its weeks begin on {self.start.day_name()}. "
                f"Set week_start to {WEEKDAYS[self.start.weekday()]}, or leave it out."
            )

    def __repr__(self) -> str:
        return f"Panel({self.name!r}, {self.n_atms} ATMs, {self.start:%Y-%m-%d} to {self.end:%Y-%m-%d})"

    @property
    def n_atms(self) -> int:
        return len(self.atms)

    @property
    def n_days(self) -> int:
        return self.amounts.shape[1]

    @property
    def end(self) -> pd.Timestamp:
        return self.start + (self.n_days - 1) * DAY

    @cached_property
    def ids(self) -> pd.Index:
        """`atms`, for finding their rows."""
        return pd.Index(self.atms)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, periods=self.n_days)

    @cached_property
    def least_demand(self) -> np.ndarray:
        """The amounts, scaled up to whole days of service. On a censored day, demand was at least this."""
        if self.uptime is None:
            return self.amounts
        amounts = self.amounts / np.where(self.uptime >= LEAST_UPTIME, self.uptime, 1)
        amounts.flags.writeable = False
        return amounts

    @cached_property
    def demand(self) -> np.ndarray:
        """What customers wanted: NaN on censored days too."""
        if self.censored is None:
            return self.amounts
        demand = np.where(self.censored, np.nan, self.least_demand)
        demand.flags.writeable = False
        return demand

    def column(self, day: pd.Timestamp) -> int:
        """A day's position, which may lie outside the panel."""
        return int((day - self.start).days)

    def until(self, cutoff: pd.Timestamp | str, days: int | None = None) -> "Panel":
        """What was known on the evening of `cutoff`; with `days`, only that many days of it."""
        stop = min(self.column(pd.Timestamp(cutoff)) + 1, self.n_days)
        if stop < 1:
            raise InputError(f"The cutoff {cutoff} is before the first day, {self.start:%Y-%m-%d}. Move it.")
        first = 0 if days is None else max(0, stop - days)
        log = self.transactions
        if log is not None:
            log = log[
                log["time"].between(self.start + first * DAY, self.start + stop * DAY, inclusive="left")
            ]
        kept = np.s_[:, first:stop]
        known = replace(self, start=self.start + first * DAY, transactions=log, **self._cut(kept))
        # A replay cuts a panel every evening, and would otherwise hold a copy of these for each.
        for name in ("least_demand", "demand"):
            if getattr(self, name) is not self.amounts:
                vars(known)[name] = getattr(self, name)[kept]
        return known

    def unobserved_after(self, day: pd.Timestamp) -> "Panel":
        """The same days, with nothing known of those after `day`."""
        known = self.until(day)
        later = self.n_days - self.column(day) - 1

        def padded(values: np.ndarray) -> np.ndarray:
            return np.pad(
                values, ((0, 0), (0, later)), constant_values=False if values.dtype == bool else np.nan
            )

        return replace(known, **known._layers(padded))

    def of_activity(self) -> "Panel":
        """For checks of the data. Net demand near zero or below is no sign of a fault, so its size counts."""
        return replace(self, amounts=self.amounts + self.deposits) if self.net else self

    def of_deposits(self) -> "Panel":
        """With deposits and withdrawals exchanged, so that any forecaster can forecast cash in."""
        assert self.deposits is not None
        others = dict.fromkeys(
            ("counts", "foreign", "transactions", "recorded_loads", "recorded_balance", "notes")
        )
        return replace(self, amounts=self.deposits, deposits=self.amounts, **others)  # type: ignore[arg-type]

    def take(self, rows: Sequence[int] | np.ndarray) -> "Panel":
        """The ATMs at these positions."""
        atms = tuple(self.atms[row] for row in rows)
        log = self.transactions
        log = None if log is None else log[log["atm"].isin(atms)]
        index = np.asarray(rows, dtype=int)
        regressors = self.regressors and self.regressors.take(index)
        return replace(self, atms=atms, transactions=log, regressors=regressors, **self._cut(index))

    def revises(self, earlier: "Panel") -> bool:
        """Whether it changes the demand of a day that the earlier panel had observed."""
        first = max(self.start, earlier.start)
        then = earlier.demand[:, earlier.column(first) :]
        now = self.demand[:, self.column(first) :][:, : then.shape[1]]
        if now.__array_interface__ == then.__array_interface__:
            return False
        return bool(((now != then) & ~np.isnan(then)).any())

    def _cut(self, index: tuple[slice, slice] | np.ndarray) -> dict:
        return self._layers(lambda values: values[index])

    def _layers(self, changed: Callable[[np.ndarray], np.ndarray]) -> dict:
        layers = {
            layer: changed(getattr(self, layer)) for layer in _LAYERS if getattr(self, layer) is not None
        }
        return layers | {"notes": self.notes and {value: changed(one) for value, one in self.notes.items()}}

    def totals(self, first: pd.Timestamp, periods: int, period_days: int) -> np.ndarray:
        """Demand in consecutive periods, ATMs × periods; NaN unless every day of the period is known."""
        columns = self.column(first) + np.arange(periods * period_days)
        inside = (columns >= 0) & (columns < self.n_days)
        days = np.full((self.n_atms, len(columns)), np.nan)
        days[:, inside] = self.demand[:, columns[inside]]
        return days.reshape(self.n_atms, periods, period_days).sum(axis=2)

    @cached_property
    def weeks(self) -> pd.DatetimeIndex:
        """The first days of the weeks that lie wholly inside the panel."""
        return pd.date_range(self.calendar.next_week_start(self.start), self.end - 6 * DAY, freq="7D")

    def weekly(self) -> np.ndarray:
        """Demand in `weeks`, ATMs × weeks. A partly observed week is NaN."""
        return self.totals(self.calendar.next_week_start(self.start), len(self.weeks), 7)

    def to_frame(self, nixtla: bool = False) -> pd.DataFrame:
        """The observed rows as `atm, date, amount`, or as statsforecast's `unique_id, ds, y`."""
        values = self.amounts
        dates = self.dates
        if self.weekly_source:
            # Undoes the rounding error of spreading a total over seven days.
            values = np.vectorize(lambda total: float(f"{total:.14g}"), otypes=[float])(values[:, ::7] * 7)
            dates = dates[::7]
        rows, columns = np.nonzero(~np.isnan(values))
        names = ("unique_id", "ds", "y") if nixtla else ("atm", "date", "amount")
        parts = (np.array(self.atms, dtype=object)[rows], dates[columns], values[rows, columns])
        return pd.DataFrame(dict(zip(names, parts, strict=True)))

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of everything that a forecast can depend on."""
        calendar = self.calendar
        facts = (self.atms, self.start, self.n_days, self.weekly_source)
        digest = hashlib.sha256(
            repr((facts, calendar.country, calendar.paydays, calendar.week_start)).encode()
        )
        for layer in _LAYERS:
            if (values := getattr(self, layer)) is not None:
                digest.update(layer.encode() + np.nan_to_num(values, nan=-1.0).tobytes())
        for value, counts in (self.notes or {}).items():
            digest.update(repr(value).encode() + np.nan_to_num(counts, nan=-1.0).tobytes())
        if self.net:
            digest.update(b"net")
        if known := self.regressors:
            digest.update(repr((known.names, known.start)).encode() + known.values.tobytes())
        for table in (self.transactions, self.attributes, calendar.events):
            if table is not None and not table.empty:
                digest.update(repr(list(table.columns)).encode())
                digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
        return digest.hexdigest()
