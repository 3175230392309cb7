"""What a day costs. The ledger, the expected cost of a load and the policies all take it from `price`.

To add a cost, give `Costs` a field for its rate, `Bill` a field for its column, and `price` a line. If it is
charged on a new quantity, also give `price` an argument for that, and count it in `price_day`.

Like the day's step, these functions run on arrays and, compiled, on single numbers. `rates` has the fields
of `Costs` and a `breach_rate`, as `costs.rates_of` gives them.
"""

from typing import Any, NamedTuple

from optimization.day_step import Day
from optimization.elementwise import Values, anywhere, one_if_any, where

# A load that is a sum of demands must not count as short through rounding.
_ROUNDING = 1e-9


class Bill(NamedTuple):
    """A cost by its parts. Each is a column of the ledger."""

    holding_cost: Values
    penalty_cost: Values
    shortage_cost: Values
    visit_cost: Values
    insurance_cost: Values
    breach_cost: Values
    overflow_cost: Values


class PricedDay(NamedTuple):
    """A day's `bill`, and the amounts of cash behind it, which are named as in `price`."""

    bill: Bill
    idle: Values
    unmet: Values
    below: Values
    refused: Values


def price(
    rates: Any,
    idle: Values = 0.0,
    stockout: Values = 0.0,
    unmet: Values = 0.0,
    trip: Values = 0.0,
    moved: Values = 0.0,
    breach: Values = 0.0,
    below: Values = 0.0,
    overflow: Values = 0.0,
    refused: Values = 0.0,
) -> Bill:
    """The cost of these quantities.

    Each term must be a rate times a quantity. Chances and mean amounts then give an expected cost, and sums
    over days the cost of those days.

    Args:
        idle: the cash left at the end of the day.
        stockout, unmet: 1 if the ATM ran out, and the demand that it did not meet.
        trip, moved: its share of a trip, and the cash delivered or picked up.
        breach, below: 1 if it closed below `min_balance`, and by how much.
        overflow, refused: 1 if it refused deposits, and how much. They cost what refused withdrawals do.
    """
    return Bill(
        holding_cost=rates.holding * idle,
        penalty_cost=rates.penalty * stockout,
        shortage_cost=rates.shortage * unmet,
        visit_cost=rates.visit * trip,
        insurance_cost=rates.insurance * moved,
        breach_cost=rates.breach * breach + rates.breach_rate * below,
        overflow_cost=rates.penalty * overflow + rates.shortage * refused,
    )


def total(bill: Bill) -> Values:
    cost = 0.0
    for part in bill:
        cost = cost + part
    return cost


def price_day(rates: Any, day: Day, trip: Values, delivered: Values) -> PricedDay:
    """Counts what a settled day is charged for, and prices it. `rates` also has the `min_balance`."""
    idle = day.closing + day.bin
    unmet = lacking(day.demand, day.dispensed)
    refused = lacking(day.deposits, day.deposited)
    below = lacking(rates.min_balance, day.closing) if anywhere(rates.min_balance > 0) else 0.0
    bill = price(
        rates,
        idle=idle,
        stockout=one_if_any(unmet),
        unmet=unmet,
        trip=trip,
        moved=abs(delivered),
        breach=one_if_any(below),
        below=below,
        overflow=one_if_any(refused),
        refused=refused,
    )
    return PricedDay(bill, idle, unmet, below, refused)


def lacking(wanted: Values, met: Values) -> Values:
    short = wanted - met
    return where(short <= _ROUNDING * wanted, 0.0, short)


def unit_price(rates: Any, quantity: str) -> Values:
    """What one more of an argument of `price` costs, for the formulas that solve for an amount."""
    return total(price(rates, **{quantity: 1.0}))
