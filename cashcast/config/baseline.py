"""The pair of model and policy that savings are measured against."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from forecasting.errors import InputError, suggest
from optimization.daily.yardsticks import is_lower_bound

# What a bank is most likely to be doing today comes first.
_MODELS = ("seasonal_naive", "ets", "arima")
_POLICIES = ("recorded", "reorder_point", "fixed_cycle", "upper_bound", "mean", "robust", "schedule")


def choose_baseline(given: str | None, models: Collection[str], policies: Mapping[str, Any]) -> str:
    """As `model/policy`: the given pair, or else the one that is most like today's practice."""
    if given is not None:
        pairs = [f"{model}/{policy}" for model in models for policy in policies]
        if given not in pairs:
            raise InputError(f"The baseline '{given}' is not in this run. {suggest(given, pairs)}")
        return given
    # A lower bound is the baseline only if nothing else runs.
    candidates = [name for name, policy in policies.items() if not is_lower_bound(policy)] or list(policies)
    return f"{_most_usual(models, _MODELS)}/{_most_usual(candidates, _POLICIES)}"


def _most_usual(names: Collection[str], usual: Sequence[str]) -> str:
    """The first of `usual` that is among the names, or else the first name."""
    return next(name for name in (*usual, *names) if name in names)
