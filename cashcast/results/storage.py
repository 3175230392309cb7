"""A result's folder. Its format is promised: a change needs a new version and a tested migration."""

import json
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from backtest.scores import forecast_scores_by
from cashcast.output import write_config, write_table
from cashcast.results.tables import ResultTables
from forecasting.errors import InputError
from optimization.demand import LEVELS

# Format 2 added `ordered` and `last_visit` to a ledger, and units on `holding`; format 3 the optional tables;
# format 4 the columns of deposits, records and notes, which its costs may depend on; format 5 each model's
# seconds, and the run's times and command.
# Earlier formats are read as they are.
FORMAT_VERSION = 5
_OPTIONAL_TABLES = ("totals", "cash_needs")
_TABLES = ("forecasts", "decisions")
_STATE_TABLES = ("skipped", "atms", "named_days")
# For each file `scores_by_NAME.csv`, the column that it groups by.
_GROUPINGS = {"horizon": "horizon", "atm": "atm", "origin": "cutoff"}


def write_tables(result: ResultTables, folder: Path) -> None:
    optional = [name for name in _OPTIONAL_TABLES if len(getattr(result, name))]
    for name in (*_TABLES, *optional):
        write_table(getattr(result, name), folder / f"{name}.parquet")
    for name, table in _views(result, with_totals=bool(optional)).items():
        write_table(table, folder / f"{name}.csv")
    write_config(result.config, folder)
    _write_state(result, folder / "state")
    facts = {
        "format_version": FORMAT_VERSION,
        "about": result.about,
        # Users edit config.yaml to start their next run, so the result keeps a copy of its own.
        "config": result.config,
        "tables": optional,
        "seconds": result.seconds,
    }
    (folder / "result.json").write_text(json.dumps(facts, indent=2), "utf-8")


def _views(result: ResultTables, with_totals: bool) -> dict[str, pd.DataFrame]:
    """The tables that are written for people to read, and are never read back."""
    views = dict(result.details)
    groupings = [["model", column] for column in _GROUPINGS.values()]
    scores = forecast_scores_by(result.forecasts, groupings, result.config["level"])
    for name, table in zip(_GROUPINGS, scores, strict=True):
        views[f"scores_by_{name}"] = table
    views["summary"] = result.summary
    views["costs_by_atm"] = result._costs_by_atm
    views["skipped"] = result.skipped
    if with_totals:
        views["scores_of_totals"] = result.total_scores()
    return views | result.scenario_tables()


def _write_state(result: ResultTables, state: Path) -> None:
    """What else is needed to open the result again, and to score it under other costs."""
    for name in _STATE_TABLES:
        write_table(getattr(result, name), state / f"{name}.parquet")
    for name, table in result.details.items():
        write_table(table, state / f"details_{name}.parquet")
    if result.quantiles is not None:
        np.savez(state / "quantiles.npz", levels=LEVELS, quantiles=result.quantiles)


def read_tables(folder: Path) -> dict[str, Any]:
    """The fields of `ResultTables`."""
    try:
        facts = json.loads((folder / "result.json").read_text("utf-8"))
        version = facts["format_version"]
        if version in range(1, FORMAT_VERSION + 1):
            return _read_fields(folder, facts)
    except (OSError, ValueError, KeyError, BadZipFile) as error:
        raise InputError(
            f"{folder} holds no whole result ({error}). Give the --out folder of a backtest."
        ) from None
    raise InputError(
        f"{folder} has format {version}, and this cashcast reads up to {FORMAT_VERSION}. Upgrade cashcast."
    )


def _read_fields(folder: Path, facts: dict[str, Any]) -> dict[str, Any]:
    state = folder / "state"
    fields: dict[str, Any] = {"quantiles": None, "details": {}}
    if not facts["about"]["replay"]:
        with np.load(state / "quantiles.npz") as archive:
            fields["quantiles"] = archive["quantiles"]
    optional = [name for name in _OPTIONAL_TABLES if name in facts.get("tables", ())]
    for name in (*_TABLES, *optional):
        fields[name] = pd.read_parquet(folder / f"{name}.parquet")
    for name in _STATE_TABLES:
        fields[name] = pd.read_parquet(state / f"{name}.parquet")
    for path in sorted(state.glob("details_*.parquet")):
        fields["details"][path.stem.removeprefix("details_")] = pd.read_parquet(path)
    fields["config"] = facts["config"]
    fields["about"] = facts["about"]
    fields["seconds"] = facts.get("seconds", {})
    return fields
