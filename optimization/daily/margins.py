"""Safety margins chosen on the weeks before a replay, so that the baselines compete fairly."""

from collections.abc import Callable

from optimization.policy import DailyPolicy, Past

_MARGINS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.2)


def best_margin(past: Past, with_margin: Callable[[float], DailyPolicy]) -> float:
    """One margin for the fleet: a few weeks hold too few stock-outs to choose one for each ATM."""
    return min(_MARGINS, key=lambda margin: past.rehearse(with_margin(margin)).sum())
