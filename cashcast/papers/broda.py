"""The forecasting experiments of Broda and others (2014), rerun on any daily fleet."""

from typing import get_args, get_type_hints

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
_LONGEST = (30, 52, 12, 1)
# The paper's intervals were ten times its forecasts. Ours stop at zero, which can halve them.
_TOO_WIDE = 5
_SMALL_DIFFERENCE = 0.02
_STRONG_INFLATION = 10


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
    observed = np.isfinite(panel.demand).sum(axis=1)
    enough = min(np.median(observed), np.sort(observed)[-min(count, panel.n_atms)])
    rows = np.flatnonzero(observed >= enough)
    rows = rows[np.argsort(np.nansum(panel.demand[rows], axis=1), kind="stable")]
    count = min(count, len(rows))
    return panel.take(np.sort(rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]))


def _intervals(panel: Panel) -> pd.DataFrame:
    """Section 2.1, and the regression beside it: daily 95% intervals on days that no model had seen."""
    models: dict[str, object] = {
        f"{kind.__name__.lower()}, {arrangement}": kind(arrangement)
        for kind in (ARIMA, ETS)
        for arrangement in get_args(get_type_hints(ETS)["arrangement"])
    }
    models |= {"lagged_ols": LaggedOLS(), "lagged_ols, h4 alone": LaggedOLS(0, 0, 0)}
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
    rows = result.forecasts[(result.forecasts["mean"] > 0) & (result.forecasts["fallback"] == "")]
    ratios = ((rows["upper"] - rows["lower"]) / rows["mean"]).groupby(rows["model"], observed=True).median()
    table = result.summary.drop_duplicates("model")[["model", "scored", "fallbacks", "coverage", "wql"]]
    return table.assign(width_over_forecast=ratios.reindex(table["model"]).to_numpy()).reset_index(drop=True)


def _r_squared(regression: LaggedOLS) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Section 2.2: each ATM's best lengths, and the mean R² of those that have all four statistics."""
    by_atm = regression.r_squared()
    complete = by_atm.loc[by_atm["l4"] > 0, "atm"]
    grid = pd.DataFrame(columns=["l1", "l2", "l3", "r2"])
    total = 0.0
    for atm in complete:
        grid = regression.r_squared_grid(atm)
        total = total + grid["r2"]
    return by_atm, grid.assign(r2=total / max(len(complete), 1))


def _variance_inflation(panel: Panel, atms: pd.Series) -> float:
    """The median over ATMs of the largest variance inflation factor among h1 to h4."""
    days = np.arange(panel.n_days)
    lags = Lags(panel.start, days - 1, days, _LONGEST)
    largest = []
    for history in panel.demand[pd.Index(panel.atms).get_indexer(atms)]:
        table = pd.DataFrame({which: lags.means(history, which)[:, -1] for which in range(4)}).dropna()
        largest.append(np.diag(np.linalg.pinv(table.corr().fillna(0))).max())
    return float(np.median(largest))


def _findings(
    panel: Panel, intervals: pd.DataFrame, by_atm: pd.DataFrame, grid: pd.DataFrame
) -> pd.DataFrame:
    by_weekday = pd.DataFrame(panel.demand.T).groupby(panel.dates.weekday).mean().sum(axis=1)
    ranked = [WEEKDAYS[day].title() for day in by_weekday.sort_values(ascending=False).index]
    widths = intervals.loc[~intervals["model"].str.startswith("lagged"), "width_over_forecast"].dropna()
    measured: dict[str, tuple[str, bool]] = {
        "busy": (" and ".join(ranked[:2]), set(ranked[:2]) == {"Monday", "Friday"}),
        "quiet": (" and ".join(ranked[-2:]), set(ranked[-2:]) == {"Saturday", "Sunday"}),
    }
    if len(widths):
        measured["wide"] = (f"{widths.min():.1f} to {widths.max():.1f} times", widths.min() >= _TOO_WIDE)
    if len(grid):
        best = grid["r2"].max()
        worst = grid["r2"].min()
        alone = by_atm["r2_h4_alone"].mean()
        long = grid.query("l1 > 20 and l2 > 20 and l3 == 12")["r2"].min()
        inflation = _variance_inflation(panel, by_atm.loc[by_atm["l4"] > 0, "atm"])
        measured |= {
            "gain": (f"R² {best:.3f} against {alone:.3f}", best - alone > _SMALL_DIFFERENCE),
            "long": (f"R² {long:.3f} at worst, best {best:.3f}", best - long <= _SMALL_DIFFERENCE),
            "flat": (f"R² {worst:.3f} to {best:.3f}", worst >= 0.8 * best),
            "apart": (f"variance inflation {inflation:.1f}", inflation < _STRONG_INFLATION),
        }
    claims = {
        "busy": ("The busiest days", "Monday and Friday"),
        "quiet": ("The quietest days", "Saturday and Sunday"),
        "wide": ("ARIMA and ETS intervals dwarf the forecasts", "about 10 times"),
        "gain": ("h1 to h4 explain more than h4 alone", "R² 0.40 against 0.226"),
        "long": ("l1 > 20, l2 > 20, l3 = 12 are all near the best", "R² about 0.40"),
        "flat": ("The worst lengths reach 80% of the best", "R² 0.32 to 0.40"),
        "apart": ("h1 to h4 are not strongly correlated", "no figure"),
    }
    rows = []
    for key, (finding, paper) in claims.items():
        here, holds = measured.get(key, ("too little history", None))
        rows.append((finding, paper, here, "untested" if holds is None else "yes" if holds else "no"))
    return pd.DataFrame(rows, columns=["finding", "paper", "here", "holds"])
