"""What a worker does: it moves one model through a few origins."""

from dataclasses import dataclass

import numpy as np

from backtest.folds import Fold
from backtest.runner.fold_forecast import FoldForecast, forecast_fold, join
from forecasting.base import Failed, Forecaster
from forecasting.panel import Panel
from forecasting.threads import one_thread


@dataclass(frozen=True)
class FitStep:
    """One origin. A step whose forecast is cached is not `wanted`, but later steps build on its fit."""

    fold: Fold
    key: str
    wanted: bool
    with_tables: bool


@dataclass(frozen=True)
class Done:
    key: str
    arrays: FoldForecast
    raised: bool


def advance(
    model: Forecaster, fitted: Forecaster | None, panel: Panel, steps: list[FitStep]
) -> tuple[Forecaster | None, list[Done]]:
    """Fits at the first step unless `fitted` is given, and updates at the others."""
    done = []
    with one_thread():
        for step in steps:
            fitted, arrays = _attempt(model, fitted, panel, step)
            if step.wanted:
                done.append(Done(step.key, arrays, raised=fitted is None))
    return fitted, done


def _attempt(
    model: Forecaster, fitted: Forecaster | None, panel: Panel, step: FitStep
) -> tuple[Forecaster | None, FoldForecast]:
    fold = step.fold
    known = panel.until(fold.cutoff, fold.history_days)
    try:
        fitted = model.clone().fit(known, fold.freq) if fitted is None else fitted.update(known)
        arrays = forecast_fold(fitted, fold, panel) if step.wanted else {}
        for name, table in fitted.tables().items() if step.with_tables and fitted.pooled else ():
            arrays[f"table_{name}"] = np.frombuffer(table.to_parquet(index=False), dtype=np.uint8)
        return fitted, arrays
    except MemoryError:
        raise
    except Exception as error:
        if model.pooled or known.n_atms == 1:
            reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            return None, forecast_fold(
                Failed(reason).fit(known, fold.freq), fold, panel
            ) if step.wanted else {}
    # One ATM's failure must not pull down those that happen to share its chunk.
    alone = [_attempt(model, None, panel.take([row]), step)[1] for row in range(known.n_atms)]
    return None, join(alone)
