"""The forecasting experiments of Broda and others (2014), rerun on any daily fleet."""

from typing import NamedTuple, get_args, get_type_hints

import numpy as np
import pandas as pd

from cashcast.jobs.backtesting import run_backtest
from forecasting.calendar import WEEKDAYS
from forecasting.errors import InputError
from forecasting.models.arima import ARIMA
from forecasting.models.ets import ETS
from forecasting.models.lagged_ols import LaggedOLS
from forecasting.models.lagged_ols.statistics import Lags
from forecasting.panel import Panel

_HORIZON = 28
_WINDOWS = 3
# The longest l1 to l4 of the search: days, weeks, months and years.
_LONGEST = (30, 52, 12, 1)
# The paper's intervals were ten times its forecasts. Ours stop at zero, which can halve them.
_TOO_WIDE = 5
_SMALL_DIFFERENCE = 0.02
_STRONG_INFLATION = 10
# Each of the paper's findings in words, and its figure there.
_CLAIMS = {
    "busy": ("The busiest days", "Monday and Friday"),
    "quiet": ("The quietest days", "Saturday and Sunday"),
    "wide": ("ARIMA and ETS intervals dwarf the forecasts", "about 10 times"),
    "gain": ("h1 to h4 explain more than h4 alone", "R² 0.40 against 0.226"),
    "long": ("l1 > 20, l2 > 20, l3 = 12 are all near the best", "R² about 0.40"),
    "flat": ("The worst lengths reach 80% of the best", "R² 0.32 to 0.40"),
    "apart": ("h1 to h4 are not strongly correlated", "no figure"),
}


class _Measured(NamedTuple):
    """A claim's figure on this fleet, in words, and whether the claim holds."""

    figure: str
    holds: bool


def forecasting_tables(panel: Panel, atms: int) -> dict[str, pd.DataFrame]:
    """`intervals`, `r2_by_atm`, `r2_grid` and `findings`. The slow first uses only `atms` of the ATMs."""
    if atms < 1:
        raise InputError(f"--atms is {atms}. Give 1 or more.")
    regression = LaggedOLS().fit(panel, "D")
    intervals = _intervals(_spread_sample(panel, atms))
    by_atm, grid = _r_squared(regression)
    findings = _findings(panel, intervals, by_atm, grid)
    return {"intervals": intervals, "r2_by_atm": by_atm, "r2_grid": grid, "findings": findings}


def _spread_sample(panel: Panel, count: int) -> Panel:
    """ATMs of evenly spaced sizes among those with the better-observed half of the histories."""
    count = min(count, panel.n_atms)
    observed_days = np.isfinite(panel.demand).sum(axis=1)
    # The bar is lowered if fewer than `count` ATMs would pass it.
    enough_days = min(np.median(observed_days), np.sort(observed_days)[-count])
    rows = np.flatnonzero(observed_days >= enough_days)
    by_size = rows[np.argsort(np.nansum(panel.demand[rows], axis=1), kind="stable")]
    places = ((np.arange(count) + 0.5) * len(by_size) / count).astype(int)
    return panel.take(np.sort(by_size[places]))


def _intervals(panel: Panel) -> pd.DataFrame:
    """Section 2.1, and the regression beside it: daily 95% intervals on days that no model had seen."""
    arrangements = get_args(get_type_hints(ETS)["arrangement"])
    models: dict[str, object] = {}
    for family in (ARIMA, ETS):
        for arrangement in arrangements:
            models[f"{family.__name__.lower()}, {arrangement}"] = family(arrangement)
    models["lagged_ols"] = LaggedOLS()
    models["lagged_ols, h4 alone"] = LaggedOLS(l1=0, l2=0, l3=0)
    result = run_backtest(
        panel,
        models=[{"model": model, "name": name} for name, model in models.items()],
        policies=["mean"],
        freq="D",
        horizon=_HORIZON,
        step=_HORIZON,
        windows=_WINDOWS,
        mlflow=False,
    )
    forecasts = result.forecasts
    rows = forecasts[(forecasts["mean"] > 0) & (forecasts["fallback"] == "")]
    relative_widths = (rows["upper"] - rows["lower"]) / rows["mean"]
    ratios = relative_widths.groupby(rows["model"], observed=True).median()
    table = result.summary.drop_duplicates("model")[["model", "scored", "fallbacks", "coverage", "wql"]]
    return table.assign(width_over_forecast=ratios.reindex(table["model"]).to_numpy()).reset_index(drop=True)


def _r_squared(regression: LaggedOLS) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Section 2.2: each ATM's best lengths, and the mean R² of those that have all four statistics."""
    by_atm = regression.r_squared()
    atms = _with_all_statistics(by_atm)
    # Every ATM's grid has the same rows, so the last one serves to hold their mean.
    grid = pd.DataFrame(columns=["l1", "l2", "l3", "r2"])
    sum_of_r2 = 0.0
    for atm in atms:
        grid = regression.r_squared_grid(atm)
        sum_of_r2 = sum_of_r2 + grid["r2"]
    return by_atm, grid.assign(r2=sum_of_r2 / max(len(atms), 1))


def _with_all_statistics(by_atm: pd.DataFrame) -> pd.Series:
    """The ATMs whose history is long enough for h4, the same day of an earlier year."""
    return by_atm.loc[by_atm["l4"] > 0, "atm"]


def _variance_inflation(panel: Panel, atms: pd.Series) -> float:
    """The median over ATMs of the largest variance inflation factor among h1 to h4."""
    days = np.arange(panel.n_days)
    lags = Lags(panel.start, days - 1, days, _LONGEST)
    largest = []
    for history in panel.demand[pd.Index(panel.atms).get_indexer(atms)]:
        table = pd.DataFrame({which: lags.means(history, which)[:, -1] for which in range(4)}).dropna()
        # The factors are the diagonal of the inverse of the correlation matrix.
        factors = np.diag(np.linalg.pinv(table.corr().fillna(0)))
        largest.append(factors.max())
    return float(np.median(largest))


def _findings(
    panel: Panel, intervals: pd.DataFrame, by_atm: pd.DataFrame, grid: pd.DataFrame
) -> pd.DataFrame:
    """Each of the paper's claims, beside what this fleet shows."""
    measured = _of_weekdays(panel) | _of_intervals(intervals) | _of_regression(panel, by_atm, grid)
    rows = []
    for name, (finding, in_paper) in _CLAIMS.items():
        if name in measured:
            figure, holds = measured[name]
            rows.append((finding, in_paper, figure, "yes" if holds else "no"))
        else:
            rows.append((finding, in_paper, "too little history", "untested"))
    return pd.DataFrame(rows, columns=["finding", "paper", "here", "holds"])


def _of_weekdays(panel: Panel) -> dict[str, _Measured]:
    by_weekday = pd.DataFrame(panel.demand.T).groupby(panel.dates.weekday).mean().sum(axis=1)
    ranked = [WEEKDAYS[day].title() for day in by_weekday.sort_values(ascending=False).index]
    busiest = ranked[:2]
    quietest = ranked[-2:]
    return {
        "busy": _Measured(" and ".join(busiest), set(busiest) == {"Monday", "Friday"}),
        "quiet": _Measured(" and ".join(quietest), set(quietest) == {"Saturday", "Sunday"}),
    }


def _of_intervals(intervals: pd.DataFrame) -> dict[str, _Measured]:
    is_regression = intervals["model"].str.startswith("lagged")
    widths = intervals.loc[~is_regression, "width_over_forecast"].dropna()
    if widths.empty:
        return {}
    return {"wide": _Measured(f"{widths.min():.1f} to {widths.max():.1f} times", widths.min() >= _TOO_WIDE)}


def _of_regression(panel: Panel, by_atm: pd.DataFrame, grid: pd.DataFrame) -> dict[str, _Measured]:
    if grid.empty:
        return {}
    best = grid["r2"].max()
    worst = grid["r2"].min()
    alone = by_atm["r2_h4_alone"].mean()
    long = grid.query("l1 > 20 and l2 > 20 and l3 == 12")["r2"].min()
    inflation = _variance_inflation(panel, _with_all_statistics(by_atm))
    return {
        "gain": _Measured(f"R² {best:.3f} against {alone:.3f}", best - alone > _SMALL_DIFFERENCE),
        "long": _Measured(f"R² {long:.3f} at worst, best {best:.3f}", best - long <= _SMALL_DIFFERENCE),
        "flat": _Measured(f"R² {worst:.3f} to {best:.3f}", worst >= 0.8 * best),
        "apart": _Measured(f"variance inflation {inflation:.1f}", inflation < _STRONG_INFLATION),
    }
