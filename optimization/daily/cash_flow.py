"""A fleet's deposits, for code outside the day's step that needs the demand net of them."""

import numpy as np

from optimization.day_step import reusable
from optimization.limits import Limits, limits_along


def recycled(limits: Limits, deposits: np.ndarray) -> np.ndarray:
    """The deposits that can be paid out again. The ATMs lie along the first axis."""
    return reusable(limits_along(limits, deposits), deposits)
