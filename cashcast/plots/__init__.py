"""Plots. Each is a function that returns a matplotlib figure, shows in Jupyter and leaves pyplot alone."""

from cashcast.plots.cashboxes import box_costs
from cashcast.plots.emergency import stock_trajectory
from cashcast.plots.leaderboard import cost_by_part, savings
from cashcast.plots.single_atms import balances, fan_chart
from cashcast.plots.timeline import over_time
from cashcast.plots.totals import cash_needed, fleet_total
from cashcast.plots.tradeoffs import coverage, idle_cash, scenarios

__all__ = [
    "balances",
    "box_costs",
    "cash_needed",
    "cost_by_part",
    "coverage",
    "fan_chart",
    "fleet_total",
    "idle_cash",
    "over_time",
    "savings",
    "scenarios",
    "stock_trajectory",
]
