"""A result's folder. Its format is promised: a change needs a new version and a tested migration."""

import json
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import yaml

from cashcast.output import new_folder, write_table
from cashcast.results.result import Result
from forecasting.errors import InputError
from optimization.demand import LEVELS

# Format 2 added `ordered` to a replay's ledger, and allows a unit on `holding`. Format 1 is read as it is.
FORMAT_VERSION = 2
_TABLES = ("forecasts", "decisions")
_STATE_TABLES = ("skipped", "atms", "named_days")
_GROUPINGS = {"horizon": "horizon", "atm": "atm", "origin": "cutoff"}


def save_result(result: Result, folder: Path, overwrite: bool) -> None:
    from cashcast.report import write_report

    with new_folder(folder, overwrite) as draft:
        for name in _TABLES:
            write_table(getattr(result, name), draft / f"{name}.parquet")
        write_table(result.summary, draft / "summary.csv")
        views = {f"scores_by_{name}": result.scores(column) for name, column in _GROUPINGS.items()}
        views |= {"costs_by_atm": result.costs("atm"), "skipped": result.skipped}
        for name, table in (result.details | views | result.scenario_tables()).items():
            write_table(table, draft / f"{name}.csv")
        (draft / "config.yaml").write_text(
            yaml.safe_dump(result.config, sort_keys=False, allow_unicode=True), "utf-8"
        )
        state = draft / "state"
        state.mkdir()
        kept = {name: getattr(result, name) for name in _STATE_TABLES}
        for name, table in (
            kept | {f"details_{name}": table for name, table in result.details.items()}
        ).items():
            write_table(table, state / f"{name}.parquet")
        if result.quantiles is not None:
            np.savez(state / "quantiles.npz", levels=LEVELS, quantiles=result.quantiles)
        # Users edit config.yaml to start their next run, so the result keeps a copy of its own.
        facts = {"format_version": FORMAT_VERSION, "about": result.about, "config": result.config}
        (draft / "result.json").write_text(json.dumps(facts, indent=2), "utf-8")
        write_report(result, draft)


def load_result(folder: Path | str) -> Result:
    """Reads what `cashcast backtest` or `Result.save` wrote."""
    folder = Path(folder)
    state = folder / "state"
    try:
        facts = json.loads((folder / "result.json").read_text("utf-8"))
        if (version := facts["format_version"]) in range(1, FORMAT_VERSION + 1):
            quantiles = None
            if not facts["about"]["replay"]:
                with np.load(state / "quantiles.npz") as archive:
                    quantiles = archive["quantiles"]
            details = sorted(state.glob("details_*.parquet"))
            return Result(
                **{name: pd.read_parquet(folder / f"{name}.parquet") for name in _TABLES},
                **{name: pd.read_parquet(state / f"{name}.parquet") for name in _STATE_TABLES},
                details={path.stem.removeprefix("details_"): pd.read_parquet(path) for path in details},
                quantiles=quantiles,
                config=facts["config"],
                about=facts["about"],
            )
    except (OSError, ValueError, KeyError, BadZipFile) as error:
        raise InputError(
            f"{folder} holds no whole result ({error}). Give the --out folder of a backtest."
        ) from None
    raise InputError(
        f"{folder} has format {version}, and this cashcast reads up to {FORMAT_VERSION}. Upgrade cashcast."
    )
