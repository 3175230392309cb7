"""Costs, and the decisions that minimize them. The public names are offered by `cashcast`."""
