"""What a user says about a table of forecasts, and what the job wants of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Statement:
    """Whatever is stated wins over what the table suggests.

    Args:
        columns, level, cutoffs, dates: the settings `forecast_columns`, `forecast_level`, and so on.
        job_level: the setting `level`, if it was given.
        job_cutoffs: the setting `cutoffs`. They stand in where the table has none.
        today: the data's last day, in a plan or a forecast. None in a backtest.
        in_step: whether all ATMs must be served at once, as in a plan or a replay.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    level: float | str | None = None
    cutoffs: int | Sequence[str] | None = None
    dates: str | None = None
    job_level: float | None = None
    job_cutoffs: Sequence[str] | None = None
    today: pd.Timestamp | None = None
    in_step: bool = False
