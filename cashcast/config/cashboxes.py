"""The settings of `cashcast cashboxes`."""

from typing import Any

from pydantic import NonNegativeInt, PositiveInt

from cashcast.config.checks import Text
from cashcast.config.rates import DailyRate
from cashcast.config.settings import RecordingSettings


class CashboxesConfig(RecordingSettings):
    """docs/cashboxes.md describes each key."""

    data: Text | None = None
    dist: str | None = None
    mean: float | None = None
    sd: float | None = None
    initial: float
    box: float
    idle_cost: DailyRate
    lost_cost: float
    swap_cost: float
    foreign_share: float | None = None
    give_up: float = 0.0
    max_risk: float | None = None
    history: PositiveInt | None = None
    branch: Text | None = None
    model: Any = None
    horizon: PositiveInt | None = None
    seed: NonNegativeInt = 0
