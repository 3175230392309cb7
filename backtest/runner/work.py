"""What a worker does: it moves one model through a few origins."""

import io
import pickle
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.runner.cache import ForecastCache
from backtest.runner.fold_forecast import FoldForecast, forecast_fold, join
from backtest.runner.steps import Fits, FitStep, fits_after, fits_before, moved, still_needed
from forecasting.base import Failed, Forecaster
from forecasting.panel import Panel
from forecasting.threads import one_thread


class Done(NamedTuple):
    key: str
    arrays: FoldForecast
    raised: bool


class _Known:
    """What was known at each origin. A model is packed without it, since every worker has the panel."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self._cuts: dict[tuple[pd.Timestamp, int | None], Panel] = {}

    def until(self, cutoff: pd.Timestamp, days: int | None) -> Panel:
        if (cutoff, days) not in self._cuts:
            self._cuts[cutoff, days] = self.panel.until(cutoff, days)
        return self._cuts[cutoff, days]

    def pack(self, fits: Fits) -> bytes:
        names = {id(cut): name for name, cut in self._cuts.items()}
        packed = io.BytesIO()

        class Packer(pickle.Pickler):
            def persistent_id(self, value: object) -> object:
                return names.get(id(value))

        Packer(packed).dump(fits)
        return packed.getvalue()

    def unpack(self, packed: bytes | None) -> Fits:
        until = self.until

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, name: tuple) -> Panel:
                return until(*name)

        return {} if packed is None else Unpacker(io.BytesIO(packed)).load()


class Stopwatch:
    """Counts a model's time, so that each stored forecast holds the seconds spent since the one before."""

    def __init__(self, already_spent: float = 0) -> None:
        self._started = time.perf_counter() - already_spent

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started


class Advanced(NamedTuple):
    """`done` are the forecasts that could not be stored. No forecast holds the `seconds` yet."""

    fits: Fits
    done: list[Done]
    seconds: float


class Learnt(NamedTuple):
    """`packed` are the fits. If the model raised, `forecast_sections` says why."""

    packed: bytes
    seconds: float


def advance(
    model: Forecaster,
    fits: Fits,
    panel: Panel,
    steps: list[FitStep],
    cache: ForecastCache | None,
    already_spent: float,
) -> Advanced:
    """Takes these steps, from the `fits` that the steps before have left.

    Forecasts go straight to the `cache`. Without one, they are returned.
    """
    done: list[Done] = []
    stopwatch = Stopwatch(already_spent)
    with one_thread():
        for step in steps:
            fitted, found, raised = _attempt(model, fits, panel, step)
            fits = still_needed(fits | {step.fold.cutoff: fitted}, step)
            if not step.wanted:
                continue
            seconds_each = np.array([stopwatch.seconds / len(found)])
            for key, arrays in zip(step.wanted, found, strict=True):
                finished = Done(key, arrays | {"seconds": seconds_each}, raised)
                if cache:
                    cache.write(*finished)
                else:
                    done.append(finished)
            stopwatch = Stopwatch()
    return Advanced(fits, done, stopwatch.seconds)


def learn(model: Forecaster, packed: bytes | None, panel: Panel, steps: list[FitStep]) -> Learnt:
    """Moves a model with sections through these steps."""
    known = _Known(panel)
    fits = known.unpack(packed)
    stopwatch = Stopwatch()
    with one_thread():
        fits = fits_after(model, fits, steps, known.until)
    seconds = stopwatch.seconds
    return Learnt(known.pack(fits), seconds)


def forecast_sections(
    model: Forecaster, learnt: Learnt, panel: Panel, steps: list[FitStep], cache: ForecastCache | None
) -> list[Done]:
    """As `advance`, from what `learn` gave for the first step."""
    fits = _Known(panel).unpack(learnt.packed)
    return advance(model, fits, panel, steps, cache, learnt.seconds).done


class _Attempt(NamedTuple):
    """The model at a step, or None if it did not get there, and the wanted forecasts."""

    fitted: Forecaster | None
    found: list[FoldForecast]
    raised: bool


def _attempt(model: Forecaster, fits: Fits, panel: Panel, step: FitStep) -> _Attempt:
    """If the model raises, the forecasts fall back."""
    can_split = not model.pooled and panel.n_atms > 1
    raised_on_the_way = bool(step.route) and fits.get(step.route[-1]) is None
    if can_split and raised_on_the_way:
        return _Attempt(None, _atm_by_atm(model, panel, step), raised=True)

    fitted = None
    try:
        fitted = moved(model, fits, step, panel.until)
        found = _forecasts(fitted, panel, step)
        if step.with_tables and fitted.pooled and found:
            for name, table in fitted.tables().items():
                found[0][f"table_{name}"] = np.frombuffer(table.to_parquet(index=False), dtype=np.uint8)
        return _Attempt(fitted, found, raised=False)
    except MemoryError:
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]

    if can_split:
        return _Attempt(fitted, _atm_by_atm(model, panel, step), raised=True)
    known = panel.until(step.fold.cutoff, step.fold.history_days)
    return _Attempt(fitted, _forecasts(Failed(reason).fit(known, step.fold.freq), panel, step), raised=True)


def _atm_by_atm(model: Forecaster, panel: Panel, step: FitStep) -> list[FoldForecast]:
    """One ATM's failure must not change the forecasts of those that happen to share its chunk."""
    if not step.wanted:
        return []
    step = replace(step, kept=frozenset())
    by_atm = []
    for row in range(panel.n_atms):
        alone = panel.take([row])
        by_atm.append(_attempt(model, fits_before(model, step, alone.until), alone, step).found)
    return [join(list(pieces)) for pieces in zip(*by_atm, strict=True)]


def _forecasts(fitted: Forecaster, panel: Panel, step: FitStep) -> list[FoldForecast]:
    if not step.wanted:
        return []
    return list(forecast_fold(fitted, step.fold, panel, step.wanted.values(), step.scored))
