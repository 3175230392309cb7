"""Our ETS and ARIMA against statsforecast searching anew at each of ten origins, in CPU time and WQL.

    python benchmarks/statsforecast_speed.py DATA [--freq D] [--atms 8] [--models ets]

Both see the same history, with gaps filled from the past, and are scored on the same rows. Our time is that
of a whole backtest, with paths, a policy and scores; statsforecast's is that of its forecasts alone.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from peers import wql
from statsforecast.models import AutoARIMA, AutoETS

import cashcast
from forecasting.forecast import DECILES
from forecasting.models._history import fill_gaps

COLUMNS = ["lo-80", "lo-60", "lo-40", "lo-20", "mean", "hi-20", "hi-40", "hi-60", "hi-80"]


def searching_anew(
    model: AutoETS | AutoARIMA, panel: cashcast.Panel, rows: pd.DataFrame, days: int
) -> np.ndarray:
    """statsforecast's deciles for the rows of a backtest."""
    filled, quantiles = fill_gaps(panel.demand), np.empty((len(rows), len(DECILES)))
    for (atm, cutoff), positions in rows.groupby(["atm", "cutoff"], observed=True).indices.items():
        history = filled[panel.atms.index(atm), : panel.column(cutoff) + 1]
        history = history[np.isfinite(history)]
        totals = history[len(history) % days :].reshape(-1, days).sum(axis=1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            answer = model.forecast(y=totals, h=28 // days, level=[20, 40, 60, 80])
        steps = rows["horizon"].to_numpy()[positions] - 1
        quantiles[positions] = np.column_stack([answer[column] for column in COLUMNS])[steps]
    return np.maximum(quantiles, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--freq", choices=["D", "W"], default="W")
    parser.add_argument("--atms", type=int, help="use this many ATMs, evenly spaced")
    parser.add_argument("--models", default="ets,arima")
    arguments = parser.parse_args()
    panel, days = cashcast.read(arguments.data), 7 if arguments.freq == "W" else 1
    if arguments.atms:
        panel = panel.take(np.unique(np.linspace(0, panel.n_atms - 1, arguments.atms).astype(int)))
    # Pays for the backtester's imports, as the top of this file does for statsforecast's.
    cashcast.run_backtest(panel.take([0]), models=["seasonal_naive"], windows=1, mlflow=False)
    for name in arguments.models.split(","):
        began = time.process_time()
        rows = cashcast.run_backtest(
            panel, models=[name], policies=["mean"], freq=arguments.freq, horizon=28 // days,
            step=28 // days, windows=10, jobs=1, mlflow=False,
        ).forecasts  # fmt: skip
        ours, began = time.process_time() - began, time.process_time()
        peer = {"ets": AutoETS, "arima": AutoARIMA}[name](season_length=7 // days)
        quantiles = searching_anew(peer, panel, rows, days)
        theirs, scored = time.process_time() - began, rows["actual"].notna().to_numpy()
        actual = rows["actual"].to_numpy()[scored]
        our_wql = wql(actual, rows[[f"q{decile}" for decile in DECILES]].to_numpy()[scored])
        their_wql = wql(actual, quantiles[scored])
        print(
            f"{name}, freq {arguments.freq}, {panel.n_atms} ATMs: {ours:.1f} s against {theirs:.1f} s, "
            f"{theirs / ours:.1f} times as fast; WQL {our_wql:.4f} against {their_wql:.4f}, "
            f"{our_wql / their_wql - 1:+.1%}"
        )


if __name__ == "__main__":
    main()
