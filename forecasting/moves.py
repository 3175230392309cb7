"""ATMs that have moved. What one paid out at its old site says little of the new one, so no model sees it.

The old site's days are hidden once the ATM has paid out on a few days at the new one. Until then they are the
best guess that there is. Only forecasters are shown less: scores and ledgers keep every day.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.panel import Panel

# The days with withdrawals that an ATM needs at its new site.
_SETTLING_DAYS = 3


class _Arrival(NamedTuple):
    """A move in the panel's columns. `opened` and `settled` lie past its end if they are still to come.

    Args:
        opened: the first day with withdrawals at the new site. Zeros before it are from the time in transit.
        settled: the day from whose evening on the old site is hidden.
    """

    row: int
    moved: int
    opened: int
    settled: int


def since_moves(panel: Panel) -> Panel:
    """The panel as a forecaster sees it. Its calendar has no moves left to apply."""
    arrivals = _arrivals(panel)
    if not arrivals:
        return panel
    hidden = np.zeros(panel.amounts.shape, dtype=bool)
    for row, moved, opened, settled in arrivals:
        first = 0 if settled < panel.n_days else moved
        hidden[row, first:opened] = True
    return replace(panel.without(hidden), calendar=replace(panel.calendar, moves=()))


def settling_days(panel: Panel) -> list[pd.Timestamp]:
    """The evenings on which an old site is first hidden. A fit from before such a day cannot be updated."""
    return [panel.start + one.settled * DAY for one in _arrivals(panel) if one.settled < panel.n_days]


def _arrivals(panel: Panel) -> list[_Arrival]:
    """For the moves of the panel's ATMs within its days."""
    arrivals = []
    for atm, date in panel.calendar.moves:
        if atm not in panel.ids or not panel.start <= date <= panel.end:
            continue
        row = panel.ids.get_loc(atm)
        if panel.weekly_source:
            # The total of the move's own week is of both sites.
            date = panel.calendar.next_week_start(date)
        moved = panel.column(date)

        is_used = panel.amounts[row] > 0
        if panel.deposits is not None:
            is_used |= panel.deposits[row] > 0
        used_days = moved + np.flatnonzero(is_used[moved:])
        # A week's total is known on its last day.
        needed = 7 if panel.weekly_source else _SETTLING_DAYS
        opened = used_days[0] if len(used_days) else panel.n_days
        settled = used_days[needed - 1] if len(used_days) >= needed else panel.n_days
        arrivals.append(_Arrival(row, moved, int(opened), int(settled)))
    return arrivals
