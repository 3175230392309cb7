"""Totals over ATMs, as a user gets them."""

import numpy as np
import pandas as pd

from backtest import Experiment
from backtest.runner.totals import WHOLE_FLEET, by_group, groups_of
from cashcast.config.no_effect import warn
from forecasting.panel import Panel

_ALL = "(all)"


def asked_for(totals: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """The fleet's rows, the groups' or both. The column of groups is named after their attribute."""
    attribute = experiment.total_by
    if attribute is None:
        return totals.drop(columns="group")
    is_fleet = totals["group"] == WHOLE_FLEET
    rows = totals.assign(group=totals["group"].mask(is_fleet, _ALL))
    if not experiment.total:
        rows = rows[~is_fleet]
    # An attribute may be called `mean` or `date`, and then the column keeps its name.
    if attribute not in rows:
        rows = rows.rename(columns={"group": attribute})
    return rows.reset_index(drop=True)


def warn_of_independence(experiment: Experiment) -> None:
    names = [name for name, model in experiment.models.items() if not model.joint]
    if names:
        warn(
            f"{', '.join(names)} {'draws' if len(names) == 1 else 'draw'} each ATM alone, so the intervals "
            "of totals are likely too narrow. Use fleet, boosted or blend, or check total_coverage in a "
            "backtest."
        )


def sums_of_loads(orders: pd.DataFrame, panel: Panel, attribute: str | None) -> pd.DataFrame:
    """Loads for whole periods are all decided now, so their totals are firm."""
    loads = orders.pivot(index="atm", columns="date", values="load").reindex(panel.atms, fill_value=0)
    groups, sums = by_group(loads.to_numpy(), groups_of(panel, attribute))
    dates = loads.columns
    amounts = sums.ravel()
    return pd.DataFrame(
        {
            "group": groups.astype(object).repeat(len(dates)),
            "cutoff": panel.end,
            "date": np.tile(dates, len(groups)),
            "mean": amounts,
            "lower": amounts,
            "upper": amounts,
            "cumulative_upper": sums.cumsum(axis=1).ravel(),
            "firm": True,
        }
    )
