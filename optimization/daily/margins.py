"""Safety margins chosen on earlier weeks, so that the baselines compete fairly."""

from dataclasses import replace

from optimization.daily.terms import terms_of
from optimization.policy import DailyPolicy, Past

_MARGINS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.2)
_RETUNE_DAYS = 84


class MarginPolicy(DailyPolicy):
    """A dataclass with a `margin` on the mean forecast, which is tuned if it is None."""

    margin: float | None

    @property
    def retune_days(self) -> int | None:
        return _RETUNE_DAYS if self.margin is None else None

    def start(self, past: Past) -> None:
        super().start(past)
        self.terms_ = terms_of(past)
        self.margin_ = self._best_margin(past) if self.margin is None else float(self.margin)

    def _best_margin(self, past: Past) -> float:
        """One for the fleet: a few weeks hold too few stock-outs to choose one for each ATM."""
        candidates = [replace(self, margin=margin) for margin in _MARGINS]  # type: ignore[type-var]
        costs = [past.rehearse(candidate).sum() for candidate in candidates]
        return _MARGINS[costs.index(min(costs))]
