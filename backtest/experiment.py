"""What is forecast, by which models and where: all that a backtest and a plan have in common."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path

import pandas as pd

from backtest.folds import Fold, chosen_origins, rolling_origins
from backtest.runner.cache import ForecastCache
from backtest.runner.run import CachedForecasts, Progress, run_forecasts
from backtest.runner.totals import groups_of
from forecasting.base import Forecaster
from forecasting.given import GivenForecasts
from forecasting.panel import PERIOD_DAYS, Freq, Panel

# Forecasts these folds with the models of these names.
Runner = Callable[[Sequence[Fold], Iterable[str]], dict[str, CachedForecasts]]
_LOAD_ORIGINS, _REPLAY_DAYS = 10, 168


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each field is the setting of the same name. Without a `cache`, no forecast outlasts the run."""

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
    cache: Path | None = None
    jobs: int = 1
    cluster: str | None = None
    chunk_size: int | None = None

    def __post_init__(self) -> None:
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
        path_days = evenings and (self.gap + self.horizon) * self.period_days + evenings - 1
        given = [model.lacks(cutoff) for model in self.models.values() if isinstance(model, GivenForecasts)]
        not_given = tuple(compress(self.panel.atms, map(any, zip(*given, strict=True))))
        return Fold(
            cutoff, self.freq, self.horizon, self.gap, self.level, self.paths, self.seed, history, path_days,
            self.total_by, self.min_history, tuple(self.levels), not_given,
        )  # fmt: skip

    @contextmanager
    def runner(self, progress: Progress) -> Iterator[Runner]:
        """Its forecasts can be read until the exit."""
        with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
            yield partial(self._run, cache=ForecastCache(self.cache or Path(scratch)), progress=progress)

    def _run(
        self, folds: Sequence[Fold], names: Iterable[str], cache: ForecastCache, progress: Progress
    ) -> dict[str, CachedForecasts]:
        run = partial(
            run_forecasts, cache=cache, refit=self.refit, step_days=self.step * self.period_days,
            jobs=self.jobs, cluster=self.cluster, chunk_size=self.chunk_size, progress=progress,
        )  # fmt: skip
        panel, models = self.panel, {name: self.models[name] for name in names}
        if panel.deposits is None:
            return run(panel, models, folds)
        from forecasting.models._net import NetSide
        from forecasting.models.fleet import Fleet

        # A file of forecasts has none of deposits.
        inward = {name: Fleet() if isinstance(one, GivenForecasts) else one for name, one in models.items()}
        if panel.net:
            models = {name: NetSide(one, 1) if one is inward[name] else one for name, one in models.items()}
            inward = {name: NetSide(one, -1) for name, one in inward.items()}
        # With the same random numbers, cash in would rise and fall with cash out.
        apart = [replace(fold, seed=fold.seed + (not panel.net)) for fold in folds]
        deposits = run(panel.of_deposits(), inward, apart)
        return {
            name: replace(one, deposits=deposits[name]) for name, one in run(panel, models, folds).items()
        }
