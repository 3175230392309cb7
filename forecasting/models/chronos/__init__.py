"""Amazon's pretrained Chronos models, which forecast with no training on the fleet."""

from forecasting.models.chronos.model import Chronos

__all__ = ["Chronos"]
