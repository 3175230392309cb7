"""Load policies applied to a table of forecasts, and what their loads cost."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.runner.workers import Workers
from backtest.terms import Terms
from forecasting.errors import DataWarning, InputError
from optimization.costs import Costs, per_atm
from optimization.demand import Demand
from optimization.limits import Limits
from optimization.loads.rules import Robust
from optimization.policy import LoadPolicy, is_separable

# Of a table of forecasts, all that is needed to label and to settle a load.
_TO_SETTLE = ["model", "atm", "cutoff", "date", "actual"]


class Origin(NamedTuple):
    """One model's forecast from one cutoff: its `rows` of the table, and the same as ATMs × periods."""

    rows: pd.DataFrame
    demand: Demand
    terms: Terms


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
    shares_coinciding: list[float] = []

    def problems() -> Iterator[tuple[Origin, Mapping[str, LoadPolicy]]]:
        for origin in origins(forecasts, quantiles, terms):
            shares_coinciding.append(_share_coinciding(origin))
            yield origin._replace(rows=origin.rows[_TO_SETTLE]), policies

    if workers and workers.are_running and all(map(is_separable, policies.values())):
        workers.require_importable(list(policies.values()))
        n_origins = forecasts.groupby(["model", "cutoff"]).ngroups
        by_origin = workers.map(_decided, problems(), n_origins, "Deciding")
    else:
        by_origin = [_decided(*problem) for problem in problems()]
    if any(isinstance(policy, Robust) for policy in policies.values()):
        _warn_if_scenarios_coincide(float(np.mean(shares_coinciding)))

    by_choice = defaultdict(list)
    for decided in by_origin:
        for choice, table in decided.items():
            by_choice[choice].append(table)
    return pd.concat([table for tables in by_choice.values() for table in tables], ignore_index=True)


def origins(forecasts: pd.DataFrame, quantiles: np.ndarray, terms: Terms) -> Iterator[Origin]:
    """`quantiles` has a row for each of the table's."""
    all_atms = pd.Index(terms.atms)
    for index in forecasts.groupby(["model", "cutoff"], sort=False).indices.values():
        rows = forecasts.iloc[index]
        horizon = rows["horizon"].max()
        mean, lower, upper = (
            rows[name].to_numpy().reshape(-1, horizon) for name in ("mean", "lower", "upper")
        )
        own_quantiles = quantiles[index].reshape(*mean.shape, -1).astype(float)
        atms = all_atms.get_indexer(rows["atm"].iloc[::horizon])
        yield Origin(rows, Demand(mean, lower, upper, own_quantiles), terms.take(atms))


def load_list(origin: Origin, name: str, policy: LoadPolicy) -> pd.DataFrame:
    """The order list for one origin's forecasts, with each load's risk, cost and `unmet_share`."""
    rows, demand, terms = origin
    loads = _checked_loads(name, policy, demand, terms.costs, terms.limits)
    decided = {
        "load": loads,
        **_notes(terms.limits, loads),
        "stockout_risk": demand.risk(loads),
        "expected_cost": demand.expected_cost(loads, terms.costs),
    }
    orders = rows[["atm", "date"]].assign(**{column: values.ravel() for column, values in decided.items()})
    orders = orders.join(rows[["mean", "lower", "upper", "fallback"]]).reset_index(drop=True)
    unmet_share = demand.unmet(loads) / np.where(demand.quantile_mean > 0, demand.quantile_mean, 1)
    return orders.assign(unmet_share=unmet_share.ravel())


def _decided(origin: Origin, policies: Mapping[str, LoadPolicy]) -> dict[tuple, pd.DataFrame]:
    """One origin's decisions, by model, policy and shortage rate."""
    rows, demand, terms = origin
    model = rows["model"].iloc[0]
    actual = rows["actual"].to_numpy().reshape(demand.mean.shape)
    where = {column: rows[column].to_numpy() for column in ("atm", "cutoff", "date")}
    tables = {}
    for name, policy in policies.items():
        for shortage, costs in terms.by_shortage().items():
            loads = _checked_loads(name, policy, demand, costs, terms.limits)
            outcome = policy.settle(loads, actual, demand, costs, terms.limits)
            labels = {"model": model, "policy": name, "shortage": shortage}
            settled = {"load": loads, "actual": actual, **outcome.columns(), **_notes(terms.limits, loads)}
            columns = {column: values.ravel() for column, values in settled.items()}
            tables[model, name, shortage] = pd.DataFrame(labels | where | columns)
    return tables


def _checked_loads(name: str, policy: LoadPolicy, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
    loads = np.asarray(policy.loads(demand, costs, limits), dtype=float)
    if loads.shape != demand.mean.shape or not (np.isfinite(loads) & (loads >= 0)).all():
        raise InputError(
            f"Policy '{name}' gave unusable loads. Return ATMs × periods of numbers, none negative."
        )
    return loads


def _notes(limits: Limits, loads: np.ndarray) -> dict[str, np.ndarray]:
    return limits.cassettes.notes(loads) if limits.cassettes else {}


def _share_coinciding(origin: Origin) -> float:
    """The share of periods in which `robust` loads the upper bound (Ekinci and others, 2019, equation 4)."""
    demand = origin.demand
    costs = origin.terms.costs
    most_saved = per_atm(costs.holding, demand.mean) * (demand.upper - demand.lower)
    return float((per_atm(costs.penalty, demand.mean) >= most_saved).mean())


def _warn_if_scenarios_coincide(share: float) -> None:
    if share > 0.5:
        warnings.warn(
            f"The two scenarios coincide in {share:.0%} of the periods: the penalty is at least holding × "
            "the interval's width, so robust loads the upper bound. The penalty is in the data's own money: "
            "check its size, or give it as a share, such as --penalty 0.01%.",
            DataWarning,
            stacklevel=3,
        )
