"""The members' forecasts at earlier origins, beside what then happened.

The origins lie on fixed dates, so what is learnt from them depends on the data alone, and not on when a model
was fitted or how often it was updated.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.models._combined.combination import failures
from forecasting.panel import PERIOD_DAYS, Freq, Panel

# Origins are as far apart as they forecast, so that no day is counted twice.
TRIAL_DAYS = 28
LEVELS = np.array([0.025, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.975])
_A_SUNDAY = pd.Timestamp("1970-01-04")
_LEAST_TRAINING_DAYS = 56
_LONG_HISTORY_DAYS = 182
_TRIAL_PATHS = 400
# A few numbers are learnt for the whole fleet, so a sample of its ATMs will do.
_MOST_ATMS = 128


class TrialForecast(NamedTuple):
    """The days, or the weeks, after one origin.

    Args:
        quantiles: members × ATMs × periods × `LEVELS`.
        has_failed: members × ATMs.
        actual: ATMs × periods, NaN where unknown.
    """

    quantiles: np.ndarray
    has_failed: np.ndarray
    actual: np.ndarray


def last_origin(panel: Panel) -> pd.Timestamp:
    """The latest of the fixed dates, up to the panel's end. Each is the last day of a week."""
    days_since_first = (panel.end - _A_SUNDAY).days - panel.calendar.week_start
    return panel.end - days_since_first % TRIAL_DAYS * DAY


def trial_panels(panel: Panel, count: int) -> list[Panel]:
    """The data of up to `count` trials, oldest first. Each panel's last four weeks are to be forecast."""
    last_end = last_origin(panel)
    days_known = panel.column(last_end) + 1
    if panel.n_days >= _LONG_HISTORY_DAYS:
        # Starting on a fixed date too, a trial stays the same while a sliding window moves on.
        days_known -= days_known % TRIAL_DAYS
    panels = []
    for back in range(count):
        days = days_known - back * TRIAL_DAYS
        if days < _LEAST_TRAINING_DAYS + TRIAL_DAYS:
            break
        whole_fleet = panel.until(last_end - back * TRIAL_DAYS * DAY, days)
        rows = _sample_of_atms(whole_fleet)
        if rows:
            panels.append(whole_fleet.take(rows))
    return panels[::-1]


def _sample_of_atms(panel: Panel) -> list[int]:
    """The rows of ATMs that were in use at the trial's origin. Their ids decide, not their order."""
    before_origin = panel.demand[:, -2 * TRIAL_DAYS : -TRIAL_DAYS]
    in_use = np.flatnonzero((before_origin > 0).any(axis=1)).tolist()
    shuffled = sorted(in_use, key=lambda row: hashlib.sha256(panel.atms[row].encode()).digest())
    return sorted(shuffled[:_MOST_ATMS], key=lambda row: panel.atms[row])


def run_trial(members: Sequence[Forecaster], panel: Panel, freq: Freq) -> dict[Freq, TrialForecast]:
    """Fits each member to all but the panel's last four weeks, and has it forecast those."""
    past = panel.until(panel.end - TRIAL_DAYS * DAY)
    if past.regressors:
        # Those of an ATM that was taken away may end with its amounts.
        past = replace(past, regressors=past.regressors.held_for(TRIAL_DAYS))
    fitted = [member.clone().fit(past, freq) for member in members]
    trials = {}
    for asked in frequencies(panel):
        days = PERIOD_DAYS[asked]
        periods = TRIAL_DAYS // days
        forecasts = [model.predict(periods, freq=asked, n_paths=_TRIAL_PATHS) for model in fitted]
        quantiles = np.array([forecast.quantile(LEVELS) for forecast in forecasts])
        trials[asked] = TrialForecast(
            quantiles, failures(forecasts), panel.totals(past.end + DAY, periods, days)
        )
    return trials


def frequencies(panel: Panel) -> tuple[Freq, ...]:
    return ("W",) if panel.weekly_source else ("W", "D")
