"""What a worker does: it moves one model through a few origins."""

from dataclasses import dataclass

import numpy as np

from backtest.runner.pieces import Piece, Question, answer, join
from forecasting.base import Failed, Forecaster
from forecasting.panel import Panel
from forecasting.threads import one_thread


@dataclass(frozen=True)
class Step:
    """One origin. A step whose piece is stored already is not `wanted`, but later steps build on its fit."""

    question: Question
    key: str
    wanted: bool
    with_tables: bool


@dataclass(frozen=True)
class Done:
    key: str
    piece: Piece
    raised: bool


def advance(
    model: Forecaster, fitted: Forecaster | None, panel: Panel, steps: list[Step]
) -> tuple[Forecaster | None, list[Done]]:
    """Fits at the first step unless `fitted` is given, and updates at the others."""
    done = []
    with one_thread():
        for step in steps:
            known = panel.until(step.question.cutoff, step.question.history_days)
            fitted, piece = _attempt(model, fitted, known, step)
            if step.wanted:
                done.append(Done(step.key, piece, raised=fitted is None))
    return fitted, done


def _attempt(
    model: Forecaster, fitted: Forecaster | None, known: Panel, step: Step
) -> tuple[Forecaster | None, Piece]:
    question = step.question
    try:
        fitted = model.clone().fit(known, question.freq) if fitted is None else fitted.update(known)
        piece = answer(fitted, question) if step.wanted else {}
        for name, table in fitted.tables().items() if step.with_tables and fitted.pooled else ():
            piece[f"table_{name}"] = np.frombuffer(table.to_parquet(index=False), dtype=np.uint8)
        return fitted, piece
    except MemoryError:
        raise
    except Exception as error:
        if model.pooled or known.n_atms == 1:
            reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            return None, answer(Failed(reason).fit(known, question.freq), question) if step.wanted else {}
    # One ATM's failure must not pull down those that happen to share its chunk.
    alone = [_attempt(model, None, known.take([row]), step)[1] for row in range(known.n_atms)]
    return None, join(alone)
