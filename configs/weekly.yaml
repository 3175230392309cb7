# Weekly loads, with the dissatisfaction rates of Ekinci et al. (2019):
#   cashcast backtest DATA --config configs/weekly.yaml --out runs/weekly
models: [fleet, seasonal_naive, ets, cluster_regression]
policies: [expected_cost, robust, upper_bound]
freq: W
horizon: 4
step: 4
windows: 10
holding: 0.001/week   # or 5.2%/year
penalty: 0.01%     # of the fleet's mean weekly demand for one ATM; a plain number is money
shortage: [0.005, 0.006, 0.007, 0.008, 0.009, 0.01]
