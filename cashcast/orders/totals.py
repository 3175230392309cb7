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
    is_fleet = totals["group"] == WHOLE_FLEET
    attribute = experiment.total_by
    if attribute is None:
        return totals.drop(columns="group")
    rows = totals.assign(group=totals["group"].mask(is_fleet, _ALL))[~is_fleet | experiment.total]
    return rows.rename(columns={} if attribute in rows else {"group": attribute}).reset_index(drop=True)


def warn_of_independence(experiment: Experiment) -> None:
    if names := [name for name, model in experiment.models.items() if not model.joint]:
        warn(
            f"{', '.join(names)} {'draws' if len(names) == 1 else 'draw'} each ATM alone, so the intervals "
            "of totals are likely too narrow. Use fleet, boosted or blend, or check total_coverage in a "
            "backtest."
        )


def sums_of_loads(orders: pd.DataFrame, panel: Panel, attribute: str | None) -> pd.DataFrame:
    """Loads for whole periods are all decided now, so their totals are firm."""
    loads = orders.pivot(index="atm", columns="date", values="load").reindex(panel.atms, fill_value=0)
    names, sums = by_group(loads.to_numpy(), groups_of(panel, attribute))
    where = {"group": names.astype(object).repeat(loads.shape[1]), "cutoff": panel.end}
    where["date"] = np.tile(loads.columns, len(names))
    amounts = dict.fromkeys(("mean", "lower", "upper"), sums.ravel())
    return pd.DataFrame(where | amounts | {"cumulative_upper": sums.cumsum(axis=1).ravel(), "firm": True})
