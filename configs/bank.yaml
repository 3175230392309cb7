# A bank's own terms, after the brief that Banco de Crédito del Perú set in public in 2024.
# cashcast backtest --config configs/bank.yaml --out runs/bank
data: synthetic_bank   # made-up ATMs and a made-up practice; name your own export instead
country: GB-ENG
amount: demand
net: true              # demand is withdrawals less deposits, which are paid out again
recorded_loads: load
recorded_balance: closing

terms_by:
  type:                # a column of the export, or of an attributes file
    A: {no_service: [wed, thu, sat, sun], capacity: 1000000, insurance: 0.1%}
    B: {no_service: [tue, fri, sat, sun], capacity: 1300000, insurance: 0.15%}
min_balance: 20%       # of capacity
gap: 1                 # orders are placed during the day before, when its close is not yet known
visit_cost: 0          # the carrier's fee is all in `insurance`, a share of the load

# The brief gives none of these.
holding: 5%/year
penalty: 100
shortage: 0.5%
denominations: [20, 50, 100, 200]
note_mix: [3, 3, 3, 1]
note_bundle: 100

models: [fleet]
policies: [lookahead, reorder_point, fixed_cycle, hindsight]
windows: 168
