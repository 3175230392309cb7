"""What a day without a row means."""

import numpy as np

from cashcast.reading.layouts.closed_days import between_first_and_last, describe_closed_days
from cashcast.reading.notes import Notes, counted

# A run of days without a row counts as zeros for as long as chance would give it this often.
_LEAST_CHANCE = 0.001
# Gaps that start on fewer days than this share are outages, and no habit.
_HABIT = 0.02
_FEW_GAPS = 0.1
_MANY_GAPS = 0.2
_LEAST_RUNS = 8
_REMEDY = (
    "If a day without a row had no withdrawals, add --missing zero; if it is unknown, --missing unobserved."
)


def has_few_gaps(has_row: np.ndarray) -> bool:
    """Too few at every ATM for `warn_of_no_zeros`. It spares a large file the search."""
    span = has_row.shape[1] - has_row.argmax(axis=1) - has_row[:, ::-1].argmax(axis=1)
    return bool((has_row.sum(axis=1) > (1 - _FEW_GAPS) * span).all())


def days_without_withdrawals(
    has_row: np.ndarray, counts: np.ndarray | None, missing: str | None, notes: Notes
) -> np.ndarray:
    """ATMs × periods: those without a row that count as zero. `counts` are those of a log."""
    absent = ~has_row & np.logical_or.accumulate(has_row, axis=1)
    if missing == "unobserved" or not absent.any():
        return absent & False
    is_inside = np.logical_or.accumulate(has_row[:, ::-1], axis=1)[:, ::-1]
    if missing == "zero":
        # An ATM whose rows stop for good has been removed.
        zero = absent & (is_inside | _by_chance(has_row, counts))
        notes.facts["Days without a row"] = f"{zero.sum():,} taken as zero"
        return zero
    if counts is None:
        return absent & False
    any_row = has_row.max(axis=0, keepdims=True)
    fleet = any_row | _by_chance(any_row, np.nansum(counts, axis=0, keepdims=True))
    zero = absent & _by_chance(has_row, counts) & fleet
    if zero.any() or (absent & is_inside).any():
        notes.warn(
            f"Of {counted(absent.sum(), 'ATM-day')} without a row, {zero.sum():,} count as zero, since "
            f"the ATM is that quiet at times, and the rest as unobserved. {_REMEDY}"
        )
    return zero


def _by_chance(has_row: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """Whether the run so far suits what the ATM did before it. No later day bears on that."""
    days = np.arange(has_row.shape[1])
    last = np.maximum.accumulate(np.where(has_row, days, 0), axis=1)
    gaps = np.cumsum(has_row & ~np.pad(has_row, ((0, 0), (1, 0)))[:, :-1], axis=1) - 1
    habit = gaps / np.maximum(has_row.cumsum(axis=1), 1)
    chance = np.where((habit >= _HABIT) & (gaps > 1), habit, 0)
    if counts is not None:
        elapsed = np.maximum(last - has_row.argmax(axis=1)[:, None] + 1, 1)
        chance = np.maximum(chance, np.exp(-np.nancumsum(counts, axis=1) / elapsed))
    return chance ** (days - last) >= _LEAST_CHANCE


def warn_of_closed_weekdays(
    amounts: np.ndarray, has_row: np.ndarray, atms: list[str], first_day: int, notes: Notes
) -> None:
    is_unobserved = np.isnan(amounts)
    if not is_unobserved.any():
        return
    in_use = between_first_and_last(~is_unobserved)
    effect = "Those days will be forecast as ordinary ones, and their weeks cannot be scored."
    if found := describe_closed_days(~has_row, in_use, atms, first_day, "rows"):
        notes.warn(f"{found}. {effect} {_REMEDY}")
    if found := describe_closed_days(has_row & is_unobserved, in_use, atms, first_day, "amount"):
        notes.warn(f"{found}. {effect} If a row without an amount had no withdrawals, write 0 in it.")


def warn_of_no_zeros(amounts: np.ndarray, has_row: np.ndarray, notes: Notes) -> None:
    """An export that sums a log has no row where there was nothing to sum."""
    span = between_first_and_last(has_row)
    gaps = (span & ~has_row).sum(axis=1)
    days = span.sum(axis=1)
    runs = (span[:, 1:] & ~has_row[:, 1:] & has_row[:, :-1]).sum(axis=1)
    sparse = (gaps > _MANY_GAPS * days) & (runs >= _LEAST_RUNS)
    if sparse.any() and not (amounts == 0).any() and not any(_REMEDY in text for text in notes.cautions):
        notes.warn(f"No row says 0, and many days have no row at {counted(sparse.sum(), 'ATM')}. {_REMEDY}")
