"""The pooled forecaster: a level for each ATM, times calendar effects that the fleet shares."""

from forecasting.models.fleet.model import Fleet

__all__ = ["Fleet"]
