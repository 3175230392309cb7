"""The operations in which a day's step and price are written.

Here they work on NumPy's arrays. `daily/compiled_day.py` gives each a form for single numbers, so that the
same source also runs in compiled loops.
"""

from typing import Any

import numpy as np

#: An array, or in compiled code a single number.
Values = Any


def minimum(one: Values, other: Values) -> Values:
    return np.minimum(one, other)


def maximum(one: Values, other: Values) -> Values:
    return np.maximum(one, other)


def where(condition: Values, if_true: Values, if_false: Values) -> Values:
    return np.where(condition, if_true, if_false)


def anywhere(condition: Values) -> bool:
    return bool(np.any(condition))


def one_if_any(amount: Values) -> Values:
    """1 for an amount above zero, and 0 for none. NaN stays NaN."""
    return np.sign(amount)
