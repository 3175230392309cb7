# cashcast emergency configs/emergency.yaml
# The built-in example: a made-up ATM. Amounts are in one unit of money, and times in hours.

demand:
  customers: [144, 136, 144, 168, 216, 192, 120]  # expected on each day of a cycle, here Monday to Sunday
  variation: 0.3    # how far a day's expected number strays, as a coefficient of variation
  withdrawal: 80    # the mean amount; notes are Binomial(max_notes, withdrawal / (max_notes × note))
  note: 20
  max_notes: 15
  # The weights of the 24 hours from midnight.
  hourly: [3, 2, 1, 1, 1, 3, 10, 25, 45, 55, 60, 70, 85, 85, 75, 70, 75, 85, 85, 65, 45, 30, 16, 8]

# To take the demand from your own withdrawals, remove customers, variation and withdrawal above, and add:
# data: withdrawals.csv
# id: "007"
# model: fleet      # optional: use its forecast of the next four weeks, in place of the past year

capacity: 150000
holding: 0.0005     # for a unit of money in the ATM for a day

# fixed is for each order (transport), and variable for each unit of money ordered (insurance).
regular: {min_delay: 24, max_delay: 40, fixed: 20, variable: 0.0002}
emergency: {min_delay: 4, max_delay: 10, fixed: 40, variable: 0.0004}

review_hours: 48    # or several to choose from: [24, 48, 168]
first_review: 8     # 08:00 on the first day
service: 0.9995     # the least share of customers who get their cash
days: 182           # in one replication
