"""What is kept of one model's forecast for some ATMs at one origin."""

import numpy as np

from backtest.folds import Fold
from backtest.runner.totals import by_group, counted, groups_of, merged
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import DECILES, Forecast, interval_levels
from forecasting.panel import Freq, Panel
from optimization.demand import LEVELS

FoldForecast = dict[str, np.ndarray]
TOTALS = ("total_groups", "total_paths")
_VALUES_AT_ONCE = 8_000_000
_CODES = 255


def marks_of(fold: Fold) -> dict[str, float]:
    """The quantiles that a table of forecasts shows, by the name of their column."""
    marks = dict(zip(("lower", "upper"), interval_levels(fold.level), strict=True))
    marks |= {f"q{decile}": decile for decile in DECILES}
    for level in fold.levels:
        marks |= zip((f"lower_{level:g}", f"upper_{level:g}"), interval_levels(level), strict=True)
    return marks


def forecast_fold(model: Forecaster, fold: Fold, panel: Panel) -> FoldForecast:
    """Forecasts a few ATMs at a time, so that their paths are never all in memory.

    `panel` may go on past the cutoff. It only tells which ATMs have an outcome to compare a total with.
    """
    in_totals, groups = counted(panel, fold), groups_of(panel, fold.total_by)
    days = max(fold.path_days, (fold.gap + fold.horizon) * (7 if fold.freq == "W" else 1))
    size = max(1, _VALUES_AT_ONCE // (days * fold.n_paths))
    chunks, totals = [], []
    for rows in (slice(first, first + size) for first in range(0, panel.n_atms, size)):
        arrays, paths = _forecast_chunk(model, fold, panel.atms[rows])
        chunks.append(arrays)
        totals.append(by_group(paths * in_totals[rows, None], None if groups is None else groups[rows]))
        totals = [merged(*map(np.concatenate, zip(*totals, strict=True)))]
    return join(chunks) | dict(zip(TOTALS, totals[0], strict=True))


def join(chunks: list[FoldForecast]) -> FoldForecast:
    """One from those of consecutive ATMs."""
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _forecast_chunk(model: Forecaster, fold: Fold, atms: tuple[str, ...]) -> tuple[FoldForecast, np.ndarray]:
    """What is kept, and the paths."""

    def predict(horizon: int, freq: Freq, gap: int) -> Forecast:
        return model.predict(horizon, freq=freq, gap=gap, atms=atms, n_paths=fold.n_paths, seed=fold.seed)

    daily = predict(fold.path_days, "D", 0) if fold.path_days else None
    if daily and fold.freq == "D":
        forecast = daily.totals(1, daily.start + fold.gap * DAY, fold.horizon)
    else:
        forecast = predict(fold.horizon, fold.freq, fold.gap)
    marks = marks_of(fold)
    quantiles = forecast.quantile([*marks.values(), *([] if daily else LEVELS)])
    arrays = {
        "mean": forecast.mean,
        "marks": quantiles[..., : len(marks)],
        "fallback": np.array(forecast.fallback, dtype=str),
        "method": np.array(["fallback" if reason else forecast.method for reason in forecast.fallback]),
    }
    arrays |= _encode_paths(daily) if daily else {"quantiles": _narrow(quantiles[..., len(marks) :])}
    return arrays, forecast.paths


def _narrow(values: np.ndarray) -> np.ndarray:
    """Single precision, rounded up: a load for certain demand must not fall short by a rounding error."""
    narrow = values.astype(np.float32)
    return np.where(narrow < values, np.nextafter(narrow, np.float32(np.inf)), narrow)


def _encode_paths(daily: Forecast) -> FoldForecast:
    """A byte for each value, between that ATM's and day's extremes: an error of about 1% of a deviation."""
    low = daily.paths.min(axis=1, keepdims=True).astype(float)
    step = (daily.paths.max(axis=1, keepdims=True) - low) / _CODES
    codes = np.rint((daily.paths - low) / np.where(step > 0, step, 1)).astype(np.uint8)
    return {"daily_mean": daily.mean, "codes": codes, "low": low, "step": step}


def decode_paths(arrays: FoldForecast, rows: np.ndarray | slice, days: np.ndarray) -> np.ndarray:
    low, step, codes = (arrays[name][rows].take(days, axis=2) for name in ("low", "step", "codes"))
    return low + step * codes
