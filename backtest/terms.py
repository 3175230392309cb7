"""A fleet's costs and limits, as the engine takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimization.costs import Costs
from optimization.limits import Limits


@dataclass(frozen=True, eq=False)
class Terms:
    """The costs and limits of the ATMs in `atms`, and the shortage rates to try.

    The last three have an entry for each ATM, or are None.

    Args:
        own_shortage: the ATM's own rate, which it keeps whichever rate is tried; NaN for none.
        no_service: its days without service, in place of the experiment's.
        learns_mix: whether its mix of notes comes from the data.
    """

    atms: Sequence[str]
    costs: Costs
    limits: Limits
    shortages: Sequence[float]
    own_shortage: np.ndarray | None = None
    no_service: np.ndarray | None = None
    learns_mix: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Terms":
        def cut(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[rows]

        return Terms(
            atms=[self.atms[row] for row in rows],
            costs=self.costs.take(rows),
            limits=self.limits.take(rows),
            shortages=self.shortages,
            own_shortage=cut(self.own_shortage),
            no_service=cut(self.no_service),
            learns_mix=cut(self.learns_mix),
        )

    def by_shortage(self) -> dict[float, Costs]:
        """The costs at each of the rates to try."""
        costs = {}
        for rate in self.shortages:
            shortage = rate if self.own_shortage is None else np.nan_to_num(self.own_shortage, nan=rate)
            costs[rate] = replace(self.costs, shortage=shortage)
        return costs
