"""The replay of configs/daily.yaml on one fleet, without limits and with them, and the time of a schedule.

Usage: python benchmarks/replay.py DATA [COUNTRY]
"""

import sys
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import cashcast

CONFIG = Path(__file__).parent.parent / "configs" / "daily.yaml"
REPLAY_DAYS, CAPACITY_WEEKS = 168, 0.9
COLUMNS = ["policy", "cost_bp", "ratio_to_hindsight", "visits", "stockouts", "fill_rate", "saving_percent"]


def main(data: str, country: str | None = None) -> None:
    fleet = cashcast.read(data, country=country)
    mean_week = 7 * pd.DataFrame(fleet.demand[:, :-REPLAY_DAYS]).mean(axis=1)
    capacities = pd.DataFrame({"atm": fleet.atms, "capacity": CAPACITY_WEEKS * mean_week})
    for limits in ({}, {"attributes": capacities, "no_service": "sat,sun", "gap": 1}):
        started = time.perf_counter()
        result = cashcast.run_backtest(fleet, config=CONFIG, mlflow=False, **limits)
        print(f"{'With' if limits else 'Without'} limits, in {time.perf_counter() - started:.0f} s:")
        print(result.summary[[*COLUMNS, "saving_low", "saving_high"]].round(4).to_string(index=False))
        print("lookahead against schedule:", result.saving(("fleet", "lookahead"), ("fleet", "schedule")))

    year = np.random.default_rng(0).gamma(6, 1000, 365)
    for margin in (0.0, 0.2):
        terms = {"visit_cost": 20, "holding": 0.001 / 7, "margin": margin}
        seconds = min(
            timeit.repeat(lambda terms=terms: cashcast.best_schedule(year, **terms), number=1, repeat=5)
        )
        print(f"A synthetic year's schedule with margin {margin} took {1000 * seconds:.1f} ms.")


if __name__ == "__main__":
    main(*sys.argv[1:])
