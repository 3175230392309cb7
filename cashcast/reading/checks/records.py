"""What the recorded balances show about the amounts."""

from dataclasses import replace

import numpy as np

from cashcast.reading.notes import Notes, counted
from forecasting.panel import Panel
from forecasting.records import practice, ran_empty


def with_empty_days(panel: Panel, notes: Notes) -> Panel:
    """Censors the days on which an ATM ran empty, and notes how well the recorded cash adds up."""
    assert panel.recorded_balance is not None
    is_empty = ran_empty(panel)
    n_balances = np.isfinite(panel.recorded_balance).sum()
    n_right = n_balances - _fewest_mismatches(panel)
    loads = "the loads" if panel.recorded_loads is not None else "a load for each rise"
    notes.facts["Records"] = f"{n_right:,} of {counted(n_balances, 'balance')} add up with {loads}"
    notes.facts["Ran empty"] = f"{counted(is_empty.sum(), 'ATM-day')}, whose demand is unknown"
    censored = is_empty if panel.censored is None else is_empty | panel.censored
    return replace(panel, censored=censored)


def _fewest_mismatches(panel: Panel) -> int:
    """The balances that do not add up, if each ATM is run in the way that suits its records best."""
    may_recycle = [False] if panel.deposits is None else [False, True]
    mismatches = [
        practice(panel, swap, recycling).mismatched.sum(axis=1)
        for swap in (False, True)
        for recycling in may_recycle
    ]
    return int(np.min(mismatches, axis=0).sum())
