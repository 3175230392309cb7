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
        exhausted: whether the search stopped early, having tried every combination.
    """

    best: dict[str, Any]
    trials: pd.DataFrame
    winner: tuple[str, str]
    defaults: tuple[str, str]
    searched: tuple[float, float]
    holdout: Result
    run_id: str | None = None
    exhausted: bool = False

    @property
    def saving(self) -> Saving:
        """The winner's against the defaults, on the later origins."""
        return self.holdout.saving(self.winner, self.defaults)

    def __repr__(self) -> str:
        sentences = []
        if self.exhausted:
            sentences.append(f"The search stopped after trial {len(self.trials)}: it had tried every choice.")
        defaults = " with ".join(self.defaults)
        if self.winner == self.defaults:
            sentences.append(f"No trial of {len(self.trials)} beat {defaults} on the earlier origins.")
            sentences.append("Keep it as it is.")
        else:
            gain = 100 * (1 - self.searched[0] / self.searched[1])
            winner = " with ".join(self.winner)
            sentences.append(f"{winner} cost {gain:.1f}% less than {defaults} on the earlier origins.")
            sentences.append(held_out_verdict(self.saving, self.holdout.config["windows"]))
        return " ".join(sentences)


def held_out_verdict(saving: Saving, origins: int) -> str:
    """What the winner saved on so many later origins, how sure that is, and what to do."""
    percent, low, high = saving
    where = f"On {origins} later {'origin' if origins == 1 else 'origins'} that the search never saw"
    if math.isnan(percent):
        return f"{where}, the defaults cost nothing. Keep the defaults."
    if percent == 0:
        return f"{where}, it cost the same. Keep the defaults."
    outcome = f"{where}, it cost {abs(percent):.1f}% {'less' if percent > 0 else 'more'}{_interval(saving)}."
    if percent < 0:
        # The winner was picked for its luck too, so it has to prove itself, however few the origins.
        return f"{outcome} Keep the defaults."
    if math.isnan(low) or math.isnan(high):
        return f"{outcome} There are too few periods to tell whether that is more than noise."
    if low > 0:
        return f"{outcome} That is more than noise."
    return f"{outcome} That may be noise."


def _interval(saving: Saving) -> str:
    """In brackets. An end is NaN with too few periods, and infinite where the data sets no limit."""
    _, low, high = saving
    if math.isfinite(low) and math.isfinite(high):
        return f" (95% interval of the saving: {low:.1f}% to {high:.1f}%)"
    if math.isfinite(low):
        return f" (the 95% interval of the saving starts at {low:.1f}%, and has no upper end)"
    if math.isfinite(high):
        return f" (the 95% interval of the saving ends at {high:.1f}%, and has no lower end)"
    return ""
