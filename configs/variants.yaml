# Variants of models and policies in one run, each a child run in MLflow:
#   cashcast backtest DATA --config configs/variants.yaml --out runs/variants
models:
  - seasonal_naive
  - model: cluster_regression
    grid: {detrend: [true, false]}
  - name: ekinci_as_published
    model: cluster_regression
    params: {estimator: trimmed, weeks: 8, pooling: fleet}
  - name: calibrated_poisson
    model: calibrated
    params:
      model: {model: compound_poisson, params: {overdispersed: true}}
  - name: huber
    model: lagged_ols
    params:
      regressor: {import: sklearn.linear_model.HuberRegressor, params: {epsilon: 1.5, max_iter: 500}}
policies:
  - expected_cost
  - policy: mean
    grid: {margin: [0.1, 0.3]}
