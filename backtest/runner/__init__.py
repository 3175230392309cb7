"""Making forecasts at many origins, once each and on any number of workers. In the order to read them:

- `runner`: the way in.
- `chains`: which fits and updates are needed, given what the `cache` holds.
- `tasks`, then `work`: those as tasks for the `workers`, and what a worker does.
- `fold_forecast`: what is kept of a forecast. `cached` reads it back.
"""
