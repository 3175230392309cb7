"""What is kept of one model's forecast for some ATMs at one origin.

A scored forecast keeps its means, quantiles and totals. A replay's also keeps what policies see: each day's
mean, and either the model's sampler or the paths themselves.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from backtest.folds import Fold
from backtest.runner.daily_paths import DRAWN, FIRST_DAYS, as_arrays, as_codes
from backtest.runner.totals import by_group, counted, groups_of, merged
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import DECILES, Forecast, interval_levels
from forecasting.panel import Panel
from forecasting.request import Request
from forecasting.sampler import PathSampler
from optimization.demand import LEVELS

FoldForecast = dict[str, np.ndarray]
TOTALS = ("total_groups", "total_paths")
_VALUES_AT_ONCE = 6_000_000


def marks_of(fold: Fold) -> dict[str, float]:
    """The quantiles that a table of forecasts shows, by the name of their column."""
    marks = {}
    marks["lower"], marks["upper"] = interval_levels(fold.level)
    for decile in DECILES:
        marks[f"q{decile}"] = decile
    for level in fold.levels:
        marks[f"lower_{level:g}"], marks[f"upper_{level:g}"] = interval_levels(level)
    return marks


def forecast_fold(
    model: Forecaster, fold: Fold, panel: Panel, pieces: Iterable[slice] = (slice(None),), scored: bool = True
) -> Iterator[FoldForecast]:
    """For each of these slices of ATMs.

    `panel` may go on past the cutoff. It only tells which ATMs have an outcome to compare a total with.
    """
    totals = _Totals(panel, fold) if scored else None
    for piece in pieces:
        rows = np.arange(panel.n_atms)[piece]
        sampler = _sampler(model, fold, panel, rows)
        if totals is not None:
            arrays = _scored(model, fold, panel, rows, sampler, totals)
        elif sampler is not None:
            arrays = _means_beside_sampler(model, fold, tuple(panel.ids[rows]))
        else:
            batches = (_predict_days(model, fold, tuple(panel.ids[batch])) for batch in _batches(rows, fold))
            arrays = join([_with_coded_paths(daily) for daily in batches])
        yield arrays if sampler is None else arrays | as_arrays(sampler)


def join(chunks: list[FoldForecast]) -> FoldForecast:
    """One from those of consecutive ATMs."""
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


class _Totals:
    """Adds up paths over the fleet and its groups. Only ATMs that take part and have an outcome count."""

    def __init__(self, panel: Panel, fold: Fold) -> None:
        self._is_counted = counted(panel, fold)
        self._groups = groups_of(panel, fold.total_by)

    def of(self, forecast: Forecast, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups' names, and groups × paths × periods."""
        paths = forecast.paths
        is_counted = self._is_counted[rows]
        if not is_counted.all():
            paths = paths.copy(order="K")
            paths.transpose(0, 2, 1)[~is_counted] = 0
        return by_group(paths, None if self._groups is None else self._groups[rows])


def _scored(
    model: Forecaster,
    fold: Fold,
    panel: Panel,
    rows: np.ndarray,
    sampler: PathSampler | None,
    totals: _Totals,
) -> FoldForecast:
    chunks = []
    total = None
    for batch in _batches(rows, fold):
        atms = tuple(panel.ids[batch])
        arrays = {}
        daily = None
        if fold.path_days:
            daily = _predict_days(model, fold, atms)
            if sampler is None:
                arrays = _with_coded_paths(daily)
            else:
                # All paths have been drawn, so the days that policies look at most are kept too.
                arrays = _beside_sampler(model, fold, daily, first_days=fold.gap_days + 1)
        forecast = _predict_periods(model, fold, atms, daily)
        chunks.append(arrays | _means_and_quantiles(forecast, fold))
        names, sums = totals.of(forecast, batch)
        if total is not None:
            names = np.concatenate([total[0], names])
            sums = np.concatenate([total[1], sums])
        total = merged(names, sums)
    assert total is not None
    return join(chunks) | dict(zip(TOTALS, total, strict=True))


def _batches(rows: np.ndarray, fold: Fold) -> list[np.ndarray]:
    """A few ATMs at a time, so that their paths take little memory."""
    days = max(fold.path_days, fold.reach_days)
    size = max(1, _VALUES_AT_ONCE // (days * fold.n_paths))
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _predict_days(model: Forecaster, fold: Fold, atms: Sequence[str]) -> Forecast:
    return model.predict(fold.path_days, freq="D", atms=atms, n_paths=fold.n_paths, seed=fold.seed)


def _predict_periods(model: Forecaster, fold: Fold, atms: Sequence[str], daily: Forecast | None) -> Forecast:
    if daily is not None and fold.freq == "D":
        return daily.totals(1, daily.start + fold.gap * DAY, fold.horizon)
    return model.predict(
        fold.horizon, freq=fold.freq, gap=fold.gap, atms=atms, n_paths=fold.n_paths, seed=fold.seed
    )


def _reasons(forecast: Forecast) -> np.ndarray:
    return np.array(forecast.fallback, dtype=str)


def _sampler(model: Forecaster, fold: Fold, panel: Panel, rows: np.ndarray) -> PathSampler | None:
    if not fold.path_days or model.sampler_type is None:
        return None
    end = fold.cutoff + fold.path_days * DAY
    return model.sampler(Request(rows, tuple(panel.ids[rows]), fold.cutoff, end, fold.n_paths, fold.seed))


def _with_coded_paths(daily: Forecast) -> FoldForecast:
    return {"daily_mean": daily.mean, "daily_fallback": _reasons(daily), **as_codes(daily)}


def _means_beside_sampler(model: Forecaster, fold: Fold, atms: Sequence[str]) -> FoldForecast:
    # Where a model knows its means exactly, one path is enough to learn them and the fallbacks.
    daily = _predict_days(model, replace(fold, n_paths=1), atms)
    if daily.expected is None and daily.loc is None:
        daily = _predict_days(model, fold, atms)
    return _beside_sampler(model, fold, daily, first_days=0)


def _beside_sampler(model: Forecaster, fold: Fold, daily: Forecast, first_days: int) -> FoldForecast:
    """The means, so many days of the paths, and all the paths of the ATMs that fell back."""
    fell_back = _reasons(daily) != ""
    mean = daily.mean
    if fell_back.any():
        fallbacks = _predict_days(model, fold, tuple(compress(daily.atms, fell_back)))
        mean[fell_back] = fallbacks.mean
    else:
        fallbacks = Forecast((), fold.cutoff, daily.start, np.zeros((0, fold.n_paths, fold.path_days)))
    coded = as_codes(fallbacks)
    source = np.full(len(mean), DRAWN, dtype=np.int8)
    source[fell_back] = coded["source"]
    return coded | {
        "source": source,
        "daily_mean": mean,
        "daily_fallback": _reasons(daily),
        FIRST_DAYS: daily.paths[..., :first_days].transpose(0, 2, 1).copy(),
    }


def _means_and_quantiles(forecast: Forecast, fold: Fold) -> FoldForecast:
    marks = list(marks_of(fold).values())
    # Load policies decide on a fine grid of quantiles. A replay's policies have paths instead.
    grid = [] if fold.path_days else list(LEVELS)
    quantiles = forecast.quantile(marks + grid)
    arrays = {
        "mean": forecast.mean,
        "marks": quantiles[..., : len(marks)],
        "fallback": _reasons(forecast),
        "method": np.array(["fallback" if reason else forecast.method for reason in forecast.fallback]),
    }
    if grid:
        arrays["quantiles"] = _narrow(quantiles[..., len(marks) :])
    return arrays


def _narrow(values: np.ndarray) -> np.ndarray:
    """Single precision, rounded up: a load for certain demand must not fall short by a rounding error."""
    narrow = values.astype(np.float32)
    return np.where(narrow < values, np.nextafter(narrow, np.float32(np.inf)), narrow)
