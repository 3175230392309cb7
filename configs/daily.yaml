# The day-by-day replay: cashcast backtest DATA --config configs/daily.yaml --out runs/daily
models: [fleet]
policies: [fixed_cycle, schedule, reorder_point, lookahead, hindsight]
freq: D
horizon: 21        # days that a policy looks ahead
step: 1            # a new forecast every evening
windows: 168       # the last 24 weeks
gap: 0             # an evening's order arrives the next morning
holding: 0.001/week   # or 5.2%/year; charged on each day's closing balance
shortage: 0.005
# Percentages are of the fleet's mean weekly demand for one ATM before the first origin.
penalty: 0.01%
visit_cost: 0.05%
