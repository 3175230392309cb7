"""The cache and the workers of one run."""

import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path

from backtest.experiment import Experiment
from backtest.folds import Fold
from backtest.runner.cache import ForecastCache
from backtest.runner.cached import CachedForecasts
from backtest.runner.chains import ChainPlanner
from backtest.runner.pruning import kept_within
from backtest.runner.tasks import run_chains
from backtest.runner.workers import Progress, Workers
from forecasting.base import Forecaster
from forecasting.deposits import model_of_deposits, model_of_withdrawals
from forecasting.panel import Panel

_GIGABYTE = 10**9


@contextmanager
def runner_for(experiment: Experiment, progress: Progress) -> Iterator["Runner"]:
    """Its forecasts can be read until the exit."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cashcast-")))
        cache = ForecastCache(experiment.cache or scratch)
        if experiment.cache:
            stack.enter_context(kept_within(cache.folder, experiment.cache_limit * _GIGABYTE))
        workers = Workers(experiment.jobs, experiment.cluster, progress, stack, scratch)
        workers.errands += [partial(import_module, name) for name in experiment.needed_later]
        yield Runner(experiment, cache, workers)


@dataclass(frozen=True, eq=False)
class Runner:
    experiment: Experiment
    cache: ForecastCache
    workers: Workers

    def forecast(
        self, folds: Sequence[Fold], names: Iterable[str], scored: Collection[Fold] | None = None
    ) -> dict[str, CachedForecasts]:
        """With the models of these names. Tables of forecasts can show the `scored` folds: by default all."""
        panel = self.experiment.panel
        models = {name: self.experiment.models[name] for name in names}
        scored = folds if scored is None else scored
        if panel.deposits is None:
            return self._forecast(panel, models, folds, scored)

        # With the same random numbers, cash in would rise and fall with cash out. But the two sides of net
        # demand must come from the same paths.
        inward_folds = folds if panel.net else [replace(fold, seed=fold.seed + 1) for fold in folds]
        inward = {name: model_of_deposits(model, panel) for name, model in models.items()}
        outward = {name: model_of_withdrawals(model, panel) for name, model in models.items()}
        deposits = self._forecast(self._panel_of_deposits, inward, inward_folds, scored)
        withdrawals = self._forecast(panel, outward, folds, scored)
        return {name: replace(withdrawals[name], deposits=deposits[name]) for name in models}

    def _forecast(
        self, panel: Panel, models: Mapping[str, Forecaster], folds: Sequence[Fold], scored: Collection[Fold]
    ) -> dict[str, CachedForecasts]:
        """Makes the forecasts that the cache lacks. The split into tasks never changes a result."""
        planner = ChainPlanner(self.experiment, panel, folds, scored, self.cache)
        plans = {name: planner.plan(model) for name, model in models.items()}
        run_chains([chain for plan in plans.values() for chain in plan.to_run], self.cache, self.workers)
        return {name: plan.forecasts for name, plan in plans.items()}

    @cached_property
    def _panel_of_deposits(self) -> Panel:
        return self.experiment.panel.of_deposits()
