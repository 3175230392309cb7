"""The settings as keyword arguments, for type checkers and editors.

Generated from `declarations/` by `python tests/reference_page.py`. Do not edit it.
"""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

from cashcast.config.argument_types import Data as Data
from cashcast.config.argument_types import ModelSpec, PolicySpec
from cashcast.config.argument_types import Source as Source


class ReadingKeywords(TypedDict, total=False):
    atm: str | None
    date: str | None
    amount: str | None
    where: Mapping[str, Any] | Iterable[str] | None
    sheet: str | None
    count: str | None
    censored: str | None
    foreign: str | None
    event_columns: Iterable[str] | None
    regressors: Iterable[str] | None
    deposits: str | None
    net: bool | None
    recorded_loads: str | None
    recorded_balance: str | None
    attribute_columns: Iterable[str] | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    timezone: str | None
    missing: Literal["unobserved", "zero"] | None
    attributes: Source | None
    events: Source | None
    country: str | None
    paydays: Iterable[int] | str | None
    week_start: str | int | None


class _Shared(TypedDict, total=False):
    capacity: float | None
    bundle: float | None


class ModelKeywords(_Shared, total=False):
    horizon: int | None
    gap: int | None
    refit: int | None
    min_history: int | None
    level: float | None
    paths: int | None
    seed: int | None


class CostKeywords(_Shared, total=False):
    policies: PolicySpec | Sequence[PolicySpec] | None
    margin: float | str | None
    budget: float | None
    stockout_risk: float | str | None
    fill_rate: float | str | None
    baseline: str | None
    holding: float | str | None
    penalty: float | str | None
    shortage: float | str | Iterable[float | str] | None
    visit_cost: float | str | None
    insurance: float | str | None
    breach_cost: float | str | None


class JobKeywords(ReadingKeywords, ModelKeywords, CostKeywords, total=False):
    mlflow: bool | None
    experiment: str | None
    until: str | datetime.date | None
    forecasts: Source | None
    forecast_columns: Mapping[Any, str] | str | None
    forecast_level: float | str | None
    forecast_cutoffs: int | str | Iterable[str | datetime.date] | None
    forecast_dates: Literal["day", "week_start", "week_end", "after_week", "before_week"] | None
    pending: Source | None
    models: ModelSpec | Sequence[ModelSpec] | None
    freq: Literal["D", "W"] | None
    step: int | None
    windows: int | None
    cutoffs: Iterable[str | datetime.date] | None
    history: int | None
    score_every: int | None
    levels: str | Iterable[float] | None
    total: bool | None
    total_by: str | None
    min_gap: int | None
    max_gap: int | None
    no_service: str | Iterable[str | datetime.date] | None
    min_balance: float | str | None
    refill: Literal["add", "swap"] | None
    recycling: bool | None
    bin_capacity: float | None
    denominations: str | Iterable[float] | None
    cassettes: int | str | Iterable[int] | None
    note_bundle: int | str | Iterable[int] | None
    note_mix: str | Iterable[float | str] | None
    terms_by: Mapping[str, Mapping[Any, Mapping[str, Any]]] | None
    jobs: int | None
    cluster: str | None
    chunk_size: int | None
    cache: str | PathLike | bool | None
    cache_limit: float | None


class BacktestKeywords(JobKeywords, total=False):
    out: str | PathLike | None
    overwrite: bool | None
