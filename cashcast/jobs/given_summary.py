"""Telling the user how a table of forecasts was read, and how much of it a job uses."""

import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.folds import NOT_GIVEN, Fold
from cashcast.config.no_effect import warn
from cashcast.reading.forecasts import ForecastFile
from cashcast.reading.forecasts.models import NOT_AHEAD, ODD_HORIZON, STRANGERS
from cashcast.reading.forecasts.periods import day_number
from cashcast.reading.notes import counted
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel

_LOW_SHARE = 0.8
_USED = ""
_OTHER_CUTOFFS = "from other cutoffs"
_OTHER_PERIODS = "outside --horizon and --gap"
_COMING = "after the data's end"
_UNOBSERVED = "of periods with a missing or censored day"
_INCOMPLETE = "of forecasts that lack a period, or that another model lacks"
# The user chose to leave these out, or they are no loss.
_AS_ASKED = (_OTHER_CUTOFFS, _OTHER_PERIODS, NOT_AHEAD)
_REMEDIES = {
    _COMING: "Give the data up to the forecasts' last day.",
    _UNOBSERVED: "If a day without a row had no withdrawals, add --missing zero. Else score days: --freq D.",
    _INCOMPLETE: "Give every model a row for each period that the data has, or lower --horizon.",
    STRANGERS: "Write the ids the same way in both files.",
    ODD_HORIZON: "Give all forecasts the same horizon.",
}
_SHORT_HISTORY = "Give more history, or lower --min-history."


def rows_by_cause(
    file: ForecastFile, folds: Sequence[Fold], panel: Panel, forward: bool, replay: bool
) -> Counter[str]:
    """How many of the table's rows are left out for each cause. Those that the job uses count under ''."""
    file_days = next(iter(file.models.values())).period_days
    cutoffs = np.unique(file.rows["cutoff"])
    by_cutoff = file.rows.groupby("cutoff")
    counts = Counter(file.unused)
    # Each fold takes its own rows out of this count.
    counts[_OTHER_CUTOFFS] = len(file.rows)
    # A replay carries cash from its first day, so that day decides which ATMs take part.
    skipped_at_first = folds[0].reasons_to_skip(panel)
    for fold in folds:
        newest = cutoffs[cutoffs <= day_number(fold.cutoff)][-1]
        rows = by_cutoff.get_group(newest)
        atms = rows["row"].to_numpy()
        days = PERIOD_DAYS[fold.freq]
        first = fold.first_day(panel.calendar)
        offsets = rows["first"].to_numpy() - day_number(first)
        periods = np.clip(offsets // days, 0, fold.horizon - 1)
        reasons = skipped_at_first if replay else fold.reasons_to_skip(panel)
        skipped = reasons[atms]
        causes = {
            _OTHER_PERIODS: (offsets + file_days <= 0) | (offsets >= fold.horizon * days),
            _INCOMPLETE: skipped == NOT_GIVEN,
        }
        for reason in set(skipped) - {"", NOT_GIVEN}:
            causes[f"of ATMs left out as '{reason}'"] = skipped == reason
        if not forward:
            causes[_COMING] = panel.column(first) + (periods + 1) * days > panel.n_days
            causes[_UNOBSERVED] = np.isnan(panel.totals(first, fold.horizon, days))[atms, periods]
        # A row counts under the first cause that applies to it.
        is_left = np.ones(len(rows), dtype=bool)
        for cause, applies in causes.items():
            counts[cause] += int((is_left & applies).sum())
            is_left &= ~applies
        counts[_USED] += int(is_left.sum())
        counts[_OTHER_CUTOFFS] -= len(rows)
    return Counter({cause: count for cause, count in counts.items() if count > 0})


def summary_table(
    file: ForecastFile, names: Sequence[str], folds: Sequence[Fold], counts: Counter[str]
) -> pd.DataFrame:
    """A row for each of these models. The counts of rows are the whole table's."""
    return pd.DataFrame(
        {
            "model": names,
            "file": file.name,
            "kind": [file.kinds[name][0] for name in names],
            "spread": [file.kinds[name][1] for name in names],
            "periods": file.periods,
            "cutoffs": len(folds),
            "first_cutoff": f"{folds[0].cutoff:%Y-%m-%d}",
            "last_cutoff": f"{folds[-1].cutoff:%Y-%m-%d}",
            "cutoffs_from": file.cutoff_source,
            "rows": counts.total(),
            "rows_scored": counts[_USED],
            "share_scored": counts[_USED] / counts.total(),
            "not_scored": _causes_in_words(counts),
        }
    )


def print_summary(file: ForecastFile, counts: Counter[str], forward: bool) -> None:
    """On standard error, like other notes, so that it stays out of a program's own output."""
    models = [f"{name} ({': '.join(filter(None, kind))})" for name, kind in file.kinds.items()]
    cutoffs = [f"{cutoff:%Y-%m-%d}" for window in file.windows for cutoff in window]
    span = cutoffs[0] if len(cutoffs) == 1 else f"{len(cutoffs)}, {cutoffs[0]} to {cutoffs[-1]}"
    if len(cutoffs) > len(file.windows):
        span += f", which differ by ATM within {counted(len(file.windows), 'window')}"
    used = f"{counts[_USED]:,} of {counted(counts.total(), 'row')} ({counts[_USED] / counts.total():.0%})"
    causes = _causes_in_words(counts)
    if causes:
        used += f". Left out: {causes}"
    lines = [
        "Read the table of forecasts:" if file.name == "forecasts" else f"Read the forecasts in {file.name}:",
        f"  Models:  {', '.join(models)}",
        f"  Periods: {file.periods}",
        f"  Cutoffs: {span}, from {file.cutoff_source}",
        f"  {'Used:  ' if forward else 'Scored:'}  {used}",
    ]
    # Jupyter paints standard error red, as if something were wrong.
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    for line in lines:
        # Names come from the user's file, and must not steer the terminal.
        print("".join(letter if letter.isprintable() else "?" for letter in line), file=stream)


def check_share(file: ForecastFile, counts: Counter[str], forward: bool) -> None:
    """Warns if many rows are lost that the user did not leave out, and refuses if all are."""
    lost = Counter({cause: n for cause, n in counts.items() if cause not in (_USED, *_AS_ASKED)})
    wanted = counts[_USED] + lost.total()
    if counts[_USED] >= _LOW_SHARE * wanted:
        return
    cause, count = lost.most_common(1)[0]
    verb = "used" if forward else "scored"
    explanation = f"{count:,} are rows {cause}. {_REMEDIES.get(cause, _SHORT_HISTORY)}"
    if not counts[_USED]:
        raise InputError(f"No row of {file.name} can be {verb}: {explanation}")
    warn(f"Only {counts[_USED]:,} of {wanted:,} rows of {file.name} can be {verb}: {explanation}")


def _causes_in_words(counts: Counter[str]) -> str:
    return "; ".join(f"{count:,} {cause}" for cause, count in counts.most_common() if cause != _USED)
