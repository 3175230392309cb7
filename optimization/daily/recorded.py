"""What the bank really did."""

from dataclasses import dataclass

from optimization.daily.ledger import Ledger, ReplayDays
from optimization.daily.yardsticks import Yardstick
from optimization.errors import ParameterError


@dataclass
class Recorded(Yardstick):
    """Stands for the loads and balances in the data, which a replay prices as they are, without limits."""

    handles_deposits = True
    separable = True
    why_no_plan = "is what was done in the past"

    def ledger(self, days: ReplayDays) -> Ledger:
        if days.recorded is None:
            raise ParameterError("recorded needs the bank's own balances. Give --recorded-balance.")
        return days.recorded()
