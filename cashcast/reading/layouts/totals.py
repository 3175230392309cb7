"""From rows to one total for each ATM and day. The grids here are flat, with one ATM after another."""

import numpy as np
import pandas as pd

from cashcast.reading.arrays import Layers
from cashcast.reading.cells.days import SECONDS_A_DAY, iso
from cashcast.reading.layouts.cash import BALANCE
from cashcast.reading.layouts.entries import Entries, RowKind
from cashcast.reading.layouts.repeats import without_duplicates, without_repeated_receipts, without_reversals

_SATURDAY = 5
_SUNDAY = 6
# Clocks go back in autumn, which is March or April in the south.
_CLOCK_CHANGE_MONTHS = [3, 4, 9, 10, 11]


def totals_by_day(entries: Entries, kind: RowKind) -> tuple[Layers, pd.DataFrame | None]:
    """The grid of each layer, and the single withdrawals if their times are known."""
    if kind == "transaction":
        return _log_totals(entries)
    if kind == "interval":
        return _interval_totals(entries), None
    return _daily_totals(entries), None


def _daily_totals(entries: Entries) -> Layers:
    entries = without_duplicates(entries, entries.index)
    grids = {}
    for name, values in entries.layers.items():
        grids[name] = np.full(entries.size, np.nan)
        grids[name][entries.index] = values
    return _without_negatives(entries, grids)


def _interval_totals(entries: Entries) -> Layers:
    moments = entries.moments()
    # When the clocks go back, an hour comes twice, and its second run is no duplicate.
    offsets = entries.rows.dates.offsets
    if offsets is None:
        is_second_run = _in_repeated_hour(entries, moments)
    else:
        is_second_run = offsets < pd.Series(offsets).groupby(moments).transform("max").to_numpy()
    keys, _ = pd.factorize(np.where(is_second_run, 2 * moments + 1, 2 * moments))
    entries = without_duplicates(entries, keys)
    return _without_negatives(entries, _sums(entries))


def _in_repeated_hour(entries: Entries, moments: np.ndarray) -> np.ndarray:
    """Without offsets, the second run is a single hour that repeats on a weekend night in those months."""
    is_repeat = pd.Series(moments).duplicated().to_numpy()
    if not is_repeat.any():
        return is_repeat
    dates = entries.rows.dates
    days = pd.DatetimeIndex(dates.days[is_repeat].astype("datetime64[D]"))
    hours = dates.seconds[is_repeat] // 3600
    hours_repeated = pd.Series(hours).groupby(entries.index[is_repeat]).transform("nunique").to_numpy()
    is_early_on_sunday = (days.weekday == _SUNDAY) & (hours <= 3)
    is_late_on_saturday = (days.weekday == _SATURDAY) & (hours == 23)
    is_in_season = days.month.isin(_CLOCK_CHANGE_MONTHS)

    is_second_run = np.zeros(len(moments), dtype=bool)
    is_second_run[is_repeat] = (
        (hours_repeated == 1) & (is_early_on_sunday | is_late_on_saturday) & is_in_season
    )
    if is_second_run.any():
        found = entries.describe(is_second_run, "repeated time")
        entries.notes.warn(f"Added up {found}, as the hour by which the clocks went back.")
    return is_second_run


def _log_totals(entries: Entries) -> tuple[Layers, pd.DataFrame | None]:
    entries = without_reversals(without_repeated_receipts(entries))
    is_withdrawal = entries.amounts > 0
    grids = _sums(entries.with_layers({"counts": is_withdrawal.astype(float)}))
    grids = _without_negatives(entries, grids)

    seconds = entries.rows.dates.seconds
    is_day_observed = ~np.isnan(grids["amounts"][entries.index])
    is_listed = is_withdrawal & ~np.isnan(seconds) & is_day_observed
    has_times = is_listed.any() and np.ptp(seconds[is_listed]) > 0
    if not has_times:
        return grids, None
    _warn_of_partial_last_day(entries)
    return grids, _transactions(entries, is_listed)


def _transactions(entries: Entries, is_listed: np.ndarray) -> pd.DataFrame:
    """The listed rows as `atm, time, amount`, in the order of time."""
    atm = entries.rows.atm
    dates = entries.rows.dates
    times = (dates.days[is_listed] * SECONDS_A_DAY + dates.seconds[is_listed]).astype(np.int64)
    by_time = np.argsort(times, kind="stable")
    rows = np.flatnonzero(is_listed)[by_time]
    ids = np.array(atm.text.to_pylist(), dtype=object)[atm.codes[rows]]
    stamps = times[by_time].astype("datetime64[s]").astype("datetime64[ns]")
    return pd.DataFrame({"atm": ids, "time": stamps, "amount": entries.amounts[rows]}, copy=False)


def _sums(entries: Entries) -> Layers:
    """Each layer's sum for each ATM-day, or NaN without a row. Of the balances, the day's last is taken."""
    has_no_row = np.bincount(entries.index, minlength=entries.size) == 0
    grids = {}
    for name, values in entries.layers.items():
        if name == BALANCE:
            totals = _last_of_each_day(entries, values)
        else:
            # Rounding removes the binary error of adding cents.
            totals = np.bincount(entries.index, weights=values, minlength=entries.size).round(9)
        grids[name] = np.where(has_no_row, np.nan, totals)
    return grids


def _last_of_each_day(entries: Entries, values: np.ndarray) -> np.ndarray:
    by_time = np.argsort(np.nan_to_num(entries.rows.dates.seconds), kind="stable")
    last = pd.Series(values[by_time]).groupby(entries.index[by_time]).last()
    return last.reindex(range(entries.size)).to_numpy()


def _without_negatives(entries: Entries, grids: Layers) -> Layers:
    is_negative = entries.amounts < 0
    if is_negative.any():
        entries.notes.warn(
            f"Found {entries.describe(is_negative, 'negative amount')}. Those days are unobserved."
            " If the amounts are withdrawals less deposits, add --net."
        )
        grids["amounts"][entries.index[is_negative]] = np.nan
    return grids


def _warn_of_partial_last_day(entries: Entries) -> None:
    days = entries.rows.dates.days
    seconds = entries.rows.dates.seconds
    last_time = np.nanmax(seconds[days == days.max()], initial=0)
    share_usually_later = np.mean(seconds > last_time)
    # A quiet log may end early by chance.
    is_busy = len(days) > 20 * (np.ptp(days) + 1)
    if share_usually_later > 0.25 and is_busy:
        clock = f"{last_time // 3600:02.0f}:{last_time // 60 % 60:02.0f}"
        entries.notes.warn(
            f"The log ends at {clock} on {iso(days.max())}, "
            "so that day's total may be too low. Remove the day if it is incomplete."
        )
