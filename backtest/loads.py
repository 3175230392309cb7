"""Load policies applied to a table of forecasts, and what their loads cost."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np
import pandas as pd

from backtest.runner.workers import Workers
from forecasting.errors import DataWarning, InputError
from optimization.costs import Costs, per_atm
from optimization.demand import Demand
from optimization.limits import Limits
from optimization.loads.rules import Robust
from optimization.policy import LoadPolicy, is_separable


@dataclass(frozen=True, eq=False)
class Terms:
    """The costs and limits of the ATMs in `atms`, and the shortage rates to try.

    The last three have an entry for each ATM, or are None.

    Args:
        own_shortage: a rate that stands for any of those tried; NaN for none.
        no_service: its days without service, in place of the experiment's.
        learns_mix: whether its mix of notes comes from the data.
    """

    atms: Sequence[str]
    costs: Costs
    limits: Limits
    shortages: Sequence[float]
    own_shortage: np.ndarray | None = None
    no_service: np.ndarray | None = None
    learns_mix: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Terms":
        own = (self.own_shortage, self.no_service, self.learns_mix)
        return Terms(
            [self.atms[row] for row in rows], self.costs.take(rows), self.limits.take(rows), self.shortages,
            *(None if values is None else values[rows] for values in own),
        )  # fmt: skip

    def by_shortage(self) -> dict[float, Costs]:
        own = self.own_shortage
        return {
            rate: replace(self.costs, shortage=rate if own is None else np.nan_to_num(own, nan=rate))
            for rate in self.shortages
        }


def _notes(limits: Limits, loads: np.ndarray) -> dict[str, np.ndarray]:
    return limits.cassettes.notes(loads) if limits.cassettes else {}


def origins(
    forecasts: pd.DataFrame, quantiles: np.ndarray, terms: Terms
) -> Iterator[tuple[pd.DataFrame, Demand, Terms]]:
    """For each model and cutoff: its rows, and the same as arrays of ATMs × periods."""
    positions = pd.Index(terms.atms)
    for index in forecasts.groupby(["model", "cutoff"], sort=False).indices.values():
        rows = forecasts.iloc[index]
        shape = (-1, rows["horizon"].max())
        mean, lower, upper = (rows[column].to_numpy().reshape(shape) for column in ("mean", "lower", "upper"))
        demand = Demand(mean, lower, upper, quantiles[index].reshape(*mean.shape, -1).astype(float))
        yield rows, demand, terms.take(positions.get_indexer(rows["atm"].iloc[:: shape[1]]))


def _checked_loads(name: str, policy: LoadPolicy, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
    loads = np.asarray(policy.loads(demand, costs, limits), dtype=float)
    if loads.shape != demand.mean.shape or not (np.isfinite(loads) & (loads >= 0)).all():
        raise InputError(
            f"Policy '{name}' gave unusable loads. Return ATMs × periods of numbers, none negative."
        )
    return loads


def load_list(
    rows: pd.DataFrame, name: str, policy: LoadPolicy, demand: Demand, terms: Terms
) -> pd.DataFrame:
    """The order list for one origin's forecasts, with each load's risk, cost and `unmet_share`."""
    loads = _checked_loads(name, policy, demand, terms.costs, terms.limits)
    outlook = _notes(terms.limits, loads) | {
        "stockout_risk": demand.risk(loads),
        "expected_cost": demand.expected_cost(loads, terms.costs),
    }
    orders = rows[["atm", "date"]].assign(
        load=loads.ravel(), **{key: value.ravel() for key, value in outlook.items()}
    )
    unmet = demand.unmet(loads) / np.where(demand.quantile_mean > 0, demand.quantile_mean, 1)
    orders = orders.join(rows[["mean", "lower", "upper", "fallback"]]).reset_index(drop=True)
    return orders.assign(unmet_share=unmet.ravel())


def _decided(
    rows: pd.DataFrame, demand: Demand, terms: Terms, policies: Mapping[str, LoadPolicy]
) -> dict[tuple, pd.DataFrame]:
    """One origin's decisions, by model, policy and shortage rate."""
    tables = {}
    actual = rows["actual"].to_numpy().reshape(demand.mean.shape)
    where = {column: rows[column].to_numpy() for column in ("atm", "cutoff", "date")}
    for name, policy in policies.items():
        for shortage, costs in terms.by_shortage().items():
            loads = _checked_loads(name, policy, demand, costs, terms.limits)
            outcome = policy.settle(loads, actual, demand, costs, terms.limits)
            labels = {"model": rows["model"].iloc[0], "policy": name, "shortage": shortage}
            values = {"load": loads, "actual": actual, **outcome.columns(), **_notes(terms.limits, loads)}
            columns = {column: value.ravel() for column, value in values.items()}
            tables[tuple(labels.values())] = pd.DataFrame(labels | where | columns)
    return tables


def decide_loads(
    forecasts: pd.DataFrame,
    quantiles: np.ndarray,
    policies: Mapping[str, LoadPolicy],
    terms: Terms,
    workers: Workers | None = None,
) -> pd.DataFrame:
    """The decisions table. A policy sees forecasts only; the actual demand just settles its loads.

    Each origin is a task for the `workers`, unless a policy is not separable: it may keep a state.
    """
    coinciding: list[float] = []

    def problems() -> Iterator[tuple]:
        for rows, demand, own in origins(forecasts, quantiles, terms):
            saving = per_atm(own.costs.holding, demand.mean) * (demand.upper - demand.lower)
            coinciding.append((per_atm(own.costs.penalty, demand.mean) >= saving).mean())
            yield rows[["model", "atm", "cutoff", "date", "actual"]], demand, own, policies

    if workers and workers.are_running and all(map(is_separable, policies.values())):
        workers.require_importable(list(policies.values()))
        found = workers.map(_decided, problems(), forecasts.groupby(["model", "cutoff"]).ngroups, "Deciding")
    else:
        found = list(starmap(_decided, problems()))
    tables: dict[tuple, list[pd.DataFrame]] = {}
    for labels, table in (item for origin in found for item in origin.items()):
        tables.setdefault(labels, []).append(table)
    if np.mean(coinciding) > 0.5 and any(isinstance(policy, Robust) for policy in policies.values()):
        warnings.warn(
            f"The two scenarios coincide in {np.mean(coinciding):.0%} of the periods: the penalty is at "
            "least holding × the interval's width, so robust loads the upper bound. The penalty is in the "
            "data's own money: check its size, or give it as a share, such as --penalty 0.01%.",
            DataWarning,
            stacklevel=2,
        )
    return pd.concat([table for group in tables.values() for table in group], ignore_index=True)
