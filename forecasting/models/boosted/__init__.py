"""Boosted trees, or any other regressor, over the whole fleet."""

from forecasting.models.boosted.model import Boosted

__all__ = ["Boosted"]
