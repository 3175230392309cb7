"""Emergency orders from settings, data or a forecaster. The model itself is in `optimization.emergency`."""
