"""Several results side by side."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from cashcast.config.terms import differing_costs
from cashcast.result import Result, load_result
from cashcast.results.ranking import rank_over_fleets
from cashcast.results.tables import terms_in
from forecasting.errors import DataWarning, InputError

_ROW = ["atm", "cutoff", "date"]


def compare(results: Sequence[Result | Path | str] | Mapping[str, Result | Path | str]) -> pd.DataFrame:
    """The results' summaries on the rows that all of them scored, with savings against the first's baseline.

    Give results or their folders, in a list or by name. Results of different fleets give a ranking instead:
    each model and policy's `relative_cost` to the cheapest, as a geometric mean, and its `win_rate`.
    """
    if not isinstance(results, Mapping):
        results = {
            f"run {n}" if isinstance(item, Result) else str(item): item for n, item in enumerate(results, 1)
        }
    runs = {name: item if isinstance(item, Result) else load_result(item) for name, item in results.items()}
    if len(runs) < 2:
        raise InputError("compare needs two results or more. Give them in a list.")
    fleets = _by_fleet(runs)
    if len(fleets) == 1:
        return _side_by_side(runs)
    summaries = {}
    for fleet in fleets:
        name, first = next(iter(fleet.items()))
        summary = _side_by_side(fleet) if len(fleet) > 1 else first.summary
        first_rate = summary["shortage"].iloc[0]
        summaries[name] = summary[summary["shortage"] == first_rate]
    return rank_over_fleets(summaries)


def _by_fleet(runs: Mapping[str, Result]) -> list[dict[str, Result]]:
    fleets: list[dict[str, Result]] = []
    for name, run in runs.items():
        for fleet in fleets:
            if any(_is_same_fleet(run, member) for member in fleet.values()):
                fleet[name] = run
                break
        else:
            fleets.append({name: run})
    return fleets


def _is_same_fleet(one: Result, other: Result) -> bool:
    """Whether they have the same data, or the same demand in most of the ATMs' periods that both have."""
    if one.about["data_hash"] == other.about["data_hash"]:
        return True
    shared = _positive_demand(one).merge(_positive_demand(other), on=["atm", "date"])
    return (shared["actual_x"] == shared["actual_y"]).mean() > 0.5


def _positive_demand(run: Result) -> pd.DataFrame:
    forecasts = run.forecasts
    return forecasts.loc[forecasts["actual"] > 0, ["atm", "date", "actual"]].drop_duplicates()


def _side_by_side(runs: Mapping[str, Result]) -> pd.DataFrame:
    """The summary of one result that holds all the runs' models, each renamed to 'run: model'."""
    _check_comparable(runs)
    first_name, first = next(iter(runs.items()))
    run_of = {}
    model_of = {}
    seconds: dict[str, float] = {}
    for name, run in runs.items():
        for spec in run.config["models"]:
            joint_name = f"{name}: {spec['name']}"
            run_of[joint_name] = name
            model_of[joint_name] = spec["name"]
        seconds |= {f"{name}: {model}": taken for model, taken in run.seconds.items()}

    forecasts = _shared_rows({name: run.forecasts for name, run in runs.items()})
    decisions = _shared_rows({name: run.decisions for name, run in runs.items()})
    decisions = decisions[decisions["shortage"].isin(first.config["shortage"])]
    if decisions["model"].nunique() < len(model_of):
        raise InputError("These results have no shortage rate in common. Use rescore to give them one.")

    config = {
        "models": [{"name": joint_name} for joint_name in model_of],
        "baseline": f"{first_name}: {first.config['baseline']}",
    }
    bounds = sorted({policy for run in runs.values() for policy in run.about["bounds"]})
    joined = replace(
        first,
        forecasts=forecasts,
        decisions=decisions,
        config=first.config | config,
        about=first.about | {"bounds": bounds},
        totals=pd.DataFrame(),
        cash_needs=pd.DataFrame(),
        seconds=seconds,
    )
    summary = joined.summary.drop(columns="skipped")
    summary.insert(0, "run", [run_of[joint_name] for joint_name in summary["model"]])
    return summary.assign(model=[model_of[joint_name] for joint_name in summary["model"]])


def _check_comparable(runs: Mapping[str, Result]) -> None:
    """Refuses results of different kinds, and warns of different costs."""
    kinds = {(run.config["freq"], run.config["level"], run.about["replay"]) for run in runs.values()}
    if len(kinds) > 1:
        raise InputError(
            "These results differ in freq, level or kind (loads or replay). Compare like with like."
        )
    first = next(iter(runs.values()))
    differing = []
    for run in runs.values():
        differing += differing_costs(terms_in(first), terms_in(run))
    if differing:
        names = ", ".join(dict.fromkeys(differing))
        message = f"The results differ in {names}, so part of each saving comes from that."
        warnings.warn(f"{message} Use rescore to put them on the same costs.", DataWarning, stacklevel=2)


def _shared_rows(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The runs' tables as one, cut to the rows that all of them scored against the same demand."""
    scored = [
        table.loc[table["actual"].notna(), [*_ROW, "actual"]].drop_duplicates(_ROW)
        for table in tables.values()
    ]
    shared = scored[0]
    for other in scored[1:]:
        shared = shared.merge(other)
    if shared.empty:
        raise InputError(
            "These results share no ATM, origin and date with equal demand. Use the same data and windows."
        )
    parts = []
    for run, table in tables.items():
        rows = table.merge(shared[_ROW])
        parts.append(rows.assign(model=f"{run}: " + rows["model"]))
    return pd.concat(parts, join="inner", ignore_index=True)
