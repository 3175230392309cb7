"""What the bank really did."""

from dataclasses import dataclass

import numpy as np

from optimization.errors import ParameterError
from optimization.policy import DailyPolicy, Evening


@dataclass
class Recorded(DailyPolicy):
    """Stands for the loads and balances in the data, which a replay prices as they are, without limits."""

    handles_deposits = separable = True

    def order(self, evening: Evening) -> np.ndarray:
        raise ParameterError("recorded is what was done in the past, so it cannot plan. Use lookahead.")
