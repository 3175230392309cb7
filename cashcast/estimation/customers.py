"""An ATM's customers as Miranda and Muñoz (2005) model them, from its history or a forecaster's paths."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cashcast.estimation import fitted_panel
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import DataWarning, InputError
from forecasting.panel import Panel
from optimization.emergency.customers import MOST_NOTES, Customers, binomial_notes
from optimization.errors import require_non_negative, require_positive

_FORECAST_DAYS = 28
_FEW_WEEKS = 8


def fit_customers(
    source: Panel | Forecaster,
    atm: str | None = None,
    *,
    weeks: int = 52,
    note: float | None = None,
    max_notes: int | None = None,
    withdrawal: float | None = None,
    prior: float = 100,
    hourly: ArrayLike | None = None,
    seed: int = 0,
) -> Customers:
    """Customers whose daily totals vary as the ATM's past weeks did, or as its next four are forecast to.

    With a transaction log, the hourly profile and a multinomial of notes are estimated from it. Without
    one, notes are binomial, and `note` and `max_notes` are needed.

    Args:
        source: a panel, or a fitted forecaster.
        atm: the id; needless if there is only one.
        weeks: how much of the latest history to use.
        note: the value of one note. By default the largest that divides every amount in the log.
        max_notes: M. By default the largest withdrawal in the log.
        withdrawal: the mean amount. By default, from the counts. With a log it centres the Dirichlet prior.
        prior: how many logged withdrawals a given `withdrawal` is worth.
        hourly: the 24 hours' weights, in place of the log's. With neither, all hours are alike.
    """
    require_positive(weeks=weeks, prior=prior)
    require_non_negative(seed=seed)
    fleet = source if isinstance(source, Panel) else fitted_panel(source)
    if fleet.weekly_source:
        raise InputError("The data has weekly totals only. Emergency orders need daily amounts or a log.")
    # Six more days make sure of so many whole weeks, on whatever weekday the data ends.
    panel = fleet.take([row_of(fleet, atm)]).until(fleet.end, 7 * weeks + 6)
    amounts = _past_weeks(panel) if isinstance(source, Panel) else _coming_weeks(source, panel, seed)
    if not amounts.any():
        raise InputError(f"ATM {panel.atms[0]} has no demand in these weeks. Choose another, or more weeks.")

    log = panel.transactions
    is_logged = log is not None and not log.empty
    if log is not None and is_logged:
        withdrawals = log["amount"].to_numpy()
        if note is None:
            note = _common_note(withdrawals)
        notes = _posterior_notes(withdrawals, note, max_notes, withdrawal, prior)
        if hourly is None:
            # One more customer, spread over the day, keeps an hour that was never seen possible.
            hourly = np.bincount(log["time"].dt.hour, minlength=24) + 1 / 24
    elif note is None or max_notes is None:
        raise InputError("The data has no single withdrawals to learn sizes from. Give note and max_notes.")
    else:
        if withdrawal is None:
            withdrawal = _mean_withdrawal(panel)
        notes = binomial_notes(withdrawal, note, max_notes)

    one_a_day = Customers(1, notes, note)
    # A compound Poisson total has this ratio of variance to mean, however many customers come.
    dispersion = one_a_day.daily_sd**2 / one_a_day.daily_cash
    expected_cash = _without_counting_noise(amounts, dispersion)
    return Customers(expected_cash / one_a_day.daily_cash, notes, note, hourly=hourly, dirichlet=is_logged)


def row_of(panel: Panel, atm: str | None) -> int:
    if atm is None and panel.n_atms == 1:
        return 0
    if atm is None or str(atm) not in panel.atms:
        problem = f"The data has {panel.n_atms} ATMs" if atm is None else f"ATM {atm!r} is not in the data"
        raise InputError(f"{problem}. Choose one by its id (--id), such as {panel.atms[0]!r}.")
    return panel.atms.index(str(atm))


def _past_weeks(panel: Panel) -> np.ndarray:
    """The wholly observed weeks. A censored day counts as at least its weekday's mean."""
    first = panel.column(panel.calendar.next_week_start(panel.start))
    days = slice(first, first + 7 * len(panel.weeks))
    paid = panel.least_demand[0, days].reshape(-1, 7)
    demand = panel.demand[0, days].reshape(-1, 7)
    weekday_means = pd.DataFrame(demand).mean().to_numpy()
    filled = np.where(np.isnan(demand), np.fmax(paid, weekday_means), demand)
    weeks = filled[np.isfinite(paid).all(axis=1)]
    if not len(weeks):
        raise InputError(f"ATM {panel.atms[0]} has no wholly observed week lately. Give more data or weeks.")
    if len(weeks) < _FEW_WEEKS:
        warnings.warn(
            f"ATM {panel.atms[0]} has only {len(weeks)} wholly observed weeks, so its busiest days are "
            "probably missing and the service level will look better than it is.",
            DataWarning,
            stacklevel=3,
        )
    return weeks


def _coming_weeks(forecaster: Forecaster, panel: Panel, seed: int) -> np.ndarray:
    """Paths × the days of the next four whole weeks."""
    tomorrow = panel.end + DAY
    gap = (panel.calendar.next_week_start(tomorrow) - tomorrow).days
    forecast = forecaster.predict(_FORECAST_DAYS, freq="D", gap=gap, atms=panel.atms, seed=seed)
    reason = forecast.fallback[0]
    if reason:
        warnings.warn(f"ATM {panel.atms[0]} fell back to a simple model: {reason}", DataWarning, stacklevel=3)
    return forecast.paths[0].astype(float)


def _without_counting_noise(amounts: np.ndarray, dispersion: float) -> np.ndarray:
    """Draws each column toward its mean by the variance that simulated customers will add again."""
    mean = amounts.mean(axis=0)
    variance = amounts.var(axis=0)
    variance_of_rate = variance - dispersion * mean
    share_kept = np.divide(variance_of_rate, variance, out=np.zeros(len(mean)), where=variance > 0)
    return mean + (amounts - mean) * np.sqrt(np.maximum(share_kept, 0))


def _mean_withdrawal(panel: Panel) -> float:
    counts = np.zeros(panel.amounts.shape) if panel.counts is None else panel.counts
    known = np.isfinite(panel.amounts) & (counts > 0)
    if not known.any():
        raise InputError("The data has no counts of withdrawals. Give withdrawal, the mean amount of one.")
    return float(panel.amounts[known].sum() / counts[known].sum())


def _common_note(amounts: np.ndarray) -> float:
    cents = np.round(amounts * 100).astype(np.int64)
    return float(np.gcd.reduce(cents) / 100)


def _posterior_notes(
    amounts: np.ndarray, note: float, max_notes: int | None, withdrawal: float | None, prior: float
) -> np.ndarray:
    """The parameters of the Dirichlet posterior for 0 … M notes: the prior's, plus the counts in the log."""
    require_positive(note=note)
    notes = np.maximum(np.round(amounts / note), 1)
    most = int(notes.max()) if max_notes is None else max_notes
    if not notes.max() <= most <= MOST_NOTES:
        raise InputError(
            f"The largest withdrawal, {amounts.max():,.10g}, is {notes.max():,.0f} notes of {note:g}, and "
            f"max_notes can be from that to {MOST_NOTES:,}. Check note and max_notes."
        )
    seen = np.bincount(notes.astype(int), minlength=most + 1)
    if withdrawal is None:
        # The prior is one withdrawal, spread evenly over 1 … M notes.
        return seen + np.append(0, np.full(most, 1 / most))
    return seen + prior * binomial_notes(withdrawal, note, most)[0]
