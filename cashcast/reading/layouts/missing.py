"""What a day without a row means, and a zero before an ATM's first withdrawal."""

import numpy as np

from cashcast.reading.arrays import Layers, between_first_and_last, from_first, until_last
from cashcast.reading.layouts.cash import BALANCE, CASH_LAYERS, NOTES
from cashcast.reading.layouts.closed_days import describe_closed_days
from cashcast.reading.layouts.entries import Entries, RowKind
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.notes import Notes, counted
from forecasting.errors import InputError

# A run of days without a row counts as zeros for as long as chance would give it this often.
_LEAST_CHANCE = 0.001
# Gaps that start on fewer days than this share are outages, and no habit.
_HABIT = 0.02
# The layers that are 0 on a day without withdrawals, beside the counts of notes.
_FLOWS = ("amounts", "counts", "foreign", "deposits")
# Shares of an ATM's days that have no row.
_FEW_GAPS = 0.1
_MANY_GAPS = 0.2
_LEAST_RUNS = 8
_REMEDY = (
    "If a day without a row had no withdrawals, add --missing zero; if it is unknown, --missing unobserved."
)


def days_with_a_row(rows: Rows, entries: Entries, days: np.ndarray) -> np.ndarray:
    """ATMs × days. A row without an amount counts, but an empty cell of a wide table does not."""
    flat = np.zeros(entries.size, dtype=bool)
    flat[entries.index] = True
    has_row = flat.reshape(len(rows.atm.values), -1)
    has_blank_rows = len(entries.index) < len(rows.table)
    if has_blank_rows and not rows.was_wide:
        is_inside = (rows.dates.days >= days[0]) & (rows.dates.days <= days[-1])
        day = (rows.dates.days[is_inside] - days[0]).astype(int)
        has_row[rows.atm.codes[is_inside], day] = True
    return has_row


def fill_in_zeros(
    grids: Layers, has_row: np.ndarray, kind: RowKind, days_a_period: int, missing: str | None, notes: Notes
) -> None:
    """Writes 0 into the grids where a period without a row had no withdrawals.

    That is so if the user says so with `missing`, or in a log of an ATM that is that quiet at times.
    """
    periods = np.s_[:, ::days_a_period]
    if missing == "unobserved" or has_row[periods].all():
        return
    counts = grids["counts"] if kind == "transaction" else None
    if missing == "zero":
        is_zero = _zeros_as_told(has_row[periods], counts, notes)
    elif counts is not None:
        is_zero = _quiet_days_of_a_log(has_row, counts, notes)
    else:
        if days_a_period == 1 and not _has_few_gaps(has_row):
            _warn_of_no_zeros(grids["amounts"], has_row, notes)
        return
    for name, grid in grids.items():
        if name in _FLOWS or name.startswith(NOTES):
            grid[periods][is_zero] = 0


def _zeros_as_told(has_row: np.ndarray, counts: np.ndarray | None, notes: Notes) -> np.ndarray:
    is_absent = ~has_row & from_first(has_row)
    if not is_absent.any():
        return is_absent
    # An ATM whose rows stop for good has been removed.
    is_zero = is_absent & (until_last(has_row) | _is_quiet_by_chance(has_row, counts))
    notes.facts["Days without a row"] = f"{is_zero.sum():,} taken as zero"
    return is_zero


def _quiet_days_of_a_log(has_row: np.ndarray, counts: np.ndarray, notes: Notes) -> np.ndarray:
    is_absent = ~has_row & from_first(has_row)
    if not is_absent.any():
        return is_absent
    # A day on which a busy fleet has no row at all is missing from the export.
    fleet_has_row = has_row.max(axis=0, keepdims=True)
    fleet_counts = np.nansum(counts, axis=0, keepdims=True)
    is_exported = fleet_has_row | _is_quiet_by_chance(fleet_has_row, fleet_counts)
    is_zero = is_absent & _is_quiet_by_chance(has_row, counts) & is_exported
    if is_zero.any() or (is_absent & until_last(has_row)).any():
        notes.warn(
            f"Of {counted(is_absent.sum(), 'ATM-day')} without a row, {is_zero.sum():,} count as zero, since "
            f"the ATM is that quiet at times, and the rest as unobserved. {_REMEDY}"
        )
    return is_zero


def _is_quiet_by_chance(has_row: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """Whether the run without a row, up to each day, suits what the ATM did before. No later day counts.

    The chance of a day without a row is the share of the ATM's days that a gap has followed. For a log with
    `counts`, it is at least the Poisson chance of no withdrawal at the ATM's mean rate.
    """
    days = np.arange(has_row.shape[1])
    latest_row = np.maximum.accumulate(np.where(has_row, days, 0), axis=1)
    had_row_yesterday = np.pad(has_row, ((0, 0), (1, 0)))[:, :-1]
    gaps_so_far = np.cumsum(has_row & ~had_row_yesterday, axis=1) - 1
    gap_share = gaps_so_far / np.maximum(has_row.cumsum(axis=1), 1)
    chance = np.where((gap_share >= _HABIT) & (gaps_so_far > 1), gap_share, 0)
    if counts is not None:
        first_row = has_row.argmax(axis=1)[:, None]
        days_in_use = np.maximum(latest_row - first_row + 1, 1)
        rate = np.nancumsum(counts, axis=1) / days_in_use
        chance = np.maximum(chance, np.exp(-rate))
    run_length = days - latest_row
    return chance**run_length >= _LEAST_CHANCE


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


def _has_few_gaps(has_row: np.ndarray) -> bool:
    """Whether no ATM has enough for `_warn_of_no_zeros`. This spares a large file the search."""
    days_before = has_row.argmax(axis=1)
    days_after = has_row[:, ::-1].argmax(axis=1)
    span = has_row.shape[1] - days_before - days_after
    return bool((has_row.sum(axis=1) > (1 - _FEW_GAPS) * span).all())


def _warn_of_no_zeros(amounts: np.ndarray, has_row: np.ndarray, notes: Notes) -> None:
    """An export that sums a log has no row where there was nothing to sum."""
    in_use = between_first_and_last(has_row)
    is_gap = in_use & ~has_row
    has_many_gaps = is_gap.sum(axis=1) > _MANY_GAPS * in_use.sum(axis=1)
    n_runs = (is_gap[:, 1:] & has_row[:, :-1]).sum(axis=1)
    is_sparse = has_many_gaps & (n_runs >= _LEAST_RUNS)
    was_warned = any(_REMEDY in text for text in notes.cautions)
    if is_sparse.any() and not (amounts == 0).any() and not was_warned:
        notes.warn(
            f"No row says 0, and many days have no row at {counted(is_sparse.sum(), 'ATM')}. {_REMEDY}"
        )


def observed_span(grids: Layers, name: str, notes: Notes) -> tuple[Layers, int]:
    """Blanks the zeros before each ATM's first withdrawal, and cuts the grids to the days with any amount.

    It also gives the number of days that were cut from the start.
    """
    amounts = grids["amounts"]
    is_used = amounts > 0
    for layer in ("deposits", BALANCE):
        if layer in grids:
            is_used |= grids[layer] > 0
    not_installed = ~from_first(is_used)
    early_zeros = not_installed & (amounts == 0)
    if early_zeros.any():
        notes.facts["Not yet installed"] = (
            f"{counted(early_zeros.sum(), 'zero')} before the first withdrawal of "
            f"{counted(early_zeros.any(axis=1).sum(), 'ATM')}"
        )
    is_unobserved = not_installed | np.isnan(amounts)
    if is_unobserved.all():
        raise InputError(f"{name} has no withdrawal above zero. Check --amount and --where.")

    for layer, grid in grids.items():
        # A deposit, a load or a balance may be known on a day whose withdrawals are not.
        is_blank = not_installed if layer in CASH_LAYERS else is_unobserved
        grid[is_blank] = np.nan
    observed_days = np.flatnonzero(~is_unobserved.all(axis=0))
    first = int(observed_days[0])
    last = int(observed_days[-1])
    return {layer: np.ascontiguousarray(grid[:, first : last + 1]) for layer, grid in grids.items()}, first
