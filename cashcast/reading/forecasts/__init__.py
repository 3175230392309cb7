"""Forecasts made elsewhere: a table's columns → its dates, checked against the data → forecasters."""

from cashcast.reading.forecasts.models import ForecastFile, forecast_file

__all__ = ["ForecastFile", "forecast_file"]
