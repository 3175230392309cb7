"""The engine: forecasts at rolling origins, what policies make of them, and what that costs.

`engine` runs a backtest, and `ahead` a forecast or a plan. Both get their forecasts from `runner`. Loads for
whole periods are decided in `loads`. The day-by-day replay is in `replay`, whose loop is `replay.evenings`.
"""

from backtest.engine import Backtest, backtest_loads, backtest_visits
from backtest.experiment import Experiment
from backtest.terms import Terms

__all__ = ["Backtest", "Experiment", "Terms", "backtest_loads", "backtest_visits"]
