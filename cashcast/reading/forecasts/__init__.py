"""Forecasts made elsewhere.

In stages: `layouts` (→ a row for each ATM and date), `keys` and `columns` (what each column holds), `values`,
`periods` and `cutoffs` (which days a row is for, and when it was made), `grid` (→ forecasters), `doubts`.
"""

from cashcast.reading.forecasts.models import ForecastFile, forecast_file
from cashcast.reading.forecasts.statement import Statement

__all__ = ["ForecastFile", "Statement", "forecast_file"]
