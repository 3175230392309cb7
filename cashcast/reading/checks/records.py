"""What the recorded balances show about the amounts."""

from dataclasses import replace

import numpy as np

from cashcast.reading.notes import Notes, counted
from forecasting.panel import Panel
from forecasting.records import practice, ran_empty


def with_empty_days(panel: Panel, notes: Notes) -> Panel:
    """Censored where an ATM ran empty. Also notes how well the cash adds up, on the best-suited terms."""
    assert panel.recorded_balance is not None
    empty = ran_empty(panel)
    days = np.isfinite(panel.recorded_balance).sum()
    kinds = [(swap, recycling) for swap in (False, True) for recycling in {False, panel.deposits is not None}]
    wrong = np.min([practice(panel, *kind).mismatched.sum(axis=1) for kind in kinds], axis=0).sum()
    loads = "the loads" if panel.recorded_loads is not None else "a load for each rise"
    notes.facts["Records"] = f"{days - wrong:,} of {counted(days, 'balance')} add up with {loads}"
    notes.facts["Ran empty"] = f"{counted(empty.sum(), 'ATM-day')}, whose demand is unknown"
    return replace(panel, censored=empty if panel.censored is None else empty | panel.censored)
