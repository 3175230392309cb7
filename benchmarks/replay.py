"""The day-by-day replay of configs/daily.yaml on one fleet, and the time of a year's schedule.

Usage: python benchmarks/replay.py DATA [COUNTRY]
"""

import sys
import time
import timeit
from pathlib import Path

import numpy as np

import cashcast


def main(data: str, country: str | None = None) -> None:
    config = Path(__file__).parent.parent / "configs" / "daily.yaml"
    started = time.perf_counter()
    result = cashcast.run_backtest(data, config=config, country=country, mlflow=False)
    print(f"The replay took {time.perf_counter() - started:.0f} s.")
    costs = ["policy", "cost_bp", "ratio_to_hindsight", "visits", "stockouts", "fill_rate"]
    print(
        result.summary[[*costs, "saving_percent", "saving_low", "saving_high"]]
        .round(4)
        .to_string(index=False)
    )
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
