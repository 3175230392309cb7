# cashcast tune withdrawals.csv --config configs/tune.yaml --trials 40 --out runs/tuned
# A backtest of this file runs the defaults, and ignores each `search`.
models:
  - model: lagged_ols
    search:
      ridge: {low: 0.1, high: 1000, log: true}
      l4: [0, 1]
  - model: compound_poisson
    search:
      overdispersed: [false, true]
      window: {low: 28, high: 364}
policies:
  - expected_cost
  - policy: mean
    search:
      margin: {low: 0, high: 0.6}
holding: 5.2%/year
