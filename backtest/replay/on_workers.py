"""Runs the parts of a replay on the workers, wherever their policy allows. No result depends on where."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from backtest.replay.fleet_records import FleetRecords
from backtest.replay.replay import Replay
from backtest.runner.cached import CachedForecasts
from backtest.runner.workers import Task, Workers
from optimization.policy import is_separable

Answer = TypeVar("Answer")


def run_parts(
    function: Callable[[Replay], Answer],
    parts: Sequence[Replay],
    workers: Workers,
    stage: str,
    when_done: Callable[[int, Answer], None] = lambda number, answer: None,
) -> list[Answer]:
    """`function(part)` for each. `when_done` gets each part's number and answer as soon as it has one."""
    answers: list[Any] = [None] * len(parts)

    def keep(number: int, answer: Answer) -> None:
        answers[number] = answer
        when_done(number, answer)

    sent = [number for number, part in enumerate(parts) if is_separable(part.policy)]
    if sent:
        pool = workers.for_one_task() if len(sent) == 1 else workers
        policies = {id(parts[number].policy): parts[number].policy for number in sent}
        pool.require_importable(list(policies.values()))
        tasks = [_task(function, parts[number], pool, partial(keep, number)) for number in sent]
        pool.run(tasks, stage, total=sum(task.size for task in tasks))

    # These may rehearse, which takes the workers itself.
    kept_here = [number for number, part in enumerate(parts) if not is_separable(part.policy)]
    for done, number in enumerate(kept_here):
        workers.progress(stage, done, len(kept_here))
        # A copy, so that the data and the paths that it reads are let go once it is done.
        keep(number, function(replace(parts[number])))
    return answers


def _task(function: Callable, part: Replay, workers: Workers, then: Callable[[Any], None]) -> Task:
    def arguments() -> tuple:
        forecasts = part.forecasts
        if not workers.share_files and isinstance(forecasts, CachedForecasts):
            forecasts = forecasts.carried(part.rows)
        # The fleet's data travels apart, since each worker needs it only once.
        light = replace(part, forecasts=forecasts, records=None)  # type: ignore[arg-type]
        return function, light, workers.share(part.records)

    return Task(_on_the_worker, arguments, then, size=len(part.rows))


def _on_the_worker(function: Callable, light: Replay, records: FleetRecords) -> object:
    return function(replace(light, records=records))
