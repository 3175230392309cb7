"""What a day does to an ATM: a visit in the morning, then deposits and withdrawals, then the close.

The ledger runs these functions on arrays, and the compiled policies on single numbers. `terms` has the
fields of `Limits`, in the same shape. A day's deposits and withdrawals are netted, whatever their order, and
demand that is not met is lost.
"""

from typing import Any, NamedTuple

from optimization.elementwise import Values, anywhere, maximum, minimum, where


class Visit(NamedTuple):
    """The cash `returned` in swapped cassettes, `held` on, and `delivered`. A pick-up is negative."""

    returned: Values
    held: Values
    delivered: Values


class Day(NamedTuple):
    """The `demand` and what of it was `dispensed`, the `deposits` offered and those `deposited`.

    `closing` and `bin` are the cash in the cassettes and in the bin at the end of the day.
    """

    demand: Values
    dispensed: Values
    deposits: Values
    deposited: Values
    closing: Values
    bin: Values


def visit(terms: Any, balance: Values, load: Values, is_visited: Values) -> Visit:
    """What does not fit goes back, and a pick-up takes only what is there. Without a visit, give no load."""
    returned = where(terms.swap & is_visited, balance, 0.0)
    held = balance - returned
    room = maximum(terms.capacity - held, 0.0)
    delivered = minimum(maximum(load, 0.0 - held), room)
    return Visit(returned, held, delivered)


def bin_after_visit(bin: Values, is_visited: Values) -> Values:
    return where(is_visited, 0.0, bin)


def reusable(terms: Any, deposits: Values) -> Values:
    """The deposits that can be paid out again."""
    return where(terms.recycling, deposits, 0.0)


def pay_out(terms: Any, stock: Values, demand: Values, deposits: Values) -> Values:
    """The cash dispensed, from the `stock` after the morning's visit."""
    if not anywhere(deposits != 0):
        return minimum(stock, demand)
    return minimum(stock + reusable(terms, deposits), demand)


def taken_into_bin(terms: Any, bin: Values, deposits: Values) -> Values:
    return minimum(maximum(terms.bin_capacity - bin, 0.0), deposits)


def close(terms: Any, stock: Values, bin: Values, demand: Values, deposits: Values, dispensed: Values) -> Day:
    """The day's end, from the `stock` and `bin` after the visit. Deposits that do not fit are refused."""
    if not anywhere(deposits != 0):
        return Day(demand, dispensed, deposits, deposits, maximum(stock - dispensed, 0.0), bin)
    for_cassettes = reusable(terms, deposits)
    room = maximum(terms.capacity - stock + dispensed, 0.0)
    kept = minimum(room, for_cassettes)
    binned = taken_into_bin(terms, bin, deposits - for_cassettes)
    closing = maximum(stock + kept - dispensed, 0.0)
    return Day(demand, dispensed, deposits, kept + binned, closing, bin + binned)


def settle(terms: Any, stock: Values, bin: Values, demand: Values, deposits: Values) -> Day:
    """A whole day after the morning's visit, where no cash arrives during it."""
    dispensed = pay_out(terms, stock, demand, deposits)
    return close(terms, stock, bin, demand, deposits, dispensed)


def settle_net(terms: Any, stock: Values, net: Values) -> Day:
    """The same for the cassettes alone, from the demand less any recycled deposits."""
    if not anywhere(terms.recycling):
        return settle(terms, stock, 0.0, net, 0.0)
    return settle(terms, stock, 0.0, maximum(net, 0.0), maximum(-net, 0.0))
