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
_GROUPINGS = {"horizon": "horizon", "atm": "atm", "origin": "cutoff"}


def write_tables(result: ResultTables, folder: Path) -> None:
    optional = [name for name in _OPTIONAL_TABLES if len(getattr(result, name))]
    for name in (*_TABLES, *optional):
        write_table(getattr(result, name), folder / f"{name}.parquet")
    groupings = [["model", column] for column in _GROUPINGS.values()]
    scores = forecast_scores_by(result.forecasts, groupings, result.config["level"])
    views = {f"scores_by_{name}": table for name, table in zip(_GROUPINGS, scores, strict=True)}
    views |= {"summary": result.summary, "costs_by_atm": result._costs_by_atm, "skipped": result.skipped}
    views |= {"scores_of_totals": result.total_scores()} if optional else {}
    for name, table in (result.details | views | result.scenario_tables()).items():
        write_table(table, folder / f"{name}.csv")
    write_config(result.config, folder)
    kept = {name: getattr(result, name) for name in _STATE_TABLES}
    for name, table in (kept | {f"details_{name}": table for name, table in result.details.items()}).items():
        write_table(table, folder / "state" / f"{name}.parquet")
    if result.quantiles is not None:
        np.savez(folder / "state" / "quantiles.npz", levels=LEVELS, quantiles=result.quantiles)
    # Users edit config.yaml to start their next run, so the result keeps a copy of its own.
    facts = {"format_version": FORMAT_VERSION, "about": result.about, "config": result.config}
    facts |= {"tables": optional, "seconds": result.seconds}
    (folder / "result.json").write_text(json.dumps(facts, indent=2), "utf-8")


def read_tables(folder: Path) -> dict[str, Any]:
    """The fields of `ResultTables`."""
    state = folder / "state"
    try:
        facts = json.loads((folder / "result.json").read_text("utf-8"))
        if (version := facts["format_version"]) in range(1, FORMAT_VERSION + 1):
            quantiles = None
            if not facts["about"]["replay"]:
                with np.load(state / "quantiles.npz") as archive:
                    quantiles = archive["quantiles"]
            optional = [name for name in _OPTIONAL_TABLES if name in facts.get("tables", ())]
            details = sorted(state.glob("details_*.parquet"))
            return dict(
                **{name: pd.read_parquet(folder / f"{name}.parquet") for name in (*_TABLES, *optional)},
                **{name: pd.read_parquet(state / f"{name}.parquet") for name in _STATE_TABLES},
                details={path.stem.removeprefix("details_"): pd.read_parquet(path) for path in details},
                quantiles=quantiles,
                config=facts["config"],
                about=facts["about"],
                seconds=facts.get("seconds", {}),
            )
    except (OSError, ValueError, KeyError, BadZipFile) as error:
        raise InputError(
            f"{folder} holds no whole result ({error}). Give the --out folder of a backtest."
        ) from None
    raise InputError(
        f"{folder} has format {version}, and this cashcast reads up to {FORMAT_VERSION}. Upgrade cashcast."
    )
