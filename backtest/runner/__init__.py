"""Making forecasts at many origins, once each and on any number of workers. In the order to read them:

- `runner`: the way in.
- `routes`: on which dates a model is fitted and updated. `chains`: which of those are needed, given what
  the `cache` holds.
- `steps`: one fit or update, and how routes share them.
- `tasks`, then `work`: those as tasks for the `workers`, and what a worker does.
- `fold_forecast`: what is kept of a forecast. `cached` reads it back.
"""
