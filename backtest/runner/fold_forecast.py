"""What is kept of one model's forecast for some ATMs at one origin."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from backtest.folds import Fold
from backtest.runner.daily_paths import DRAWN, FIRST_DAYS, RECIPE, as_codes
from backtest.runner.totals import by_group, counted, groups_of, merged
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import DECILES, Forecast, interval_levels
from forecasting.panel import PERIOD_DAYS, Panel
from forecasting.request import Request
from optimization.demand import LEVELS

FoldForecast = dict[str, np.ndarray]
TOTALS = ("total_groups", "total_paths")
_VALUES_AT_ONCE = 6_000_000


def marks_of(fold: Fold) -> dict[str, float]:
    """The quantiles that a table of forecasts shows, by the name of their column."""
    marks = dict(zip(("lower", "upper"), interval_levels(fold.level), strict=True))
    marks |= {f"q{decile}": decile for decile in DECILES}
    for level in fold.levels:
        marks |= zip((f"lower_{level:g}", f"upper_{level:g}"), interval_levels(level), strict=True)
    return marks


def forecast_fold(
    model: Forecaster, fold: Fold, panel: Panel, pieces: Iterable[slice] = (slice(None),), scored: bool = True
) -> Iterator[FoldForecast]:
    """For each of these slices of ATMs. It forecasts a few at a time, so that their paths take little memory.

    `panel` may go on past the cutoff. It only tells which ATMs have an outcome to compare a total with.
    Unless the forecast is `scored`, only what a replay's policies see is kept.
    """
    in_totals = counted(panel, fold) if scored else None
    groups = groups_of(panel, fold.total_by)
    days = max(fold.path_days, (fold.gap + fold.horizon) * (7 if fold.freq == "W" else 1))
    size = max(1, _VALUES_AT_ONCE // (days * fold.n_paths))
    for piece in pieces:
        (start, stop, _) = piece.indices(panel.n_atms)
        chunks = []
        totals = []
        recipe = _recipe(model, fold, panel, np.arange(start, stop))
        step = size if scored or not recipe else stop - start
        for rows in (slice(first, min(first + step, stop)) for first in range(start, stop, step)):
            atms = panel.atms[rows]
            daily = None
            arrays = {}
            if fold.path_days:
                # The means of a recipe are exact, so one path is enough to learn them and the fallbacks.
                daily = _predict(model, fold if scored or not recipe else replace(fold, n_paths=1), atms)
                arrays = _beside_recipe(model, fold, daily, scored) if recipe else as_codes(daily)
                arrays = {"daily_mean": daily.mean, "daily_fallback": _reasons(daily)} | arrays
            if in_totals is not None:
                forecast = _periods(model, fold, atms, daily)
                arrays |= _reduced(forecast, fold)
                totals.append(
                    _total_paths(forecast, in_totals[rows], None if groups is None else groups[rows])
                )
                totals = [merged(*map(np.concatenate, zip(*totals, strict=True)))]
            chunks.append(arrays)
        yield join(chunks) | recipe | (dict(zip(TOTALS, totals[0], strict=True)) if totals else {})


def join(chunks: list[FoldForecast]) -> FoldForecast:
    """One from those of consecutive ATMs."""
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _predict(model: Forecaster, fold: Fold, atms: Sequence[str]) -> Forecast:
    return model.predict(fold.path_days, freq="D", atms=atms, n_paths=fold.n_paths, seed=fold.seed)


def _periods(model: Forecaster, fold: Fold, atms: Sequence[str], daily: Forecast | None) -> Forecast:
    if daily and fold.freq == "D":
        return daily.totals(1, daily.start + fold.gap * DAY, fold.horizon)
    return model.predict(
        fold.horizon, freq=fold.freq, gap=fold.gap, atms=atms, n_paths=fold.n_paths, seed=fold.seed
    )


def _reasons(forecast: Forecast) -> np.ndarray:
    return np.array(forecast.fallback, dtype=str)


def _recipe(model: Forecaster, fold: Fold, panel: Panel, rows: np.ndarray) -> FoldForecast:
    """Empty unless the model's own class has one: a subclass may change the paths."""
    if not fold.path_days or "_recipe" not in vars(type(model)):
        return {}
    atms = tuple(panel.ids[rows])
    end = fold.cutoff + fold.path_days * DAY
    if (recipe := model._recipe(Request(rows, atms, fold.cutoff, end, fold.n_paths, fold.seed))) is None:  # type: ignore[attr-defined]
        return {}
    return {RECIPE + name: values for name, values in vars(recipe).items()}


def _beside_recipe(model: Forecaster, fold: Fold, daily: Forecast, is_drawn: bool) -> FoldForecast:
    """The paths of ATMs that fell back. If all were drawn, also their first days, which are used most."""
    fell_back = _reasons(daily) != ""
    mean = daily.mean
    fallbacks = Forecast((), fold.cutoff, daily.start, np.zeros((0, fold.n_paths, fold.path_days)))
    if fell_back.any():
        fallbacks = _predict(model, fold, tuple(compress(daily.atms, fell_back)))
        mean[fell_back] = fallbacks.mean
    arrays = as_codes(fallbacks)
    source = np.full(len(mean), DRAWN, dtype=np.int8)
    source[fell_back] = arrays["source"]
    days = (fold.gap * PERIOD_DAYS[fold.freq] + 1) * is_drawn
    return arrays | {
        "source": source,
        "daily_mean": mean,
        FIRST_DAYS: daily.paths[..., :days].transpose(0, 2, 1).copy(),
    }


def _total_paths(
    forecast: Forecast, included: np.ndarray, groups: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    paths = forecast.paths
    if not included.all():
        paths = paths.copy(order="K")
        paths.transpose(0, 2, 1)[~included] = 0
    return by_group(paths, groups)


def _reduced(forecast: Forecast, fold: Fold) -> FoldForecast:
    marks = marks_of(fold)
    quantiles = forecast.quantile([*marks.values(), *([] if fold.path_days else LEVELS)])
    arrays = {
        "mean": forecast.mean,
        "marks": quantiles[..., : len(marks)],
        "fallback": _reasons(forecast),
        "method": np.array(["fallback" if reason else forecast.method for reason in forecast.fallback]),
    }
    return arrays if fold.path_days else arrays | {"quantiles": _narrow(quantiles[..., len(marks) :])}


def _narrow(values: np.ndarray) -> np.ndarray:
    """Single precision, rounded up: a load for certain demand must not fall short by a rounding error."""
    narrow = values.astype(np.float32)
    return np.where(narrow < values, np.nextafter(narrow, np.float32(np.inf)), narrow)
