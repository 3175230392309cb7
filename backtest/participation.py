"""Which ATMs and origins count in a backtest, and what users are told of those that do not."""

import math
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.experiment import Experiment
from backtest.folds import Fold
from forecasting.errors import DataWarning, InputError
from forecasting.panel import Panel

_MANY_FALLBACKS = 0.05
_MOST_FORECAST_ROWS = 4_000_000


def taking_part(reasons: Mapping[Fold, np.ndarray]) -> dict[Fold, np.ndarray]:
    """From each fold's reasons to skip, the rows of the ATMs that have none. Empty folds are dropped."""
    rows_by_fold = {fold: np.flatnonzero(why == "") for fold, why in reasons.items()}
    rows_by_fold = {fold: rows for fold, rows in rows_by_fold.items() if len(rows)}
    if not rows_by_fold:
        raise InputError(
            "No ATM has enough recent history at the origins. Lower --min-history, or change --windows."
        )
    return rows_by_fold


def reasons_to_skip_a_replay(panel: Panel, first: Fold) -> np.ndarray:
    """Where the data has records, an ATM also needs a balance to start from."""
    reasons = first.reasons_to_skip(panel)
    balances = panel.until(first.cutoff).recorded_balance
    if balances is None:
        return reasons
    lacks_balance = (reasons == "") & np.isnan(balances).all(axis=1)
    reasons[lacks_balance] = "no recorded balance yet"
    if lacks_balance.any() and (reasons != "").all():
        raise InputError(
            f"No balance is recorded by {first.cutoff:%Y-%m-%d}, when the replay starts. Lower --windows."
        )
    return reasons


def score_every(experiment: Experiment, n_forecasts: int) -> int:
    """A replay's table of forecasts has `horizon` rows for each of its days, too many in a large fleet."""
    if experiment.score_every:
        return experiment.score_every
    n_rows = n_forecasts * experiment.horizon
    if n_rows <= _MOST_FORECAST_ROWS:
        return 1
    every = math.ceil(n_rows / _MOST_FORECAST_ROWS)
    if every % 7 == 0:
        # Daily origins then fall on all weekdays in turn.
        every += 1
    _warn(
        f"The forecasts of only one origin in {every} are kept and scored, since all would be {n_rows:,} "
        "rows for each model. Costs count every day. For all, give --score-every 1."
    )
    return every


def check_forecasts(forecasts: pd.DataFrame) -> None:
    """Refuses a table with nothing to score, and warns of a model that often fell back."""
    if forecasts["actual"].isna().all():
        raise InputError(
            "No period in the windows has all its days observed, so nothing can be scored. "
            "Use --freq D, or more --windows. If a day without a row had no withdrawals, add --missing zero."
        )
    fallen = forecasts.loc[forecasts["fallback"] != "", ["model", "fallback"]]
    if fallen.empty:
        return
    n_forecasts = len(forecasts) // forecasts["model"].nunique()
    for model, reasons in fallen.groupby("model", sort=False)["fallback"]:
        if len(reasons) > _MANY_FALLBACKS * n_forecasts:
            _warn(
                f"{model} fell back to a simple model in {len(reasons):,} of {n_forecasts:,} forecasts, "
                f"mostly for this reason: {reasons.mode()[0]}"
            )


def skipped_table(panel: Panel, reasons: Mapping[Fold, np.ndarray]) -> pd.DataFrame:
    """`atm, cutoff, reason` for every ATM that an origin left out."""
    tables = []
    for fold, why in reasons.items():
        table = pd.DataFrame({"atm": panel.atms, "cutoff": fold.cutoff, "reason": why})
        tables.append(table[table["reason"] != ""])
    return pd.concat(tables, ignore_index=True)


def with_never_scored(skipped: pd.DataFrame, forecasts: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Adds the ATMs that went on paying out, but never in a period that could be scored."""
    panel = experiment.panel
    times_scored = forecasts.groupby("atm")["actual"].count()
    tested_days = panel.amounts[:, panel.column(forecasts["date"].min()) :]
    paying = panel.ids[(tested_days > 0).any(axis=1)]
    never_scored = times_scored.index[times_scored == 0].intersection(paying)
    if never_scored.empty:
        return skipped

    reason = "never scored, since each period has a missing or censored day"
    remedy = "add --missing zero if days without a row had no withdrawals"
    if experiment.freq == "W":
        remedy += ", or use --freq D"
    _warn(
        f"{len(never_scored):,} of the ATMs, such as {never_scored[0]}, are {reason}. "
        f"To score them, {remedy}."
    )
    rows = forecasts.loc[forecasts["atm"].isin(never_scored), ["atm", "cutoff"]].drop_duplicates()
    rows = rows.assign(reason=f"{reason} ({remedy})")
    return pd.concat([skipped, rows] if len(skipped) else [rows], ignore_index=True)


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
