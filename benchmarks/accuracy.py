"""The protocols of docs/benchmarks.md: our pooled models beside general forecasters.

python benchmarks/accuracy.py FOLDER [--fleets nn5,turkey] [--only fleet,lightgbm] [--country US|none]
    [--history-weeks 52] [--earlier] [--jobs 2]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from fleets import FLEETS, RealFleet
from peers import RecursiveLightGBM, TimesFM, direct_lightgbm, plain_chronos, wql
from statsforecast.models import AutoARIMA, AutoETS

import cashcast
from cashcast.cli.console import print_table
from forecasting.calendar import DAY
from forecasting.forecast import DECILES

POLICIES = ["upper_bound", "robust", "expected_cost"]
SCORES = {"coverage": ".3f", "width": ".2f", "wql": ".4f", "total_coverage": ".3f"}
FORMATS = SCORES | {"mase": ".4f", "seconds": ",.0f"} | dict.fromkeys(POLICIES, ".3f")
TEST_DAYS, LEAST_DAYS = 56, 150


def contenders(season: int) -> dict[str, cashcast.Forecaster]:
    return {
        "fleet": cashcast.Fleet(),
        "stacked": cashcast.Stacked(),
        "chronos": cashcast.Chronos(),
        "blend": cashcast.Blend(),
        "boosted": cashcast.Boosted(),
        "chronos2_days": plain_chronos("on days"),
        "chronos2_weeks": plain_chronos("on weeks"),
        "timesfm": TimesFM(),
        "lightgbm": direct_lightgbm(),
        "mlforecast": RecursiveLightGBM(),
        "autoets": cashcast.StatsForecastModel(AutoETS(season_length=season)),
        "autoarima": cashcast.StatsForecastModel(AutoARIMA(season_length=season)),
    }


def weekly_loads(fleet: RealFleet, panel: cashcast.Panel, names: list[str], **settings) -> None:
    models = [{"model": contenders(1)[name], "name": name} for name in names]
    result = fleet.backtest(panel, models=models, policies=POLICIES, **settings)
    scores = result.summary.drop_duplicates("model")[["model", "scored", *SCORES, "seconds"]]
    costs = result.summary.pivot(index="model", columns="policy", values="cost_bp")[POLICIES]
    print_table(scores.join(costs, on="model"), f"{panel.name}: weekly loads, costs in bp", FORMATS)
    for name in names[1:]:
        saving = result.saving((names[0], "expected_cost"), against=(name, "expected_cost"))
        print(f"{names[0]} against {name}: {saving}", flush=True)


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
    parser.add_argument("folder", type=Path, help="holds the fleets' files")
    parser.add_argument("--fleets", default=",".join(FLEETS))
    parser.add_argument("--only", default=",".join(contenders(1)))
    parser.add_argument("--country", default="own", help="another country's holidays, or none, and no events")
    parser.add_argument("--history-weeks", type=int, help="fit on a sliding window")
    parser.add_argument("--earlier", action="store_true", help="the origins before the scored ones")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one for each core")
    arguments = parser.parse_args()
    names, asked = arguments.only.split(","), {name: FLEETS[name] for name in arguments.fleets.split(",")}
    found = {name: fleet for name, fleet in asked.items() if (arguments.folder / fleet.file).exists()}
    if not found:
        parser.error(f"{arguments.folder} holds none of {', '.join(fleet.file for fleet in asked.values())}")
    warnings.simplefilter("ignore", cashcast.DataWarning)
    for name, fleet in found.items():
        panel, origins = fleet.read(arguments.folder, arguments.country), fleet.origins
        if arguments.earlier:
            panel = panel.until(panel.weeks[-1] + (6 - 28 * origins) * DAY)
            origins = (panel.n_days - LEAST_DAYS) // 28
        weekly_loads(
            fleet, panel, names, windows=origins, history=arguments.history_weeks, jobs=arguments.jobs
        )
        if name == "nn5" and not (arguments.earlier or arguments.history_weeks):
            # A daily ARIMA search takes seconds for each ATM.
            competition(panel, [model for model in names if model != "autoarima"])


if __name__ == "__main__":
    main()
