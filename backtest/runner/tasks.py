"""Turns chains of fits into tasks for the workers. Each task, once finished, gives those that waited for it.

Most models go through their chain step by step. A model with a `section_size` first learns what the fleet
shares, once for each week, and its sections are then forecast side by side.
"""

import math
from dataclasses import replace

import numpy as np

from backtest.runner.cache import ForecastCache
from backtest.runner.chains import Chain
from backtest.runner.steps import Fits, FitStep
from backtest.runner.work import Advanced, Done, Learnt, advance, forecast_sections, learn
from backtest.runner.workers import Task, Workers
from forecasting.base import Forecaster

_ATM_ORIGINS_IN_A_TASK = 2000
# Sections that share a task share the work on the fleet's sample too, but their results must fit in memory.
_SECTIONS_IN_A_TASK = 10
_SECTIONS_SENT_BACK = 4


def run_chains(chains: list[Chain], cache: ForecastCache, workers: Workers) -> None:
    """Afterwards, the cache holds every entry that the chains' steps want."""
    if not chains:
        return
    # Long chains first, so that no worker is left alone with one at the end.
    chains = sorted(chains, key=lambda chain: -_work(chain, chain.steps))
    weeks = [_weeks(chain) for chain in chains]
    is_one_task = len(chains) == 1 and len(weeks[0]) <= 1 and len(chains[0].steps[-1].wanted) == 1
    if is_one_task:
        workers = workers.for_one_task()
    one_of_each_class = {type(chain.model): chain.model for chain in chains}
    workers.require_importable(list(one_of_each_class.values()))

    maker = _TaskMaker(cache, workers, n_chains=len(chains), n_weeks=sum(map(len, weeks)))
    tasks = [
        maker.learning(chain, own_weeks) if own_weeks else maker.advancing(chain, fits={})
        for chain, own_weeks in zip(chains, weeks, strict=True)
    ]
    workers.run(tasks, "Forecasting", total=sum(_work(chain, chain.steps) for chain in chains))


def _has_sections(model: Forecaster) -> bool:
    return model.pooled and model.section_size is not None


def _weeks(chain: Chain) -> list[range]:
    """For each week from the fit that wants a forecast, the positions of its steps up to the last such.

    Empty for a model without sections.
    """
    if not _has_sections(chain.model):
        return []
    fit_day = chain.steps[0].fold.cutoff
    week_of = [(step.fold.cutoff - fit_day).days // 7 for step in chain.steps]
    last_wanted = {week_of[position]: position for position, step in enumerate(chain.steps) if step.wanted}
    return [range(week_of.index(week), last + 1) for week, last in last_wanted.items()]


def _work(chain: Chain, steps: list[FitStep]) -> int:
    """In ATMs × origins. A model with sections does next to nothing at a step that is not wanted."""
    if not _has_sections(chain.model):
        return chain.panel.n_atms * len(steps)
    everyone = range(chain.panel.n_atms)
    return sum(len(everyone[atms]) for step in steps for atms in step.wanted.values())


class _TaskMaker:
    def __init__(self, cache: ForecastCache, workers: Workers, n_chains: int, n_weeks: int) -> None:
        self._cache = cache
        self._workers = workers
        # A worker that sees our files stores its forecasts itself. Others send them back.
        self._workers_cache = cache if workers.share_files else None
        self._tasks_a_week = math.ceil(workers.count / max(n_weeks, 1))
        # A chain's last week is split further, so that the workers finish together.
        self._tasks_in_last_week = max(self._tasks_a_week, workers.count // n_chains)

    def advancing(self, chain: Chain, fits: Fits, seconds: float = 0) -> Task:
        """The chain's next few steps, from the `fits` that those before have left."""
        n_steps = max(1, _ATM_ORIGINS_IN_A_TASK // chain.panel.n_atms) if self._workers.remote else 1
        steps = chain.steps[:n_steps]
        rest = replace(chain, steps=chain.steps[n_steps:])

        def arguments() -> tuple:
            return chain.model, fits, chain.panel, steps, self._workers_cache, seconds

        def then(advanced: Advanced) -> list[Task]:
            self._store(advanced.done)
            return [self.advancing(rest, advanced.fits, advanced.seconds)] if rest.steps else []

        return Task(advance, arguments, then, _work(chain, steps))

    def learning(self, chain: Chain, weeks: list[range], packed: bytes | None = None, start: int = 0) -> Task:
        """Moves the `packed` fits from the step `start` to the first step of the next of the `weeks`."""
        week, *later_weeks = weeks

        def arguments() -> tuple:
            return chain.model, packed, self._workers.share(chain.panel), chain.steps[start : week.start + 1]

        def then(learnt: Learnt) -> list[Task]:
            steps = chain.steps[week.start : week.stop]
            if not later_weeks:
                return self._sections(chain, learnt, steps, self._tasks_in_last_week)
            next_week = self.learning(chain, later_weeks, learnt.packed, start=week.start + 1)
            return [next_week, *self._sections(chain, learnt, steps, self._tasks_a_week)]

        return Task(learn, arguments, then, size=0)

    def _sections(self, chain: Chain, learnt: Learnt, steps: list[FitStep], least_tasks: int) -> list[Task]:
        """One week's forecasts, a few sections to a task."""
        first_atms = np.unique([atms.start for step in steps for atms in step.wanted.values()])
        most_sections = _SECTIONS_IN_A_TASK if self._workers_cache else _SECTIONS_SENT_BACK
        n_tasks = max(least_tasks, math.ceil(len(first_atms) / most_sections))
        n_tasks = min(n_tasks, len(first_atms))
        # The tasks share the time that the learning took.
        share = learnt._replace(seconds=learnt.seconds / n_tasks)

        def task(own_first_atms: np.ndarray) -> Task:
            own_steps = [_only_sections(step, own_first_atms) for step in steps]

            def arguments() -> tuple:
                return chain.model, share, self._workers.share(chain.panel), own_steps, self._workers_cache

            return Task(forecast_sections, arguments, self._store, _work(chain, own_steps))

        return [task(own) for own in np.array_split(first_atms, n_tasks)]

    def _store(self, sent_back: list[Done]) -> None:
        for done in sent_back:
            self._cache.write(done.key, done.arrays, done.raised)


def _only_sections(step: FitStep, first_atms: np.ndarray) -> FitStep:
    return replace(step, wanted={key: atms for key, atms in step.wanted.items() if atms.start in first_atms})
