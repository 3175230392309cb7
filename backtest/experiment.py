"""What is forecast, by which models and where: all that a backtest and a plan have in common."""

import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.folds import Fold, chosen_origins, rolling_origins
from backtest.runner.cache import ForecastCache
from backtest.runner.cached import CachedForecasts
from backtest.runner.pruning import kept_within
from backtest.runner.run import run_forecasts
from backtest.runner.totals import groups_of
from backtest.runner.workers import Progress, Workers
from forecasting.base import Forecaster
from forecasting.given import GivenForecasts
from forecasting.panel import PERIOD_DAYS, Freq, Panel

_LOAD_ORIGINS = 10
_REPLAY_DAYS = 168
_GIGABYTE = 10**9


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
        """The ATMs that any model from a file lacks."""
        lacking = np.zeros(self.panel.n_atms, dtype=bool)
        for model in self.models.values():
            if isinstance(model, GivenForecasts):
                lacking |= model.lacks(cutoff)
        return tuple(compress(self.panel.atms, lacking))

    @contextmanager
    def runner(self, progress: Progress) -> Iterator["Runner"]:
        """Its forecasts can be read until the exit."""
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cashcast-")))
            cache = ForecastCache(self.cache or scratch)
            if self.cache:
                stack.enter_context(kept_within(cache.folder, self.cache_limit * _GIGABYTE))
            workers = Workers(self.jobs, self.cluster, progress, stack, scratch)
            workers.errands += [partial(import_module, name) for name in self.needed_later]
            yield Runner(self, cache, workers)


@dataclass(frozen=True, eq=False)
class Runner:
    """The cache and the workers of one run."""

    experiment: Experiment
    cache: ForecastCache
    workers: Workers

    def forecast(
        self, folds: Sequence[Fold], names: Iterable[str], scored: Collection[Fold] | None = None
    ) -> dict[str, CachedForecasts]:
        """With the models of these names. Tables of forecasts can show the `scored` folds: by default all."""
        experiment = self.experiment
        run = partial(
            run_forecasts, cache=self.cache, workers=self.workers, scored=folds if scored is None else scored,
            refit=experiment.refit, step_days=experiment.step * experiment.period_days,
            chunk_size=experiment.chunk_size,
        )  # fmt: skip
        panel = experiment.panel
        models = {name: experiment.models[name] for name in names}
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
        deposits = run(self._of_deposits, inward, apart)
        return {
            name: replace(one, deposits=deposits[name]) for name, one in run(panel, models, folds).items()
        }

    @cached_property
    def _of_deposits(self) -> Panel:
        return self.experiment.panel.of_deposits()
