"""Errors for decision problems that cannot be posed or solved."""

from collections.abc import Callable
from typing import Any


class ParameterError(ValueError):
    """An impossible parameter or constraint. The message names it and the remedy."""


def require_non_negative(**values: Any) -> None:
    _require(values, lambda number: 0 <= number < float("inf"), "a finite number of zero or more")


def require_positive(**values: Any) -> None:
    """Infinity passes: it stands for 'no limit'."""
    _require(values, lambda number: number > 0, "a number above zero")


def _require(values: dict[str, Any], holds: Callable[[float], bool], remedy: str) -> None:
    import numpy as np

    for name, value in values.items():
        array = np.asarray(value, dtype=float)
        for extreme in (array.min(), array.max()) if array.size else ():
            if not holds(extreme):
                raise ParameterError(f"{name} is {extreme:g}. Give {remedy}.")
