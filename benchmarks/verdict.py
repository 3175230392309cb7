"""How often the verdict is wrong, and how often it finds a real lead, on synthetic costs.

python benchmarks/verdict.py [RUNS]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from backtest.best_set import best_set
from backtest.savings import saving
from backtest.sign_flips import block_length
from cashcast.cli.console import print_table

Draw = Callable[..., pd.DataFrame]
PERSISTENCE = 0.3
HOLIDAY_SHARE = 0.07


def made_up_costs(
    rng: np.random.Generator, means: list[float], weeks: int = 40, heavy_tails: bool = True
) -> pd.DataFrame:
    """Weeks × choices. Each choice's expected cost is in proportion to its entry of `means`.

    All choices share a shock each week, and each has errors of its own that last for some weeks. With
    `heavy_tails`, one week in 14 is a holiday: it costs five times as much, and hits the choices unevenly.
    """
    warm_up = 20
    shocks = rng.normal(0, 0.15, (warm_up + weeks, len(means)))
    own = lfilter([1], [1, -PERSISTENCE], shocks, axis=0)[warm_up:]
    shared = rng.normal(0, 0.3, (weeks, 1))
    if heavy_tails:
        is_holiday = rng.random((weeks, 1)) < HOLIDAY_SHARE
        shared = shared + is_holiday * np.log(5)
        own = own + is_holiday * rng.normal(0, 0.5, own.shape)
    return pd.DataFrame(np.asarray(means) * np.exp(own + shared))


def steady_and_risky(rng: np.random.Generator, risky_mean: float, weeks: int = 40) -> pd.DataFrame:
    """Two choices. The second costs 10% less in ordinary weeks, and pays for it in one week of ten.

    Its expected cost is `risky_mean` times that of the first.
    """
    costs = made_up_costs(rng, [1, 0.9], weeks, heavy_tails=False)
    blows_up = rng.random(weeks) < 0.1
    factor = 1 + (risky_mean / 0.9 - 1) / 0.1
    costs.loc[blows_up, 1] *= factor
    return costs


def heavy(means: list[float]) -> tuple[list[float], Draw]:
    return means, partial(made_up_costs, means=means)


def light(means: list[float]) -> tuple[list[float], Draw]:
    return means, partial(made_up_costs, means=means, heavy_tails=False)


def risky(mean: float) -> tuple[list[float], Draw]:
    return [1, mean], partial(steady_and_risky, risky_mean=mean)


# Each case's true mean costs, and how its weeks are drawn.
CASES = {
    "two equals, light tails": light([1, 1]),
    "two equals": heavy([1, 1]),
    "twenty equals": heavy([1] * 20),
    "twenty, 0.1% apart": heavy(list(1 + np.arange(20) / 1000)),
    "one 30% dearer, light tails": light([1, 1.3]),
    "one 30% dearer": heavy([1, 1.3]),
    "one 50% dearer": heavy([1, 1.5]),
    "twenty equals and one twice as dear": heavy([1] * 20 + [2]),
    "nineteen 50% dearer": heavy([1] + [1.5] * 19),
    "wins most weeks, equal on the total": risky(1),
    "wins most weeks, 20% dearer on the total": risky(1.2),
}


def rates(means: list[float], draw: Draw, weeks: int, runs: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    block = block_length(weeks, shortest=2, longest=4)
    is_cheapest = np.array(means) == min(means)
    true_saving = 100 * (1 - means[0] / means[-1])
    kept, covered = [], []
    for _ in range(runs):
        costs = draw(rng, weeks=weeks)
        kept.append(best_set(costs, block).to_numpy(bool))
        found = saving(costs.iloc[:, 0], costs.iloc[:, -1], block)
        covered.append(found.low <= true_saving <= found.high)
    in_set = np.array(kept)
    has_winner = in_set.sum(axis=1) == 1
    is_right = has_winner & in_set[:, is_cheapest].any(axis=1) & (is_cheapest.sum() == 1)
    return {
        "false winner": (has_winner & ~is_right).mean(),
        "a cheapest lost": 1 - in_set[:, is_cheapest].all(axis=1).mean(),
        "dearer dropped": np.nan if is_cheapest.all() else 1 - in_set[:, ~is_cheapest].mean(),
        "interval covers": np.mean(covered),
    }


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    for weeks in (16, 40):
        rows = [{"case": name} | rates(*case, weeks, runs) for name, case in CASES.items()]
        table = pd.DataFrame(rows)
        print_table(table, f"{weeks} weeks, {runs} runs each", dict.fromkeys(table.columns[1:], ".1%"))
