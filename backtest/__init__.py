"""The engine: forecasts at rolling origins, what policies make of them, and what that costs."""

from backtest.engine import Backtest, backtest_loads, backtest_visits
from backtest.experiment import Experiment
from backtest.terms import Terms

__all__ = ["Backtest", "Experiment", "Terms", "backtest_loads", "backtest_visits"]
