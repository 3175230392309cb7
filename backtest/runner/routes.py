"""The way to a cutoff: the evening on which a model is fitted, and those on which it is then updated.

These are fixed dates, so a forecast depends on its cutoff alone, and is the same in a plan and in a backtest.
"""

import pandas as pd

from backtest.anchors import last_anchor
from backtest.experiment import Experiment
from backtest.folds import Fold
from backtest.runner.steps import Route
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.moves import settling_days

# A plan repeats the updates since the fit. A nightly plan has one for each day, so its fit must be recent.
_LONGEST_NIGHTLY_FIT_DAYS = 28
_LONGEST_FIT_DAYS = 364
# A plan of loads takes long strides, since an update may cost nearly as much as a fit.
_STRIDE_DAYS = 84


def route_to(fold: Fold, model: Forecaster, experiment: Experiment) -> Route:
    panel = experiment.panel
    cutoff = fold.cutoff
    first_day = panel.start
    if fold.history_days:
        first_day = max(first_day, cutoff - fold.history_days * DAY)
    period = _refit_days(fold, model, experiment)
    fit_day = last_anchor(cutoff, period, first_day, panel.calendar.week_start)
    # A model that is updated past such a day fits anew by itself, but only for the chunk that holds the ATM.
    fit_day = max([fit_day, *(day for day in settling_days(panel) if day <= cutoff)])

    if fold.is_nightly:
        evenings = set(pd.date_range(fit_day, cutoff))
    else:
        # With a stop at the last week's end, the cutoffs of one week share the costly part of their way.
        week_end = panel.calendar.next_week_start(cutoff - 5 * DAY) - DAY
        evenings = {*pd.date_range(fit_day, cutoff, freq=_STRIDE_DAYS * DAY), week_end}
    return tuple(sorted(evening for evening in evenings if fit_day <= evening < cutoff))


def _refit_days(fold: Fold, model: Forecaster, experiment: Experiment) -> int:
    if experiment.refit == 1:
        return 1
    if experiment.refit:
        return experiment.refit * experiment.step * experiment.period_days
    longest = _LONGEST_NIGHTLY_FIT_DAYS if fold.is_nightly else _LONGEST_FIT_DAYS
    days = int(min(model.refit_days, longest))
    in_whole_periods = days - days % experiment.period_days
    return max(in_whole_periods, 1)
