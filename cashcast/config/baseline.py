"""The pair of model and policy that savings are measured against."""

from collections.abc import Collection, Mapping
from typing import Any

from forecasting.errors import InputError, suggest
from optimization.daily.yardsticks import is_lower_bound

# What a bank is most likely to be doing today comes first.
_MODELS = ("seasonal_naive", "ets", "arima")
_POLICIES = ("recorded", "reorder_point", "fixed_cycle", "upper_bound", "mean", "robust", "schedule")


def choose_baseline(given: str | None, models: Collection[str], policies: Mapping[str, Any]) -> str:
    """As `model/policy`."""
    pairs = [f"{model}/{policy}" for model in models for policy in policies]
    if given is not None and given not in pairs:
        raise InputError(f"The baseline '{given}' is not in this run. {suggest(given, pairs)}")
    real = [name for name, policy in policies.items() if not is_lower_bound(policy)] or list(policies)
    model = next(name for name in (*_MODELS, *models) if name in models)
    return given or f"{model}/{next(name for name in (*_POLICIES, *real) if name in real)}"
