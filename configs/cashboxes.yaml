# cashcast cashboxes --config configs/cashboxes.yaml
# An example of Nakamura, Nakagawa and Sandoh (1998), in millions of yen.

dist: exponential
mean: 25
# To fit each ATM of your own withdrawals, remove dist and mean, and add:
# data: withdrawals.csv
# history: 364      # optional: only the latest days
# model: fleet      # optional: use its forecast of tomorrow, in place of past days

initial: 20         # A: cash in the ATM at the start of the day
box: 20             # a: cash in one spare box
idle_cost: 0.000068 # c1: for a unit of cash in spare boxes for a day, here 2.5% a year
lost_cost: 0.003    # c2: the fee on a unit of cash drawn at another bank's ATM
swap_cost: 0.01     # c3: for each box delivered
foreign_share: 0.4  # α: other banks' share of demand; remove it to estimate it from the data
give_up: 0.6        # β: the chance that a refused customer goes to no other bank
# max_risk: 0.05    # ε: the highest acceptable chance of running out in a day
