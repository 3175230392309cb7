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
    fleets: list[dict[str, Result]] = []
    for name, run in runs.items():
        if fleet := next(
            (known for known in fleets if any(_is_same_fleet(run, one) for one in known.values())), None
        ):
            fleet[name] = run
        else:
            fleets.append({name: run})
    if len(fleets) == 1:
        return _side_by_side(runs)
    summaries = {}
    for fleet in fleets:
        name, first = next(iter(fleet.items()))
        summary = _side_by_side(fleet) if len(fleet) > 1 else first.summary
        summaries[name] = summary[summary["shortage"] == summary["shortage"].iloc[0]]
    return rank_over_fleets(summaries)


def _is_same_fleet(one: Result, other: Result) -> bool:
    """The same data, or some ATM's same demand in a period."""
    ours, theirs = (
        run.forecasts.loc[run.forecasts["actual"] > 0, ["atm", "date", "actual"]].drop_duplicates()
        for run in (one, other)
    )
    shared = ours.merge(theirs, on=["atm", "date"])
    return (
        one.about["data_hash"] == other.about["data_hash"]
        or (shared["actual_x"] == shared["actual_y"]).mean() > 0.5
    )


def _side_by_side(runs: Mapping[str, Result]) -> pd.DataFrame:
    first = next(iter(runs.values()))
    if len({(run.config["freq"], run.config["level"], run.about["replay"]) for run in runs.values()}) > 1:
        raise InputError(
            "These results differ in freq, level or kind (loads or replay). Compare like with like."
        )
    if differing := dict.fromkeys(
        cost for run in runs.values() for cost in differing_costs(terms_in(first), terms_in(run))
    ):
        message = f"The results differ in {', '.join(differing)}, so part of each saving comes from that."
        warnings.warn(f"{message} Use rescore to put them on the same costs.", DataWarning, stacklevel=2)
    tables = {
        name: _shared_rows({run: getattr(runs[run], name) for run in runs})
        for name in ("forecasts", "decisions")
    }
    names = {
        f"{run}: {model['name']}": (run, model["name"])
        for run in runs
        for model in runs[run].config["models"]
    }
    config = {
        "models": [{"name": name} for name in names],
        "baseline": f"{next(iter(runs))}: {first.config['baseline']}",
    }
    bounds = sorted({policy for run in runs.values() for policy in run.about["bounds"]})
    decisions = tables["decisions"][tables["decisions"]["shortage"].isin(first.config["shortage"])]
    if decisions["model"].nunique() < len(names):
        raise InputError("These results have no shortage rate in common. Use rescore to give them one.")
    joined = replace(
        first,
        forecasts=tables["forecasts"],
        decisions=decisions,
        config=first.config | config,
        about=first.about | {"bounds": bounds},
        totals=pd.DataFrame(),
        cash_needs=pd.DataFrame(),
        seconds={f"{run}: {model}": taken for run in runs for model, taken in runs[run].seconds.items()},
    )
    summary = joined.summary.drop(columns="skipped")
    summary.insert(0, "run", [names[name][0] for name in summary["model"]])
    return summary.assign(model=[names[name][1] for name in summary["model"]])


def _shared_rows(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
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
    parts = (
        table.merge(shared[_ROW]).assign(model=lambda t, run=run: f"{run}: " + t["model"])
        for run, table in tables.items()
    )
    return pd.concat(parts, join="inner", ignore_index=True)
