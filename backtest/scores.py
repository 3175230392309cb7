"""Scores of forecasts and of decisions, for any grouping of their rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.grouped_sums import sums_by
from forecasting.forecast import DECILES
from optimization.costs import COST_PARTS, LEDGER_PARTS

BASIS_POINTS = 10_000
# The counts of days with a fault, and the columns of a ledger that give its amount.
_FAULTS = {"breaches": "breach", "overflows": "overflow"}
# A bound that misses by less than this share of the outcome still holds it.
_ROUNDING = 1e-9
# The paths of totals are kept in single precision.
_ROUNDING_OF_TOTALS = 1e-6


def _ratio(top: pd.Series, bottom: pd.Series) -> pd.Series:
    return top / bottom.where(bottom > 0)


def forecast_scores(forecasts: pd.DataFrame, by: Sequence[str], level: float) -> pd.DataFrame:
    """Width, interval score, WQL and bias are shares of demand. MAE, MASE and sMAPE judge the median."""
    return forecast_scores_by(forecasts, [by], level)[0]


def forecast_scores_by(
    forecasts: pd.DataFrame, groupings: Sequence[Sequence[str]], level: float
) -> list[pd.DataFrame]:
    """The same for several groupings, in one pass."""
    return [_forecast_scores(sums, level) for sums in sums_by(_forecast_facts, forecasts, groupings)]


def _forecast_facts(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each row, the numbers whose sums give the scores. They are NaN or 0 where nothing is scored."""

    def column(name: str) -> np.ndarray:
        return rows[name].to_numpy(float)

    actual = column("actual")
    mean = column("mean")
    median = column("q0.5")
    lower = column("lower")
    upper = column("upper")
    scale = column("scale")
    is_scored = ~np.isnan(actual)
    error = np.abs(median - actual)
    scaled_error = error / np.where(scale > 0, scale, np.nan)
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    facts = {
        "rows": np.ones(len(rows)),
        "scored": is_scored,
        "fallbacks": _fell_back(rows["fallback"].to_numpy()),
        "demand": actual,
        "covered": outside <= _ROUNDING * actual,
        "width": np.where(is_scored, upper - lower, 0),
        "outside": outside,
        "pinball": sum(_pinball(actual, column(f"q{decile}"), decile) for decile in DECILES),
        "error": error,
        "square": (mean - actual) ** 2,
        "scaled": scaled_error,
        "scalable": ~np.isnan(scaled_error),
        "symmetric": 2 * error / np.where(actual + median > 0, actual + median, np.nan),
        "excess": mean - actual,
    }
    further_levels = [name.removeprefix("lower_") for name in rows if name.startswith("lower_")]
    for level in further_levels:
        lower = column(f"lower_{level}")
        upper = column(f"upper_{level}")
        facts[f"covered_{level}"] = (lower <= actual * (1 + _ROUNDING)) & (actual * (1 - _ROUNDING) <= upper)
        facts[f"width_{level}"] = np.where(is_scored, upper - lower, 0)
    if "deposits_actual" in rows:
        facts |= _interval_facts(rows, "deposits_")
    return facts


def _pinball(actual: np.ndarray, quantile: np.ndarray, level: float) -> np.ndarray:
    miss = actual - quantile
    return np.maximum(level * miss, (level - 1) * miss)


def _fell_back(reasons: np.ndarray) -> np.ndarray:
    has_text = reasons.astype(bool)
    # NaN counts as true. Looking for it is slow, so only those rows are checked.
    has_text[has_text] = pd.notna(reasons[has_text])
    return has_text


def _forecast_scores(sums: pd.DataFrame, level: float) -> pd.DataFrame:
    count = sums["scored"]
    demand = sums["demand"]
    scores = {
        "scored": count.astype(int),
        "unscored": (sums["rows"] - count).astype(int),
        "fallbacks": sums["fallbacks"].astype(int),
        "coverage": _ratio(sums["covered"], count),
        "width": _ratio(sums["width"], demand),
        "interval_score": _ratio(sums["width"] + sums["outside"] * 200 / (100 - level), demand),
        "wql": _ratio(2 * sums["pinball"] / len(DECILES), demand),
        "mae": _ratio(sums["error"], count),
        "rmse": np.sqrt(_ratio(sums["square"], count)),
        "mase": _ratio(sums["scaled"], sums["scalable"]),
        "smape": _ratio(sums["symmetric"], count),
        "bias": _ratio(sums["excess"], demand),
    }
    further_levels = [name.removeprefix("covered_") for name in sums if name.startswith("covered_")]
    for further in further_levels:
        scores[f"coverage_{further}"] = _ratio(sums[f"covered_{further}"], count)
        scores[f"width_{further}"] = _ratio(sums[f"width_{further}"], demand)
    if "deposits_actual" in sums:
        scores |= _interval_scores(sums, "deposits_")
    return pd.DataFrame(scores).reset_index()


def total_scores(totals: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """How often the intervals of totals held, and their width and bias as shares of the outcome."""
    (sums,) = sums_by(_interval_facts, totals[totals["actual"].notna()], [by])
    return pd.DataFrame({"scored": sums["scored"].astype(int)} | _interval_scores(sums)).reset_index()


def _interval_facts(rows: pd.DataFrame, prefix: str = "") -> dict[str, np.ndarray]:
    actual, mean, lower, upper = (
        rows[prefix + name].to_numpy(float) for name in ("actual", "mean", "lower", "upper")
    )
    scored = ~np.isnan(actual)
    slack = _ROUNDING_OF_TOTALS * actual
    facts = {
        "scored": scored,
        "covered": (lower - slack <= actual) & (actual <= upper + slack),
        "width": np.where(scored, upper - lower, 0),
        "excess": mean - actual,
        "actual": actual,
    }
    return {prefix + name: values for name, values in facts.items()}


def _interval_scores(sums: pd.DataFrame, prefix: str = "") -> dict[str, pd.Series]:
    return {
        f"{prefix}coverage": _ratio(sums[f"{prefix}covered"], sums[f"{prefix}scored"]),
        f"{prefix}width": _ratio(sums[f"{prefix}width"], sums[f"{prefix}actual"]),
        f"{prefix}bias": _ratio(sums[f"{prefix}excess"], sums[f"{prefix}actual"]),
    }


def decision_scores(decisions: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Costs in money and in basis points of demand. `idle_cash` is the mean left at the end of a period."""
    totals = [name for name in (*COST_PARTS, *LEDGER_PARTS, "visits") if name in decisions]
    faults = {plural: name for plural, name in _FAULTS.items() if name in decisions}
    notes = [name for name in decisions if name.startswith("notes_")]

    def facts(rows: pd.DataFrame) -> dict[str, pd.Series]:
        return {
            "periods": rows["cost"].notna(),
            "demand": rows["dispensed"] + rows["unmet"],
            "stockouts": rows["unmet"] > 0,
            **{plural: rows[name] > 0 for plural, name in faults.items()},
            **{name: rows[name].clip(lower=0) for name in notes},
            **{name: rows[name] for name in ("cost", *totals, "unmet", "idle")},
        }

    (sums,) = sums_by(facts, decisions, [by])
    scores = {
        "cost": sums["cost"].where(sums["periods"] > 0),
        "cost_bp": _ratio(BASIS_POINTS * sums["cost"], sums["demand"]),
        **{name: sums[name] for name in totals},
        "stockouts": sums["stockouts"].astype(int),
        "stockout_rate": _ratio(sums["stockouts"], sums["periods"]),
        "fill_rate": 1 - _ratio(sums["unmet"], sums["demand"]),
        "idle_cash": _ratio(sums["idle"], sums["periods"]),
        "demand": sums["demand"],
        **{name: sums[name].astype(int) for name in (*faults, *notes)},
    }
    return pd.DataFrame(scores).reset_index()
