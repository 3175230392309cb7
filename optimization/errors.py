"""Errors for decision problems that cannot be posed or solved."""

from collections.abc import Callable
from typing import Any

# A forecast says nothing of rarer events.
_LEAST_RISK = 0.00048


class ParameterError(ValueError):
    """An impossible parameter or constraint. The message names it and the remedy."""


def require_non_negative(**values: Any) -> None:
    _require(values, lambda number: 0 <= number < float("inf"), "a finite number of zero or more")


def require_positive(**values: Any) -> None:
    """Infinity passes: it stands for 'no limit'."""
    _require(values, lambda number: number > 0, "a number above zero")


def require_risk(stockout_risk: float | None) -> None:
    if stockout_risk is not None and not _LEAST_RISK <= stockout_risk < 1:
        raise ParameterError(f"stockout_risk is {stockout_risk:g}. Give a share from 0.0005 to below 1.")


def _require(values: dict[str, Any], holds: Callable[[float], bool], remedy: str) -> None:
    """Each value is a number or an array. `holds` tests a range, so an array's two extremes are enough."""
    import numpy as np

    for name, value in values.items():
        array = np.asarray(value, dtype=float)
        if array.size == 0:
            continue
        for extreme in (array.min(), array.max()):
            if not holds(extreme):
                raise ParameterError(f"{name} is {extreme:g}. Give {remedy}.")
