"""The built-in policies by name. They are imported on demand, since some are compiled."""

POLICIES = {
    "mean": "optimization.loads.rules:Mean",
    "upper_bound": "optimization.loads.rules:UpperBound",
    "robust": "optimization.loads.rules:Robust",
    "expected_cost": "optimization.loads.expected_cost:ExpectedCost",
    "service_level": "optimization.loads.service_level:ServiceLevel",
    "spare_boxes": "optimization.cashboxes.policy:SpareBoxes",
    "fixed_cycle": "optimization.daily.fixed_cycle:FixedCycle",
    "schedule": "optimization.daily.replanned:Schedule",
    "reorder_point": "optimization.daily.reorder_point:ReorderPoint",
    "lookahead": "optimization.daily.lookahead.policy:Lookahead",
    "hindsight": "optimization.daily.hindsight:Hindsight",
    "recorded": "optimization.daily.recorded:Recorded",
    "emergency": "optimization.emergency.policy:Emergency",
}
