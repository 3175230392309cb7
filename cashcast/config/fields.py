"""The settings as fields of pydantic models.

Generated from `declarations/` by `python tests/reference_page.py`. Do not edit it.
"""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from cashcast.config.checks import (
    CashOrShare,
    CassetteSizes,
    ColumnRoles,
    Day,
    Days,
    DaysOfMonth,
    DaysOrStep,
    Denominations,
    Frequency,
    Horizon,
    LeadTime,
    Level,
    LevelOrNone,
    Levels,
    Money,
    NonNegativeShare,
    NoteBundles,
    NoteMix,
    PathCount,
    ProcessCount,
    Refill,
    SharesToTry,
    Specs,
    Text,
    Texts,
)
from cashcast.config.loading import ConfigModel
from cashcast.config.rates import Rate, Share


class ReadingFields(ConfigModel):
    atm: Text | None = None
    date: Text | None = None
    amount: Text | None = None
    where: dict[Text, Text] | list[str] | str | None = None
    sheet: Text | None = None
    count: Text | None = None
    censored: Text | None = None
    foreign: Text | None = None
    event_columns: Texts | None = None
    regressors: Texts | None = None
    deposits: Text | None = None
    net: bool | None = None
    recorded_loads: Text | None = None
    recorded_balance: Text | None = None
    attribute_columns: Texts | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    missing: Literal["unobserved", "zero"] | None = None
    attributes: Any = None
    events: Any = None
    country: str | None = None
    paydays: DaysOfMonth | None = None
    week_start: int | str | None = None


class RecordingFields(ConfigModel):
    out: Path | None = None
    overwrite: bool = False
    mlflow: bool = True
    experiment: Text | None = None


class JobFields(ConfigModel):
    data: Any = None
    until: Day | None = None
    forecasts: Any = None
    forecast_columns: ColumnRoles | None = None
    forecast_level: LevelOrNone | None = None
    forecast_cutoffs: DaysOrStep | None = None
    forecast_dates: Literal["day", "week_start", "week_end", "after_week", "before_week"] | None = None
    balances: Any = None
    pending: Any = None
    models: Specs | None = None
    policies: Specs | None = None
    margin: NonNegativeShare | None = None
    budget: PositiveFloat | None = None
    stockout_risk: Share | None = None
    fill_rate: Share | None = None
    baseline: str | None = None
    freq: Frequency | None = None
    horizon: Horizon | None = None
    step: PositiveInt | None = None
    windows: PositiveInt | None = None
    cutoffs: Days | None = None
    gap: LeadTime = 0
    history: PositiveInt | None = None
    refit: PositiveInt | None = None
    score_every: PositiveInt | None = None
    min_history: PositiveInt | None = None
    level: Level = 95.0
    levels: Levels | None = None
    paths: PathCount | None = None
    seed: NonNegativeInt = 0
    total: bool | None = None
    total_by: Text | None = None
    holding: Rate | None = None
    penalty: Money = "0.01%"
    shortage: SharesToTry = Field(default=[0.005])
    visit_cost: Money | None = None
    insurance: NonNegativeShare | None = None
    capacity: PositiveFloat | None = None
    bundle: PositiveFloat | None = None
    min_gap: PositiveInt | None = None
    max_gap: PositiveInt | None = None
    no_service: Texts | None = None
    min_balance: CashOrShare | None = None
    breach_cost: Money | None = None
    refill: Refill | None = None
    recycling: bool | None = None
    bin_capacity: PositiveFloat | None = None
    denominations: Denominations | None = None
    cassettes: CassetteSizes | None = None
    note_bundle: NoteBundles | None = None
    note_mix: NoteMix | None = None
    terms_by: dict[Text, dict[Text, dict[Text, Any]]] | None = None
    jobs: ProcessCount = 1
    cluster: str | None = None
    chunk_size: PositiveInt | None = None
    cache: Path | bool | None = None
    cache_limit: PositiveFloat | None = None
