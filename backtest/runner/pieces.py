"""A piece: what is kept of one model's forecast for some ATMs at one origin."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import DECILES, Forecast, interval_levels
from forecasting.panel import Freq
from optimization.demand import LEVELS

Piece = dict[str, np.ndarray]
MARKS = ("lower", "upper", *(f"q{decile}" for decile in DECILES))
_VALUES_AT_ONCE = 8_000_000
_CODES = 255


@dataclass(frozen=True)
class Question:
    """What to ask at an origin.

    Args:
        history_days: the length of a sliding window; None for an expanding one.
        path_days: a replay needs this many days of paths. With 0, quantiles are kept for load policies.
    """

    cutoff: pd.Timestamp
    freq: Freq
    horizon: int
    gap: int
    level: float
    n_paths: int
    seed: int
    history_days: int | None = None
    path_days: int = 0


def answer(model: Forecaster, question: Question) -> Piece:
    """Asks a fitted model for a few ATMs at a time, so that their paths are never all in memory."""
    atms = model.panel_.atms
    days = max(question.path_days, (question.gap + question.horizon) * (7 if question.freq == "W" else 1))
    size = max(1, _VALUES_AT_ONCE // (days * question.n_paths))
    return join([_answer(model, question, atms[first : first + size]) for first in range(0, len(atms), size)])


def join(pieces: list[Piece]) -> Piece:
    """One piece from those of consecutive ATMs."""
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _answer(model: Forecaster, question: Question, atms: tuple[str, ...]) -> Piece:
    def predict(horizon: int, freq: Freq, gap: int) -> Forecast:
        return model.predict(
            horizon, freq=freq, gap=gap, atms=atms, n_paths=question.n_paths, seed=question.seed
        )

    daily = predict(question.path_days, "D", 0) if question.path_days else None
    if daily and question.freq == "D":
        forecast = daily.totals(1, daily.start + question.gap * DAY, question.horizon)
    else:
        forecast = predict(question.horizon, question.freq, question.gap)
    quantiles = forecast.quantile([*interval_levels(question.level), *DECILES, *([] if daily else LEVELS)])
    piece = {
        "mean": forecast.mean,
        "marks": quantiles[..., : len(MARKS)],
        "fallback": np.array(forecast.fallback, dtype=str),
        "method": np.array(["fallback" if reason else forecast.method for reason in forecast.fallback]),
    }
    return piece | (_encode_paths(daily) if daily else {"quantiles": _narrow(quantiles[..., len(MARKS) :])})


def _narrow(values: np.ndarray) -> np.ndarray:
    """Single precision, rounded up: a load for certain demand must not fall short by a rounding error."""
    narrow = values.astype(np.float32)
    return np.where(narrow < values, np.nextafter(narrow, np.float32(np.inf)), narrow)


def _encode_paths(daily: Forecast) -> Piece:
    """A byte for each value, between that ATM's and day's extremes: an error of about 1% of a deviation."""
    low = daily.paths.min(axis=1, keepdims=True).astype(float)
    step = (daily.paths.max(axis=1, keepdims=True) - low) / _CODES
    codes = np.rint((daily.paths - low) / np.where(step > 0, step, 1)).astype(np.uint8)
    return {"daily_mean": daily.mean, "codes": codes, "low": low, "step": step}


def decode_paths(piece: Piece, rows: np.ndarray | slice, days: np.ndarray) -> np.ndarray:
    low, step, codes = (piece[name][rows].take(days, axis=2) for name in ("low", "step", "codes"))
    return low + step * codes
