"""The detrended cluster regression of Ekinci, Serban and Duman (2019)."""

from forecasting.models.cluster_regression.model import ClusterRegression

__all__ = ["ClusterRegression"]
