"""Reading ATM exports as banks write them: file → table of cells → long rows → panel."""

from cashcast.reading.api import (
    inspect,
    read,
    read_attributes,
    read_balances,
    read_cash,
    read_events,
    read_forecasts,
    read_pending,
)
from cashcast.reading.checks.inspection import Inspection

__all__ = [
    "Inspection",
    "inspect",
    "read",
    "read_attributes",
    "read_balances",
    "read_cash",
    "read_events",
    "read_forecasts",
    "read_pending",
]
