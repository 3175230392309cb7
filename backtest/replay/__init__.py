"""The day-by-day replay, and the nightly plan that must give the same orders. In the order to read them:

- `evenings`: the loop over evenings.
- `step`: one evening's orders, held to the limits.
- `replay`: one policy on some ATMs, with the data and the forecasts that each evening may see.
- `fleet_replay`: a whole fleet, split into such replays and joined again.
- `decisions`, `orders`, `cash_needs`: the tables of a backtest, of a plan, and of the cash to send out.

`on_workers` and `stored_ledgers` only make it faster.
"""
