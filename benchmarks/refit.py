"""What reusing a fit costs and saves against fitting anew at every origin, on real fleets and after a shift.

python benchmarks/refit.py FOLDER [--fleets nn5,turkey] [--only ets,fleet] [--jobs 1]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from fleets import FLEETS

import cashcast
from cashcast.cli.console import print_table

# Those that keep a fit for longer than the four weeks between origins.
MODELS = "fleet,ets,arima,calibrated_ets,calibrated_lagged_ols"


def shifted(factor: float) -> cashcast.Panel:
    """A synthetic, steady fleet whose last 11 weeks of 60 are at another level."""
    truth = 10_000 * np.tile([1.0, 0.9, 0.95, 1.1, 1.4, 1.0, 0.65], 60)
    truth[-77:] *= factor
    amounts = truth * np.random.default_rng(0).normal(1, 0.12, (20, len(truth)))
    return cashcast.Panel(tuple(map(str, range(20))), "2023-04-24", amounts)


def by_model(table: pd.DataFrame, column: str) -> pd.Series:
    return table.groupby("model", sort=False)[column].first()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fleets", default="nn5,turkey,ottawa,tehran")
    parser.add_argument("--only", default=MODELS)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cashcast.DataWarning)
    cases = {
        name: (FLEETS[name], FLEETS[name].read(arguments.folder), {})
        for name in arguments.fleets.split(",")
        if name
    }
    for factor in (1.3, 0.7):
        cases[f"shift x{factor}"] = FLEETS["nn5"], shifted(factor), {"windows": 3, "penalty": 7}
    extra_cost = {}
    share_of_time = {}
    for name, (fleet, panel, own) in cases.items():
        settings = {"models": arguments.only, "policies": "expected_cost", "jobs": arguments.jobs} | own
        reused, anew = (fleet.backtest(panel, refit=refit, **settings) for refit in (None, 1))
        extra_cost[name] = by_model(reused.costs(), "cost") / by_model(anew.costs(), "cost") - 1
        share_of_time[name] = by_model(reused.summary, "seconds") / by_model(anew.summary, "seconds")
    for columns, title, form in (
        (extra_cost, "The extra cost of reuse", "+.1%"),
        (share_of_time, "Its share of the time", ".0%"),
    ):
        print_table(pd.DataFrame(columns).reset_index(), title, dict.fromkeys(cases, form))


if __name__ == "__main__":
    main()
