"""The day's step and price for compiled code. Importing this makes their functions callable from there."""

import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

from numba.extending import overload

from optimization import day_price, day_step, elementwise
from optimization.compiled import inlined
from optimization.day_price import lacking, price, price_day, total
from optimization.day_step import Day, taken_into_bin
from optimization.elementwise import one_if_any

#: One ATM's record of `TermArrays`, with the same names.
AtmTerms = Any

# NumPy's own functions would allocate an array or check for NaN, in the innermost loops.
_ON_NUMBERS: dict[Callable, Callable] = {
    elementwise.minimum: lambda one, other: min(one, other),
    elementwise.maximum: lambda one, other: max(one, other),
    elementwise.where: lambda condition, if_true, if_false: if_true if condition else if_false,
    elementwise.anywhere: lambda condition: condition,
    elementwise.one_if_any: lambda amount: 1.0 if amount > 0 else 0.0,
}


def _compile_as(function: Callable, on_numbers: Callable) -> None:
    overload(function, jit_options={"forceinline": True}, strict=False)(lambda *types: on_numbers)


def _compile_all_in(module: ModuleType, **options: Any) -> None:
    for _, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__:
            inlined(function, **options)


for _function, _on_numbers in _ON_NUMBERS.items():
    _compile_as(_function, _on_numbers)
_compile_all_in(day_step, fastmath=False)
# No price is NaN. Told so, the compiler drops the terms whose quantity is zero.
_compile_all_in(day_price, fastmath={"nnan", "nsz"})


@inlined
def cost_of_day(terms: AtmTerms, day: Day, delivered: float) -> float:
    """All but the trip, which a group pays once."""
    return total(price_day(terms, day, 0.0, delivered).bill)


@inlined
def cost_of_stockout(terms: AtmTerms, unmet: float) -> float:
    return total(price(terms, stockout=1.0, unmet=unmet))


@inlined
def cost_of_bin(terms: AtmTerms, offered: float, deposits: float) -> float:
    """A day's cost of the bin alone, which was `offered` so much between its last emptying and today."""
    bin = min(offered, terms.bin_capacity)
    taken = taken_into_bin(terms, bin, deposits)
    refused = lacking(deposits, taken)
    return total(price(terms, idle=bin + taken, overflow=one_if_any(refused), refused=refused))


@inlined
def highest_trip_cost(terms: Any) -> float:
    """What a trip costs that serves the ATMs of these records."""
    cost = 0.0
    for own in terms:
        cost = max(cost, own.per_trip)
    return cost
