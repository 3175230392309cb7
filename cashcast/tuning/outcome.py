"""What a search found, and how it fared on later origins."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backtest.savings import Saving
from cashcast.result import Result


@dataclass(eq=False, repr=False)
class Tuning:
    """`str()` gives the verdict.

    Args:
        best: the settings of `best.yaml`.
        trials: each trial's choice, and its `cost_bp` on the earlier origins.
        winner, defaults: their model and policy in `holdout`. The same if no trial beat the defaults.
        searched: the winner's and the defaults' `cost_bp` on the earlier origins.
        holdout: the backtest of both on the later origins, which the search never saw.
    """

    best: dict[str, Any]
    trials: pd.DataFrame
    winner: tuple[str, str]
    defaults: tuple[str, str]
    searched: tuple[float, float]
    holdout: Result
    run_id: str | None = None

    @property
    def saving(self) -> Saving:
        """The winner's against the defaults, on the later origins."""
        return self.holdout.saving(self.winner, self.defaults)

    def __repr__(self) -> str:
        defaults, later = " with ".join(self.defaults), self.holdout.config["windows"]
        if self.winner == self.defaults:
            return f"No trial of {len(self.trials)} beat {defaults} on the earlier origins. Keep it as it is."
        percent, low, high = self.saving
        opening = (
            f"{' with '.join(self.winner)} cost {100 * (1 - self.searched[0] / self.searched[1]):.1f}% less "
            f"than {defaults} on the earlier origins, and {abs(percent):.1f}% "
            f"{'less' if percent >= 0 else 'more'} on {later} later {'one' if later == 1 else 'ones'} that "
            "the search never saw"
        )
        if math.isnan(low):
            return f"{opening}. Those are too few to tell whether that is more than noise."
        advice = (
            "That is more than noise."
            if low > 0
            else "That may be noise."
            if percent > 0
            else "Keep the defaults."
        )
        return f"{opening} (95% interval of the saving: {low:.1f}% to {high:.1f}%). {advice}"
