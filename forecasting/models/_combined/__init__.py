"""Several forecasters as one: what `ensemble`, `blend`, `stacked` and `chronos` are made of."""
