"""Every model, plain and calibrated, in one backtest: ten origins four weeks apart, four weeks ahead.

python benchmarks/papers_models.py DATA --country GB-ENG [--freq D] [--models ets,arima] [--seconds]
"""

import argparse
import time

import cashcast
from cashcast.cli.console import print_table

MODELS = "seasonal_naive,ets,arima,cluster_regression,lagged_ols,compound_poisson,ensemble,statsforecast"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--country")
    parser.add_argument("--freq", choices=["D", "W"], default="W")
    parser.add_argument("--models", default=MODELS)
    parser.add_argument("--seconds", action="store_true", help="time each plain model's backtest instead")
    arguments = parser.parse_args()
    panel, names = cashcast.read(arguments.data, country=arguments.country), arguments.models.split(",")
    periods = 4 if arguments.freq == "W" else 28

    def backtest(models: list[str]) -> cashcast.Result:
        return cashcast.run_backtest(
            panel, models=models, policies=["expected_cost"], freq=arguments.freq, horizon=periods,
            step=periods, windows=10, holding=0.001 * 4 / periods, shortage=[0.005], jobs=1, mlflow=False,
        )  # fmt: skip

    if arguments.seconds:
        seconds = {}
        # The first run pays for the imports, and is overwritten.
        for name in ["seasonal_naive", "seasonal_naive", *names]:
            began = time.process_time()
            backtest([name])
            seconds[name] = time.process_time() - began
        for name, spent in seconds.items():
            print(
                f"{name:20} {spent:6.1f} s of CPU, {spent / seconds['seasonal_naive']:5.1f} × seasonal_naive"
            )
        return
    summary = backtest([prefix + name for name in names for prefix in ("", "calibrated_")]).summary
    print_table(
        summary[["model", "scored", "fallbacks", "coverage", "width", "wql", "cost_bp"]],
        f"{panel.name}: 95% intervals, and the cost of the least-expected-cost policy",
        {"coverage": ".3f", "width": ".2f", "wql": ".4f", "cost_bp": ".2f"},
    )


if __name__ == "__main__":
    main()
