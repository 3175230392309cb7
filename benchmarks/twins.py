"""Whether the solvers for plain ATMs pay, against the general ones that could replace them.

Each policy is replayed on a synthetic fleet with its twin and without, in turn. The table gives the median
ratio of the processor times of those replays, and the ratio of their costs: general over plain.

Run: python benchmarks/twins.py
"""

import time
import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

import cashcast
from optimization.daily.terms import TermArrays

ATMS = 12
GROUP_SIZE = 3
PAIRS = 3
# Each policy's days of replay. Hindsight is quick, and its work grows with their square.
DAYS = {"lookahead": 56, "hindsight": 364}


def replay(fleet: cashcast.Panel, policy: str) -> tuple[float, float]:
    """The seconds that the policy itself took, and its cost."""
    kind = getattr(cashcast, policy.title())
    method = "foresee" if kind.clairvoyant else "order"
    untimed = getattr(kind, method)
    seconds = []

    def timed(*arguments: object) -> object:
        start = time.process_time()
        answer = untimed(*arguments)
        seconds.append(time.process_time() - start)
        return answer

    with patch.object(kind, method, timed):
        result = cashcast.run_backtest(
            fleet, models="seasonal_naive", policies=policy, windows=DAYS[policy], mlflow=False, cache=False
        )
    return sum(seconds), result.summary["cost"].item()


def general_over_plain(fleet: cashcast.Panel, policy: str) -> np.ndarray:
    plain = replay(fleet, policy)
    with patch.object(TermArrays, "are_plain", lambda terms: np.zeros(len(terms.trip), dtype=bool)):
        general = replay(fleet, policy)
    return np.divide(general, plain)


def main() -> None:
    warnings.simplefilter("ignore", cashcast.DataWarning)
    fleet = cashcast.synthetic_fleet(ATMS)
    groups = [f"group {atm // GROUP_SIZE}" for atm in range(ATMS)]
    fleet = replace(fleet, attributes=pd.DataFrame({"group": groups}, index=list(fleet.atms)))
    print(f"{'policy':12}{'time':>8}{'cost':>8}")
    for policy in DAYS:
        # The first pair compiles.
        ratios = [general_over_plain(fleet, policy) for _ in range(1 + PAIRS)][1:]
        seconds, cost = np.median(ratios, axis=0)
        print(f"{policy:12}{seconds:8.2f}{cost:8.4f}", flush=True)


if __name__ == "__main__":
    main()
