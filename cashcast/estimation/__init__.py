"""The inputs of the emergency and cashbox models, estimated from a panel or a forecaster."""

from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.panel import Panel


def fitted_panel(forecaster: Forecaster) -> Panel:
    if not hasattr(forecaster, "panel_"):
        raise InputError("Give a panel from cashcast.read, or a forecaster on which fit(panel) was called.")
    return forecaster.panel_
