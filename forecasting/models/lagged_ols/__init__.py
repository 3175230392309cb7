"""The regression on lagged history of Broda and others (2014), section 2.2."""

from forecasting.models.lagged_ols.model import LaggedOLS

__all__ = ["LaggedOLS"]
