"""How much cash to put in each ATM, and what that advice would have cost.

Everything public is offered here. Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

from cashcast._shadowing import refuse_shadowed_packages

refuse_shadowed_packages()

_HOMES = {
    "cashcast.reading": ("read", "inspect"),
    "cashcast.jobs.backtesting": ("run_backtest",),
    "cashcast.jobs.planning": ("forecast", "plan"),
    "cashcast.jobs.log_model": ("log_model",),
    "cashcast.results.result": ("Result",),
    "cashcast.results.storage": ("load_result",),
    "cashcast.results.compare": ("compare",),
    "cashcast.emergency.fitting": ("fit_customers",),
    "cashcast.cashboxes.fleet": ("fleet_boxes",),
    "forecasting.base": ("Forecaster",),
    "forecasting.calendar": ("Calendar",),
    "forecasting.errors": ("InputError", "DataWarning"),
    "forecasting.forecast": ("Forecast",),
    "forecasting.panel": ("Panel",),
    "forecasting.request": ("Request",),
    "forecasting.synthetic": ("synthetic_fleet",),
    "forecasting.models.arima": ("ARIMA",),
    "forecasting.models.calibrated": ("Calibrated",),
    "forecasting.models.cluster_regression": ("ClusterRegression",),
    "forecasting.models.compound_poisson": ("CompoundPoisson",),
    "forecasting.models.ensemble": ("Ensemble",),
    "forecasting.models.ets": ("ETS",),
    "forecasting.models.fleet": ("Fleet",),
    "forecasting.models.lagged_ols": ("LaggedOLS",),
    "forecasting.models.seasonal_naive": ("SeasonalNaive",),
    "forecasting.models.statsforecast": ("StatsForecastModel",),
    "optimization.costs": ("Costs",),
    "optimization.demand": ("Demand",),
    "optimization.errors": ("ParameterError",),
    "optimization.limits": ("Limits",),
    "optimization.policy": ("LoadPolicy", "DailyPolicy"),
    "optimization.schedule": ("best_schedule",),
    "optimization.loads.expected_cost": ("ExpectedCost",),
    "optimization.loads.rules": ("Mean", "Robust", "UpperBound"),
    "optimization.loads.service_level": ("ServiceLevel",),
    "optimization.daily.fixed_cycle": ("FixedCycle",),
    "optimization.daily.hindsight": ("Hindsight",),
    "optimization.daily.lookahead.policy": ("Lookahead",),
    "optimization.daily.reorder_point": ("ReorderPoint",),
    "optimization.daily.replanned": ("Schedule",),
    "optimization.emergency.customers": ("Customers",),
    "optimization.emergency.model": ("Atm", "Supply", "OrderRule"),
    "optimization.emergency.simulation": ("simulate_orders",),
    "optimization.emergency.search": ("best_order_rule",),
    "optimization.emergency.policy": ("Emergency",),
    "optimization.cashboxes.cost": ("BoxTerms", "best_boxes", "exponential_boxes", "exponential_cost"),
    "optimization.cashboxes.policy": ("SpareBoxes",),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted([*_HOME_OF, "plots"])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("cashcast")
    if name == "plots":
        return import_module("cashcast.plots")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'cashcast' has no attribute '{name}'")
    return getattr(import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
