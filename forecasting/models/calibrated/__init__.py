"""Conformal calibration of any forecaster."""

from forecasting.models.calibrated.model import Calibrated

__all__ = ["Calibrated"]
