"""How often the best set loses a truly cheapest choice, and how often it drops a dearer one, by simulation.

python benchmarks/best_set.py [RUNS]
"""

import itertools
import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

from backtest.best_set import best_set
from cashcast.cli.console import print_table

BLOCK, PERSISTENCE = 4, 0.3


def made_up_costs(rng: np.random.Generator, dates: int, means: np.ndarray) -> pd.DataFrame:
    """Skewed costs with a shock that all choices share, and errors of their own that last some dates."""
    own = lfilter([1], [1, -PERSISTENCE], rng.normal(0, 0.15, (dates + 20, len(means))), axis=0)[20:]
    return pd.DataFrame(means * np.exp(own + rng.normal(0, 0.3, (dates, 1))))


def rates(dates: int, choices: int, runs: int) -> dict:
    rng, means = np.random.default_rng(0), np.r_[np.ones(choices), 1.3]
    kept = np.array([best_set(made_up_costs(rng, dates, means), BLOCK, run) for run in range(runs)])
    found = {"one lost": 1 - kept[:, :-1].mean(), "any lost": 1 - kept[:, :-1].all(axis=1).mean()}
    return {"dates": dates, "equal choices": choices, **found, "30% dearer dropped": 1 - kept[:, -1].mean()}


if __name__ == "__main__":
    runs, cases = int(sys.argv[1]) if sys.argv[1:] else 400, itertools.product((20, 40, 80), (2, 6, 20))
    table = pd.DataFrame(Parallel(-1)(delayed(rates)(*case, runs) for case in cases))
    print_table(table, f"Shares of {runs} runs", dict.fromkeys(table.columns[2:], ".3f"))
