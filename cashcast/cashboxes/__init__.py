"""Spare cashboxes from settings, data or a forecaster. The model itself is in `optimization.cashboxes`."""
