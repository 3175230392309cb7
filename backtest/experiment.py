"""What is forecast, by which models and where: all that a backtest and a plan have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.folds import Fold, chosen_origins, rolling_origins
from backtest.runner.totals import groups_of
from forecasting.base import Forecaster
from forecasting.panel import PERIOD_DAYS, Freq, Panel

# The usual length of a backtest of loads, and of a replay.
_LOAD_ORIGINS = 10
_REPLAY_DAYS = 168


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each field is the setting of the same name. Without a `cache`, no forecast outlasts the run.

    The modules `needed_later` are imported while this process waits for workers.
    """

    panel: Panel
    models: Mapping[str, Forecaster]
    freq: Freq = "W"
    horizon: int = 4
    step: int = 4
    windows: int | None = None
    cutoffs: Sequence[str] = ()
    gap: int = 0
    level: float = 95
    levels: Sequence[float] = ()
    paths: int = 1000
    seed: int = 0
    history: int | None = None
    refit: int | None = None
    min_history: int = 1
    total: bool = False
    total_by: str | None = None
    no_service: Sequence[str] = ()
    score_every: int | None = None
    cache: Path | None = None
    cache_limit: float = 5
    jobs: int = 1
    cluster: str | None = None
    chunk_size: int | None = None
    needed_later: Sequence[str] = ()

    def __post_init__(self) -> None:
        # Refuses an unknown attribute before the long work.
        groups_of(self.panel, self.total_by)

    @property
    def period_days(self) -> int:
        return PERIOD_DAYS[self.freq]

    @property
    def has_totals(self) -> bool:
        """Whether totals were asked for."""
        return self.total or self.total_by is not None

    def origins(self, replay: bool, multiple: int = 1) -> list[pd.Timestamp]:
        """Loads are judged on a whole horizon from each origin, and a replay on the days until the next.

        Without `windows`, there are up to `multiple` times the usual number.
        """
        if self.cutoffs:
            return chosen_origins(self.panel, self.freq, 0 if replay else self.gap, self.cutoffs)
        span = self.step if replay else self.gap + self.horizon
        most = max(_REPLAY_DAYS // (self.step * self.period_days), 1) if replay else _LOAD_ORIGINS
        return rolling_origins(
            self.panel, self.freq, span, self.step, self.windows, multiple * most, self.min_history
        )

    def fold(self, cutoff: pd.Timestamp, evenings: int = 0) -> Fold:
        """With `evenings`, it keeps the daily paths that so many evenings of a replay need."""
        history = self.history and self.history * self.period_days
        path_days = (self.gap + self.horizon) * self.period_days + evenings - 1 if evenings else 0
        return Fold(
            cutoff=cutoff,
            freq=self.freq,
            horizon=self.horizon,
            gap=self.gap,
            level=self.level,
            n_paths=self.paths,
            seed=self.seed,
            history_days=history,
            path_days=path_days,
            total_by=self.total_by,
            min_history=self.min_history,
            levels=tuple(self.levels),
            not_given=self._not_given(cutoff),
        )

    def _not_given(self, cutoff: pd.Timestamp) -> tuple[str, ...]:
        """The ATMs that any model lacks, as a file of forecasts may."""
        lacking = np.zeros(self.panel.n_atms, dtype=bool)
        for model in self.models.values():
            lacking |= model.lacks(cutoff)
        return tuple(compress(self.panel.atms, lacking))
