"""The settings of a backtest, a forecast or a plan. Flags, YAML keys and arguments share these names."""

import datetime
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
)

from cashcast.config.loading import ConfigModel
from cashcast.config.rates import Rate, Share
from forecasting.panel import Panel

_PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    # Arrays of NumPy and of pandas have dimensions.
    return list(value) if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0 else [value]


def _money(value: Any, base: str) -> float | str:
    if isinstance(value, str) and _PERCENTAGE.fullmatch(value):
        return value.strip()
    try:
        if 0 <= float(value) < np.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"Give an amount of zero or more, or a share of {base}")


def _day(value: Any) -> str:
    if isinstance(value, datetime.date | np.datetime64):
        value = str(value)[:10]
    try:
        return datetime.date.fromisoformat(str(value).strip()).isoformat()
    except ValueError:
        raise ValueError("Give a date as YYYY-MM-DD") from None


def _percentage(level: float) -> float:
    if not 1 < level < 100:
        raise ValueError("Give a percentage between 1 and 100, such as 95")
    return level


def _as_pairs(value: Any) -> Any:
    if not isinstance(value, str | list | tuple):
        return value
    pairs = [str(part).rpartition("=") for part in _as_list(value)]
    if not all(column.strip() and role.strip() for column, _, role in pairs):
        raise ValueError("Give COLUMN=ROLE, with commas between them, such as made_on=cutoff,ARIMA_p1=point")
    return {column.strip(): role.strip() for column, _, role in pairs}


def _level_or_none(value: Any) -> float | str:
    if str(value).lower() == "none":
        return "none"
    try:
        return _percentage(float(str(value).removesuffix("%")))
    except ValueError:
        raise ValueError("Give a percentage between 1 and 100, such as 80, or none") from None


def _days_or_step(value: Any) -> int | list[str]:
    # Longer numbers are dates, such as 20240131.
    if re.fullmatch(r"[1-9]\d{0,3}", str(value).strip()):
        return int(value)
    try:
        days = sorted({_day(day) for day in _as_list(value)})
    except ValueError:
        days = []
    if not days:
        raise ValueError("Give dates as YYYY-MM-DD, or the number of periods from one forecast to the next")
    return days


NonNegativeShare = Annotated[Share, Field(ge=0)]
Listed = BeforeValidator(_as_list)
Money = Annotated[
    float | str, BeforeValidator(lambda value: _money(value, "mean weekly demand such as 0.01%"))
]
Day = Annotated[str, BeforeValidator(_day)]
Level = Annotated[float, AfterValidator(_percentage)]
Text = Annotated[str, BeforeValidator(lambda value: value if isinstance(value, list | dict) else str(value))]


class ReadingSettings(ConfigModel):
    """The arguments of `read`."""

    atm: Text | None = None
    date: Text | None = None
    amount: Text | None = None
    where: dict[Text, Text] | list[str] | str | None = None
    sheet: Text | None = None
    count: Text | None = None
    censored: Text | None = None
    foreign: Text | None = None
    event_columns: Annotated[list[Text], Listed] | None = None
    regressors: Annotated[list[Text], Listed] | None = None
    deposits: Text | None = None
    net: bool | None = None
    recorded_loads: Text | None = None
    recorded_balance: Text | None = None
    attribute_columns: Annotated[list[Text], Listed] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    missing: Literal["unobserved", "zero"] | None = None
    attributes: Any = None
    events: Any = None
    country: str | None = None
    paydays: Annotated[list[int], Listed] | None = None
    week_start: int | str | None = None

    def reading(self) -> dict[str, Any]:
        return {name: v for name in ReadingSettings.model_fields if (v := getattr(self, name)) is not None}


class RecordingSettings(ReadingSettings):
    """Those of every job that keeps its answer in a folder and in MLflow."""

    out: Path | None = None
    overwrite: bool = False
    mlflow: bool = True
    experiment: Text | None = None

    def recorded(self) -> dict[str, Any]:
        return self.model_dump(exclude=set(RECORDING), exclude_none=True)


RECORDING = RecordingSettings.model_fields.keys() - ReadingSettings.model_fields.keys()
OF_FORECASTS = ("forecast_columns", "forecast_level", "forecast_cutoffs", "forecast_dates")


class Settings(RecordingSettings):
    """None stands for a default that depends on the job, which `resolve` fills in."""

    data: Any = None
    until: Day | None = None
    forecasts: Any = None
    forecast_columns: Annotated[dict[Text, Text], BeforeValidator(_as_pairs)] | None = None
    forecast_level: Annotated[float | str, BeforeValidator(_level_or_none)] | None = None
    forecast_cutoffs: Annotated[int | list[str], BeforeValidator(_days_or_step)] | None = None
    forecast_dates: Literal["day", "week_start", "week_end", "after_week", "before_week"] | None = None
    balances: Any = None
    pending: Any = None

    models: Annotated[list[Any], Listed, Field(min_length=1)] | None = None
    policies: Annotated[list[Any], Listed, Field(min_length=1)] | None = None
    margin: NonNegativeShare | None = None
    budget: PositiveFloat | None = None
    stockout_risk: Share | None = None
    fill_rate: Share | None = None
    baseline: str | None = None

    freq: Literal["D", "W"] | None = None
    horizon: Annotated[int, Field(ge=1, le=1000)] | None = None
    step: PositiveInt | None = None
    windows: PositiveInt | None = None
    cutoffs: Annotated[list[Day], Listed, Field(min_length=1)] | None = None
    gap: Annotated[int, Field(ge=0, le=366)] = 0
    history: PositiveInt | None = None
    refit: PositiveInt | None = None
    score_every: PositiveInt | None = None
    min_history: PositiveInt | None = None
    level: Level = 95.0
    levels: Annotated[list[Level], Listed] | None = None
    paths: Annotated[int, Field(ge=20, le=100_000)] | None = None
    seed: NonNegativeInt = 0
    total: bool | None = None
    total_by: Text | None = None

    holding: Rate | None = None
    penalty: Money = "0.01%"
    shortage: Annotated[list[NonNegativeShare], Listed] = Field(default=[0.005], min_length=1)
    visit_cost: Money | None = None
    insurance: NonNegativeShare | None = None
    capacity: PositiveFloat | None = None
    bundle: PositiveFloat | None = None
    min_gap: PositiveInt | None = None
    max_gap: PositiveInt | None = None
    no_service: Annotated[list[Text], Listed] | None = None
    min_balance: (
        Annotated[float | str, BeforeValidator(lambda value: _money(value, "capacity such as 20%"))] | None
    ) = None
    breach_cost: Money | None = None
    refill: Literal["add", "swap"] | None = None
    recycling: bool | None = None
    bin_capacity: PositiveFloat | None = None
    denominations: Annotated[list[PositiveFloat], Listed, Field(min_length=1, max_length=12)] | None = None
    cassettes: Annotated[list[NonNegativeInt], Listed] | None = None
    note_bundle: Annotated[list[PositiveInt], Listed] | None = None
    note_mix: Annotated[list[NonNegativeShare], Listed] | None = None
    terms_by: dict[Text, dict[Text, dict[Text, Any]]] | None = None

    jobs: int = 1
    cluster: str | None = None
    chunk_size: PositiveInt | None = None
    cache: Path | bool | None = None
    cache_limit: PositiveFloat | None = None

    def reading(self) -> dict[str, Any]:
        """Without a file of attributes, the types of `terms_by` are columns of the data."""
        is_read = not isinstance(self.data, Panel | None) and not (
            isinstance(self.data, str) and self.data == "synthetic"
        )
        in_data = self.terms_by and self.attributes is None and is_read
        return ({"attribute_columns": list(self.terms_by or ())} if in_data else {}) | super().reading()

    @field_validator("refill", mode="before")
    @classmethod
    def _lower_case(cls, refill: Any) -> Any:
        return refill.lower() if isinstance(refill, str) else refill

    @field_validator("freq", mode="before")
    @classmethod
    def _any_case(cls, freq: Any) -> Any:
        return freq.upper() if isinstance(freq, str) else freq

    @field_validator("jobs")
    @classmethod
    def _is_count(cls, jobs: int) -> int:
        if jobs < 1 and jobs != -1:
            raise ValueError("Give the number of processes, or -1 for one on each core")
        return jobs

    @field_validator("shortage", "levels", "cutoffs")
    @classmethod
    def _once_each(cls, values: list | None) -> list | None:
        return values and list(dict.fromkeys(values))
