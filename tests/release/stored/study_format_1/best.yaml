data: <Panel passed in Python>
models:
- name: compound_poisson (tuned)
  model: compound_poisson
  params:
    source: null
    overdispersed: true
    window: 84
policies:
- name: expected_cost
  policy: expected_cost
  params:
    budget: null
freq: W
horizon: 2
gap: 0
min_history: 63
level: 95.0
paths: 100
seed: 0
holding: 0.001
penalty: 0.01%
shortage:
- 0.005
