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
        # MLflow's steps are whole numbers.
        basis_points = (BASIS_POINTS * totals["shortage"]).round().astype(int)
        by_rate = totals.set_index(basis_points).drop(columns=["shortage", "role"])
        return Run(
            "reproduce ekinci",
            params={
                "paper": "Ekinci, Serban and Duman (2019)",
                "shortage": list(SHORTAGES),
                "holding": _COSTS.holding,
                "penalty": _COSTS.penalty,
            },
            metrics=by_rate.iloc[0].to_dict(),
            curves={f"by_shortage_bp/{name}": values.to_dict() for name, values in by_rate.items()},
            folder=folder,
            provenance=Provenance.since(started),
        )

    return tables, record(settings, write, as_run)


def ekinci_tables() -> dict[str, pd.DataFrame]:
    """`table1` and `table2` with a row for each cell, and `table3`. `role` says which rows are inputs."""
    with files(__package__).joinpath("ekinci_cells.csv").open() as source:
        cells = pd.read_csv(source, dtype={"atm": str})
    decisions = _decide(cells)
    printed_table1 = [cells[f"printed_scenario1_g{rate}"] for rate in SHORTAGES]
    printed_table2 = [_printed_table2(cells, column) for column in range(len(SHORTAGES))]
    totals = improvement_table(decisions, "robust", "upper_bound", block=4)
    totals = totals[["shortage", "scenario_1", "scenario_2", "improvement_percent"]]
    tables = {
        "table1": _costs_beside_printed(decisions, "robust", printed_table1),
        "table2": _costs_beside_printed(decisions, "upper_bound", printed_table2),
        "table3": totals.assign(**_PRINTED_TOTALS),
    }
    for table in tables.values():
        table["role"] = np.where(table["shortage"] == SHORTAGES[0], "input", "prediction")
    return tables


def _decide(cells: pd.DataFrame) -> pd.DataFrame:
    """Both scenarios' loads and costs at each rate g, from the interval [L, U] and the demand Y.

    Scenario 1 loads min(U, (h + gU + cL) / (c + g)), the optimum of program (3). Scenario 2 loads U.
    """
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
    # Neither scenario looks at more than the interval.
    no_quantiles = np.full((len(cells), len(LEVELS)), np.nan)
    terms = Terms(list(cells["atm"].unique()), _COSTS, Limits(), SHORTAGES)
    return decide_loads(forecasts, no_quantiles, {"robust": Robust(), "upper_bound": UpperBound()}, terms)


def _costs_beside_printed(decisions: pd.DataFrame, policy: str, printed_by_rate: list) -> pd.DataFrame:
    rows = decisions.loc[decisions["policy"] == policy, ["shortage", "atm", "date", "cost"]]
    rows = rows.rename(columns={"date": "week", "cost": "computed"})
    return rows.assign(printed=np.concatenate(printed_by_rate)).reset_index(drop=True)


def _printed_table2(cells: pd.DataFrame, column: int) -> list[float]:
    """The printed costs at the rate `SHORTAGES[column]`."""
    rows = cells[["atm", "week", "printed_scenario2_g0.005"]].itertuples(index=False)
    return [
        _PRINTED_STOCKOUTS[atm, week][column] if (atm, week) in _PRINTED_STOCKOUTS else at_first_rate
        for atm, week, at_first_rate in rows
    ]
