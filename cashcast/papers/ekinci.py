"""Tables 1 to 3 of Ekinci, Serban and Duman (2019): as printed, and on any other fleet.

The bank's data is private, but costs depend only on U − Y and U − L. ekinci_cells.csv has both, recovered
from the printed columns for g = 0.005, and the printed cells with scanning errors corrected by a model.
"""

from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.loads import decide_loads
from backtest.scenarios import improvement_table
from backtest.scores import BASIS_POINTS
from backtest.terms import Terms
from cashcast.config.loading import load_config
from cashcast.config.settings import RecordingSettings, Settings
from cashcast.jobs.recording import record, save_files
from cashcast.tracking.provenance import Provenance, now
from cashcast.tracking.store import Run
from optimization.costs import Costs
from optimization.demand import LEVELS
from optimization.limits import Limits
from optimization.loads.rules import Robust, UpperBound

SHORTAGES = (0.005, 0.006, 0.007, 0.008, 0.009, 0.01)
_COSTS = Costs(holding=0.001, penalty=10)
#: The paper's experiment as the settings of a backtest. Its penalty of 10 dollars would mean something else
#: in each currency, so the default stands for it, which is a share of the fleet's own demand.
EXPERIMENT: dict[str, Any] = {
    "models": ["cluster_regression", "fleet"],
    "policies": ["robust", "upper_bound"],
    "freq": "W",
    "horizon": 4,
    "holding": "0.001/week",
    "shortage": list(SHORTAGES),
}
_PRINTED_TOTALS = {
    "printed_scenario_1": (2301, 2491, 2659, 2833, 3000, 3161),
    "printed_scenario_2": (2562, 2700, 2838, 2976, 3114, 3252),
    "printed_improvement_percent": (10.19, 7.74, 6.31, 4.81, 3.66, 2.80),
}
# Table 2 changes with g only in its two stock-outs, here by ATM and week.
_PRINTED_STOCKOUTS = {("8", 3): (105, 124, 143, 162, 180, 199), ("9", 1): (604, 723, 842, 961, 1080, 1199)}
# Any upper bound will do that keeps demand and the lower bound positive.
_UPPER = 200_000.0


def with_experiment(given: Settings) -> Settings:
    """The paper's settings, but for those that the user gave."""
    own = {name: getattr(given, name) for name in given.model_fields_set}
    return load_config(Settings, **(EXPERIMENT | own))


def record_reproduction(settings: RecordingSettings) -> tuple[dict[str, pd.DataFrame], str | None]:
    """Recomputes the printed tables, writes them with their chart, and logs them. Also gives the run's id."""
    from cashcast.plots.ekinci import printed_scenarios

    started = now()
    tables = ekinci_tables()
    totals = tables["table3"]

    def write(folder: Path) -> None:
        save_files(folder, tables, {"scenarios": printed_scenarios(totals)})

    def as_run(folder: Path) -> Run:
        by_rate = totals.set_index((BASIS_POINTS * totals["shortage"]).round().astype(int))
        by_rate = by_rate.drop(columns=["shortage", "role"])
        curves = {f"by_shortage_bp/{name}": values.to_dict() for name, values in by_rate.items()}
        params: dict[str, Any] = {"paper": "Ekinci, Serban and Duman (2019)", "shortage": list(SHORTAGES)}
        params |= {"holding": _COSTS.holding, "penalty": _COSTS.penalty}
        metrics = by_rate.iloc[0].to_dict()
        provenance = Provenance.since(started)
        return Run("reproduce ekinci", params, metrics, curves, folder=folder, provenance=provenance)

    return tables, record(settings, write, as_run)


def ekinci_tables() -> dict[str, pd.DataFrame]:
    """`table1` and `table2` with a row for each cell, and `table3`. `role` says which rows are inputs."""
    with files(__package__).joinpath("ekinci_cells.csv").open() as source:
        cells = pd.read_csv(source, dtype={"atm": str})
    forecasts = pd.DataFrame(
        {
            "model": "paper",
            "atm": cells["atm"],
            "cutoff": 0,
            "date": cells["week"],
            "horizon": cells["week"],
            "actual": _UPPER - cells["upper_minus_demand"],
            "mean": _UPPER - cells["upper_minus_lower"] / 2,
            "lower": _UPPER - cells["upper_minus_lower"],
            "upper": _UPPER,
        }
    )
    unknown = np.full((len(cells), len(LEVELS)), np.nan)
    terms = Terms(list(cells["atm"].unique()), _COSTS, Limits(), SHORTAGES)
    decisions = decide_loads(forecasts, unknown, {"robust": Robust(), "upper_bound": UpperBound()}, terms)
    printed = {
        "robust": [cells[f"printed_scenario1_g{rate}"] for rate in SHORTAGES],
        "upper_bound": [_printed_table2(cells, column) for column in range(len(SHORTAGES))],
    }
    tables = {}
    for name, policy in (("table1", "robust"), ("table2", "upper_bound")):
        rows = decisions.loc[decisions["policy"] == policy, ["shortage", "atm", "date", "cost"]]
        rows = rows.rename(columns={"date": "week", "cost": "computed"})
        tables[name] = rows.assign(printed=np.concatenate(printed[policy])).reset_index(drop=True)
    totals = improvement_table(decisions, "robust", "upper_bound", block=4)
    tables["table3"] = totals[["shortage", "scenario_1", "scenario_2", "improvement_percent"]].assign(
        **_PRINTED_TOTALS
    )
    return {
        name: table.assign(role=np.where(table["shortage"] == SHORTAGES[0], "input", "prediction"))
        for name, table in tables.items()
    }


def _printed_table2(cells: pd.DataFrame, column: int) -> list[float]:
    return [
        _PRINTED_STOCKOUTS[atm, week][column] if (atm, week) in _PRINTED_STOCKOUTS else first
        for atm, week, first in cells[["atm", "week", "printed_scenario2_g0.005"]].itertuples(index=False)
    ]
