"""Each ATM's costs and limits, from the settings and the ATMs' attributes."""

import numpy as np
import pandas as pd

from backtest.loads import Terms
from cashcast.config.job import Job
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.costs import Costs
from optimization.limits import Limits

WEEKLY_HOLDING = 0.001
PER_ATM = ("holding", "penalty", "visit_cost", "insurance", "capacity")


def fleet_facts(panel: Panel, cutoff: pd.Timestamp) -> pd.DataFrame:
    """By ATM: the attributes that bear on costs, and the fleet's mean weekly demand up to the cutoff."""
    demand = panel.until(cutoff).demand
    facts = pd.DataFrame({"atm": panel.atms})
    facts["fleet_weekly_demand"] = 7 * np.nansum(demand) / max(np.isfinite(demand).sum(), 1)
    attributes = pd.DataFrame() if panel.attributes is None else panel.attributes
    for name in attributes.columns.intersection(PER_ATM):
        values = pd.to_numeric(attributes[name], errors="coerce")
        if (wrong := values.isna() & attributes[name].notna()).any():
            atm = wrong.idxmax()
            raise InputError(
                f"The {name} of ATM {atm} is {attributes[name][atm]!r}. Give a number, or leave it empty."
            )
        facts[name] = values.to_numpy(dtype=float)
    if "group" in attributes:
        labels = attributes["group"].astype(object).to_numpy()
        facts["group"] = [
            f"atm {atm}" if pd.isna(label) or label == "" else f"group {label}"
            for atm, label in zip(panel.atms, labels, strict=True)
        ]
    return facts


def in_money(value: float | str | None, facts: pd.DataFrame) -> float:
    """A percentage is of the fleet's mean weekly demand for one ATM."""
    if isinstance(value, str):
        return float(value.rstrip("% ")) / 100 * float(facts["fleet_weekly_demand"].iloc[0])
    return value or 0.0


def resolve_terms(job: Job, facts: pd.DataFrame, replay: bool) -> Terms:
    """An ATM's own attribute wins over the setting. For a replay, holding is turned into a daily rate."""

    def each(name: str, setting: float) -> float | np.ndarray:
        return facts[name].fillna(setting).to_numpy() if name in facts else setting

    holding = each("holding", job.holding or 0.0) / (PERIOD_DAYS[job.freq or "W"] if replay else 1)
    penalty, capacity = (
        each("penalty", in_money(job.penalty, facts)),
        each("capacity", job.capacity or np.inf),
    )
    atms = list(facts["atm"])
    if not replay:
        return Terms(
            atms, Costs(holding, penalty, job.shortage[0]), Limits(capacity, job.bundle), job.shortage
        )
    visit = each("visit_cost", in_money(job.visit_cost, facts))
    groups = facts["group"].to_numpy(dtype=str) if "group" in facts else None
    if groups is not None and np.ndim(visit):
        # A trip has one cost: that of its dearest ATM.
        visit = pd.Series(visit).groupby(groups).transform("max").to_numpy()
    costs = Costs(holding, penalty, job.shortage[0], visit, each("insurance", job.insurance or 0.0))
    return Terms(
        atms, costs, Limits(capacity, job.bundle, job.min_gap or 1, job.max_gap, groups), job.shortage
    )
