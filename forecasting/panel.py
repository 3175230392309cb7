"""A fleet's daily withdrawals, and all else that is known about it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, WEEKDAYS, Calendar
from forecasting.errors import InputError
from forecasting.regressors import Regressors

Freq = Literal["D", "W"]
PERIOD_DAYS = {"D": 1, "W": 7}
# The fields that hold ATMs × days, and their types. The fingerprint depends on their order.
_LAYERS = {
    "amounts": np.float64,
    "counts": np.float64,
    "foreign": np.float64,
    "censored": np.bool_,
    "uptime": np.float64,
    "deposits": np.float64,
    "recorded_loads": np.float64,
    "recorded_balance": np.float64,
}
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
        self._set("atms", tuple(str(atm) for atm in self.atms))
        self._set("start", pd.Timestamp(self.start).tz_localize(None).normalize().as_unit("ns"))
        if len(set(self.atms)) != len(self.atms):
            raise InputError("An ATM id is repeated. Give each ATM one row.")
        self._make_layers_arrays()
        self._check_cash()
        self._censor_downtime()
        self._check_regressors()
        if self.attributes is not None:
            self._set("attributes", self.attributes.rename(index=str).reindex(list(self.atms)))
        if self.weekly_source and self.calendar.week_start != self.start.weekday():
            raise InputError(
                f"The data is weekly and its weeks begin on {self.start.day_name()}. "
                f"Set week_start to {WEEKDAYS[self.start.weekday()]}, or leave it out."
            )

    def _set(self, name: str, value: object) -> None:
        """Sets a field of this frozen class, while it is being built."""
        object.__setattr__(self, name, value)

    def _make_layers_arrays(self) -> None:
        shape = (len(self.atms), np.shape(self.amounts)[-1])
        for layer, given in self._layers().items():
            # A view leaves the caller's own array writeable.
            values: np.ndarray = np.asarray(given, dtype=_LAYERS[layer]).view()
            if values.shape != shape:
                raise InputError(f"{layer} has shape {values.shape}. Give ATMs × days, here {shape}.")
            self._set(layer, _read_only(values))

    def _check_cash(self) -> None:
        if (self.amounts < 0).any() or np.isinf(self.amounts).any():
            raise InputError(
                "Some amounts are negative or infinite. Use NaN for days without a valid amount."
            )
        for layer in ("deposits", "recorded_balance"):
            values = getattr(self, layer)
            if values is not None and (values < 0).any():
                raise InputError(f"Some of {layer} is negative. Use NaN for days without a valid amount.")
        if self.net and self.deposits is None:
            raise InputError("net is given without deposits. Give that too.")
        if self.recorded_loads is not None and self.recorded_balance is None:
            raise InputError("recorded_loads is given without recorded_balance. Give that too.")

    def _censor_downtime(self) -> None:
        if self.uptime is None:
            return
        if ((self.uptime < 0) | (self.uptime > 1)).any():
            raise InputError("Some of uptime is outside 0 to 1. Give the share of each day in service.")
        censored = self.uptime < LEAST_UPTIME
        if self.censored is not None:
            censored = censored | self.censored
        self._set("censored", _read_only(censored))

    def _check_regressors(self) -> None:
        if self.regressors is None:
            return
        # They may have any number of days.
        atms_and_names = self.regressors.values.shape[::2]
        if atms_and_names != (self.n_atms, len(self.regressors.names)):
            raise InputError("The regressors have another shape. Give ATMs × days × names.")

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
        share_of_day = np.where(self.uptime >= LEAST_UPTIME, self.uptime, 1)
        return _read_only(self.amounts / share_of_day)

    @cached_property
    def demand(self) -> np.ndarray:
        """What customers wanted: NaN on censored days too."""
        if self.censored is None:
            return self.amounts
        return _read_only(np.where(self.censored, np.nan, self.least_demand))

    def column(self, day: pd.Timestamp) -> int:
        """A day's position, which may lie outside the panel."""
        return int((day - self.start).days)

    def until(self, cutoff: pd.Timestamp | str, days: int | None = None) -> "Panel":
        """What was known on the evening of `cutoff`; with `days`, only that many days of it."""
        stop = min(self.column(pd.Timestamp(cutoff)) + 1, self.n_days)
        if stop < 1:
            raise InputError(f"The cutoff {cutoff} is before the first day, {self.start:%Y-%m-%d}. Move it.")
        first = 0 if days is None else max(0, stop - days)
        start = self.start + first * DAY
        log = self.transactions
        if log is not None:
            midnight = self.start + stop * DAY
            log = log[log["time"].between(start, midnight, inclusive="left")]
        kept = np.s_[:, first:stop]
        layers = self._changed_layers(lambda values: values[kept])
        known = replace(self, start=start, transactions=log, **layers)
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
            unknown = False if values.dtype == bool else np.nan
            return np.pad(values, ((0, 0), (0, later)), constant_values=unknown)

        return replace(known, **known._changed_layers(padded))

    def without(self, hidden: np.ndarray) -> "Panel":
        """With nothing known of the ATMs × days that are `hidden`."""
        log = self.transactions
        if log is not None:
            rows = self.ids.get_indexer(log["atm"])
            days = (log["time"] - self.start).dt.days.to_numpy()
            is_inside = (rows >= 0) & (days >= 0) & (days < self.n_days)
            is_hidden = np.zeros(len(log), dtype=bool)
            is_hidden[is_inside] = hidden[rows[is_inside], days[is_inside]]
            log = log[~is_hidden]

        def blanked(values: np.ndarray) -> np.ndarray:
            return np.where(hidden, False if values.dtype == bool else np.nan, values)

        return replace(self, transactions=log, **self._changed_layers(blanked))

    def of_activity(self) -> "Panel":
        """For checks of the data. Net demand near zero or below is no sign of a fault, so its size counts."""
        if not self.net:
            return self
        return replace(self, amounts=self.amounts + self.deposits)

    def of_deposits(self) -> "Panel":
        """With deposits and withdrawals exchanged, so that any forecaster can forecast cash in."""
        assert self.deposits is not None
        return replace(
            self,
            amounts=self.deposits,
            deposits=self.amounts,
            counts=None,
            foreign=None,
            transactions=None,
            recorded_loads=None,
            recorded_balance=None,
            notes=None,
        )

    def take(self, rows: Sequence[int] | np.ndarray) -> "Panel":
        """The ATMs at these positions."""
        atms = tuple(self.atms[row] for row in rows)
        log = self.transactions
        if log is not None:
            log = log[log["atm"].isin(atms)]
        index = np.asarray(rows, dtype=int)
        regressors = None if self.regressors is None else self.regressors.take(index)
        layers = self._changed_layers(lambda values: values[index])
        return replace(self, atms=atms, transactions=log, regressors=regressors, **layers)

    def revises(self, earlier: "Panel") -> bool:
        """Whether it changes the demand of a day that the earlier panel had observed."""
        first = max(self.start, earlier.start)
        then = earlier.demand[:, earlier.column(first) :]
        now = self.demand[:, self.column(first) :][:, : then.shape[1]]
        # Two cuts of one panel share their memory, which spares the comparison.
        if now.__array_interface__ == then.__array_interface__:
            return False
        was_observed = ~np.isnan(then)
        return bool((was_observed & (now != then)).any())

    def _layers(self) -> dict[str, np.ndarray]:
        """Those of `_LAYERS` that this panel has."""
        return {layer: getattr(self, layer) for layer in _LAYERS if getattr(self, layer) is not None}

    def _changed_layers(self, change: Callable[[np.ndarray], np.ndarray]) -> dict[str, Any]:
        """Arguments for `replace` that make the same change to every array of ATMs × days."""
        changed: dict[str, Any] = {layer: change(values) for layer, values in self._layers().items()}
        if self.notes:
            changed["notes"] = {denomination: change(paid) for denomination, paid in self.notes.items()}
        return changed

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
        atm, date, amount = ("unique_id", "ds", "y") if nixtla else ("atm", "date", "amount")
        ids = np.array(self.atms, dtype=object)
        return pd.DataFrame({atm: ids[rows], date: dates[columns], amount: values[rows, columns]})

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of everything that a forecast can depend on."""
        calendar = self.calendar
        facts = (self.atms, self.start, self.n_days, self.weekly_source)
        described = (facts, calendar.country, calendar.paydays, calendar.week_start)
        digest = hashlib.sha256(repr(described).encode())
        for layer, values in self._layers().items():
            digest.update(layer.encode() + _as_bytes(values))
        for denomination, paid in (self.notes or {}).items():
            digest.update(repr(denomination).encode() + _as_bytes(paid))
        if self.net:
            digest.update(b"net")
        if self.regressors:
            digest.update(repr((self.regressors.names, self.regressors.start)).encode())
            digest.update(self.regressors.values.tobytes())
        for table in (self.transactions, self.attributes, calendar.events_and_moves):
            if table is not None and not table.empty:
                digest.update(repr(list(table.columns)).encode())
                digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
        return digest.hexdigest()


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


def _as_bytes(values: np.ndarray) -> bytes:
    """NaN has many bit patterns, so it is written as −1."""
    return np.nan_to_num(values, nan=-1.0).tobytes()
