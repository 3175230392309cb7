"""The protocols of docs/benchmarks.md: `fleet` beside statsforecast and LightGBM.

python benchmarks/accuracy.py FOLDER [--only fleet,lightgbm] [--earlier] [--history-weeks 52] [--no-country]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peers import LightGBM, wql
from statsforecast.models import AutoARIMA, AutoETS

import cashcast
from cashcast.cli.console import print_table
from forecasting.calendar import DAY
from forecasting.forecast import DECILES

# The country, and a penalty of about 0.01% of the mean weekly demand.
FLEETS = {"nn5.tsf": ("GB-ENG", 0.013), "turkey.csv": ("TR", 35), "chennai.csv": ("IN-TN", 365)}
POLICIES = ["upper_bound", "robust", "expected_cost"]
FORMATS = {"coverage": ".3f", "width": ".2f", "wql": ".4f", "mase": ".4f"} | dict.fromkeys(POLICIES, ".2f")
SCORED_DAYS, TEST_DAYS = 280, 56


def contenders(season: int) -> dict[str, cashcast.Forecaster]:
    return {
        "fleet": cashcast.Fleet(),
        "lightgbm": LightGBM(),
        "autoets": cashcast.StatsForecastModel(AutoETS(season_length=season)),
        "autoarima": cashcast.StatsForecastModel(AutoARIMA(season_length=season)),
    }


def weekly_loads(panel: cashcast.Panel, penalty: float, names: list[str], history: int | None) -> None:
    result = cashcast.run_backtest(
        panel, models=[{"model": contenders(1)[name], "name": name} for name in names], policies=POLICIES,
        horizon=4, step=4, windows=10, history=history, holding=0.001, penalty=penalty, shortage=0.005,
        jobs=-1, mlflow=False,
    )  # fmt: skip
    scores = result.summary.drop_duplicates("model")[["model", "scored", "coverage", "width", "wql"]]
    costs = result.summary.pivot(index="model", columns="policy", values="cost_bp")[POLICIES]
    print_table(scores.join(costs, on="model"), f"{panel.name}: weekly loads, costs in bp", FORMATS)
    for name in names[1:]:
        saving = result.saving((names[0], "expected_cost"), against=(name, "expected_cost"))
        print(f"{names[0]} against {name}: {saving}")


def competition(panel: cashcast.Panel, names: list[str]) -> None:
    """NN5's own test. MASE is scaled by the one-day changes between observed days."""
    past = panel.until(panel.end - TEST_DAYS * DAY)
    actual = panel.amounts[:, -TEST_DAYS:]
    scale = np.nanmean(np.abs(np.diff(past.amounts)), axis=1, keepdims=True)
    last = pd.DataFrame(past.amounts).ffill(axis=1).to_numpy()[:, -1, None, None]
    forecasts = {"last value": np.broadcast_to(last, (*actual.shape, len(DECILES)))}
    for name in names:
        forecasts[name] = contenders(7)[name].fit(past, "D").predict(TEST_DAYS).quantile(DECILES)
    rows = []
    for name, quantiles in forecasts.items():
        mase = np.nanmean(np.abs(actual - quantiles[..., 4]) / scale)
        rows.append({"model": name, "mase": mase, "wql": wql(actual, quantiles)})
    print_table(pd.DataFrame(rows), f"{panel.name}: the last {TEST_DAYS} days", FORMATS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds any of {', '.join(FLEETS)}")
    parser.add_argument("--only", default=",".join(contenders(1)))
    parser.add_argument("--earlier", action="store_true", help="drop the scored weeks, for design work")
    parser.add_argument("--history-weeks", type=int, help="fit on a sliding window")
    parser.add_argument("--no-country", action="store_true", help="give no holidays and no events")
    arguments = parser.parse_args()
    names, found = arguments.only.split(","), [name for name in FLEETS if (arguments.folder / name).exists()]
    if not found:
        parser.error(f"{arguments.folder} holds none of {', '.join(FLEETS)}")
    warnings.simplefilter("ignore", cashcast.DataWarning)
    for name in found:
        country, penalty = FLEETS[name]
        calendar = {"event_columns": "none"} if arguments.no_country else {"country": country}
        panel = cashcast.read(arguments.folder / name, **calendar)
        if arguments.earlier:
            panel = panel.until(panel.weeks[-1] + (6 - SCORED_DAYS) * DAY)
        weekly_loads(panel, penalty, names, arguments.history_weeks)
        if name == "nn5.tsf":
            # A daily ARIMA search takes seconds for each ATM.
            competition(panel, [model for model in names if model != "autoarima"])


if __name__ == "__main__":
    main()
