"""What a worker does: it moves one model through a few origins."""

import io
import pickle
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.folds import Fold
from backtest.runner.cache import ForecastCache
from backtest.runner.fold_forecast import FoldForecast, forecast_fold, join
from forecasting.base import Failed, Forecaster
from forecasting.panel import Panel
from forecasting.threads import one_thread


@dataclass(frozen=True)
class FitStep:
    """One origin, and by key the slices of ATMs `wanted` there. With none, later steps build on its fit."""

    fold: Fold
    wanted: Mapping[str, slice]
    scored: bool
    with_tables: bool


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

    def pack(self, fitted: Forecaster) -> bytes:
        names = {id(cut): name for name, cut in self._cuts.items()}
        packed = io.BytesIO()

        class Packer(pickle.Pickler):
            def persistent_id(self, value: object) -> object:
                return names.get(id(value))

        Packer(packed).dump(fitted)
        return packed.getvalue()

    def unpack(self, packed: bytes | None) -> Forecaster | None:
        until = self.until

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, name: tuple) -> Panel:
                return until(*name)

        return None if packed is None else Unpacker(io.BytesIO(packed)).load()


class Stopwatch:
    """Counts a model's time, so that each stored forecast holds the seconds spent since the one before."""

    def __init__(self, already_spent: float = 0) -> None:
        self._started = time.perf_counter() - already_spent

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started


class Advanced(NamedTuple):
    """`done` are the forecasts that could not be stored. No forecast holds the `seconds` yet."""

    fitted: Forecaster | None
    done: list[Done]
    seconds: float


class Learnt(NamedTuple):
    """`packed` is None if the model raised: `forecast_sections` then says why."""

    packed: bytes | None
    seconds: float


def advance(
    model: Forecaster,
    fitted: Forecaster | None,
    panel: Panel,
    steps: list[FitStep],
    cache: ForecastCache | None,
    already_spent: float,
) -> Advanced:
    """Fits at the first step unless `fitted` is given, and updates at the others.

    Forecasts go straight to the `cache`. Without one, they are returned.
    """
    done: list[Done] = []
    stopwatch = Stopwatch(already_spent)
    with one_thread():
        for step in steps:
            known = panel.until(step.fold.cutoff, step.fold.history_days)
            fitted, found = _attempt(model, fitted, panel, known, step)
            if not step.wanted:
                continue
            seconds_each = np.array([stopwatch.seconds / len(found)])
            for key, arrays in zip(step.wanted, found, strict=True):
                finished = Done(key, arrays | {"seconds": seconds_each}, raised=fitted is None)
                if cache:
                    cache.write(*finished)
                else:
                    done.append(finished)
            stopwatch = Stopwatch()
    return Advanced(fitted, done, stopwatch.seconds)


def learn(model: Forecaster, packed: bytes | None, panel: Panel, steps: list[FitStep]) -> Learnt:
    """Moves a model with sections through these steps."""
    known = _Known(panel)
    fitted = known.unpack(packed)
    stopwatch = Stopwatch()
    with one_thread():
        for fold in (step.fold for step in steps):
            try:
                fitted = _moved(model, fitted, known.until(fold.cutoff, fold.history_days), fold)
            except MemoryError:
                raise
            except Exception:
                fitted = None
    seconds = stopwatch.seconds
    return Learnt(None if fitted is None else known.pack(fitted), seconds)


def forecast_sections(
    model: Forecaster, learnt: Learnt, panel: Panel, steps: list[FitStep], cache: ForecastCache | None
) -> list[Done]:
    """As `advance`, from what `learn` gave for the first step."""
    fitted = _Known(panel).unpack(learnt.packed)
    return advance(model, fitted, panel, steps, cache, learnt.seconds).done


def _moved(model: Forecaster, fitted: Forecaster | None, known: Panel, fold: Fold) -> Forecaster:
    if fitted is None:
        return model.clone().fit(known, fold.freq)
    return fitted if fitted.panel_.end == known.end else fitted.update(known)


def _attempt(
    model: Forecaster, fitted: Forecaster | None, panel: Panel, known: Panel, step: FitStep
) -> tuple[Forecaster | None, list[FoldForecast]]:
    """The model at this step, or None if it raised, and the wanted forecasts. Those then fall back."""

    def forecasts(forecaster: Forecaster) -> list[FoldForecast]:
        if not step.wanted:
            return []
        return list(forecast_fold(forecaster, step.fold, panel, step.wanted.values(), step.scored))

    try:
        fitted = _moved(model, fitted, known, step.fold)
        found = forecasts(fitted)
        if step.with_tables and fitted.pooled and found:
            for name, table in fitted.tables().items():
                found[0][f"table_{name}"] = np.frombuffer(table.to_parquet(index=False), dtype=np.uint8)
        return fitted, found
    except MemoryError:
        raise
    except Exception as error:
        if model.pooled or known.n_atms == 1:
            reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            return None, forecasts(Failed(reason).fit(known, step.fold.freq))

    # One ATM's failure must not pull down those that happen to share its chunk.
    by_atm = []
    for row in range(known.n_atms):
        _, own = _attempt(model, None, panel.take([row]), known.take([row]), step)
        by_atm.append(own)
    return None, [join(list(pieces)) for pieces in zip(*by_atm, strict=True)]
