"""Scores of forecasts and of decisions, for any grouping of their rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from forecasting.forecast import DECILES
from optimization.costs import COST_PARTS, LEDGER_PARTS

BASIS_POINTS = 10_000


def _ratio(top: pd.Series, bottom: pd.Series) -> pd.Series:
    return top / bottom.where(bottom > 0)


def _sum_by(values: dict[str, pd.Series], table: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(values, dtype=float).groupby([table[column] for column in by], sort=False).sum()


def forecast_scores(forecasts: pd.DataFrame, by: Sequence[str], level: float) -> pd.DataFrame:
    """Width, interval score, WQL and bias are shares of demand. MAE, MASE and sMAPE judge the median."""
    actual, lower, upper = forecasts["actual"], forecasts["lower"], forecasts["upper"]
    scored, error = actual.notna(), (forecasts["q0.5"] - actual).abs()
    misses = ((decile, actual - forecasts[f"q{decile}"]) for decile in DECILES)
    pinball = sum(np.maximum(decile * miss, (decile - 1) * miss) for decile, miss in misses)
    outside = (lower - actual).clip(lower=0) + (actual - upper).clip(lower=0)
    scaled = _ratio(error, forecasts["scale"])
    sums = _sum_by(
        {
            "rows": scored | True,
            "scored": scored,
            "fallbacks": forecasts["fallback"].fillna("") != "",
            "demand": actual,
            "covered": outside <= 1e-9 * actual,
            "width": (upper - lower).where(scored),
            "outside": outside,
            "pinball": pinball,
            "error": error,
            "square": (forecasts["mean"] - actual) ** 2,
            "scaled": scaled,
            "scalable": scaled.notna(),
            "symmetric": _ratio(2 * error, actual + forecasts["q0.5"]),
            "excess": forecasts["mean"] - actual,
        },
        forecasts,
        by,
    )
    count, demand = sums["scored"], sums["demand"]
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
    for ending in (name.removeprefix("lower") for name in forecasts if name.startswith("lower_")):
        lower, upper = forecasts[f"lower{ending}"], forecasts[f"upper{ending}"]
        inside = (lower <= actual * (1 + 1e-9)) & (actual * (1 - 1e-9) <= upper)
        sums = _sum_by({"covered": inside, "width": (upper - lower).where(scored)}, forecasts, by)
        scores[f"coverage{ending}"] = _ratio(sums["covered"], count)
        scores[f"width{ending}"] = _ratio(sums["width"], demand)
    if "deposits_actual" in forecasts:
        inward = forecasts.filter(like="deposits_").rename(
            columns=lambda name: name.removeprefix("deposits_")
        )
        found = total_scores(inward.join(forecasts[list(by)]), by).set_index(list(by)).reindex(count.index)
        scores |= {f"deposits_{name}": found[name] for name in ("coverage", "width", "bias")}
    return pd.DataFrame(scores).reset_index()


def total_scores(totals: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """How often the intervals of totals held, and their width and bias as shares of the outcome."""
    rows = totals[totals["actual"].notna()]
    actual, slack = rows["actual"], 1e-6 * rows["actual"]
    facts = {
        "scored": actual.notna(),
        "covered": (rows["lower"] - slack <= actual) & (actual <= rows["upper"] + slack),
        "width": rows["upper"] - rows["lower"],
        "excess": rows["mean"] - actual,
        "actual": actual,
    }
    sums = _sum_by(facts, rows, by)
    scores = {
        "scored": sums["scored"].astype(int),
        "coverage": _ratio(sums["covered"], sums["scored"]),
        "width": _ratio(sums["width"], sums["actual"]),
        "bias": _ratio(sums["excess"], sums["actual"]),
    }
    return pd.DataFrame(scores).reset_index()


def decision_scores(decisions: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Costs in money and in basis points of demand. `idle_cash` is the mean left at the end of a period."""
    totals = [name for name in ("cost", *COST_PARTS, *LEDGER_PARTS, "visits") if name in decisions]
    faults = {
        plural: name
        for plural, name in (("breaches", "breach"), ("overflows", "overflow"))
        if name in decisions
    }
    notes = {name: decisions[name].clip(lower=0) for name in decisions if name.startswith("notes_")}
    facts = {
        "periods": decisions["cost"].notna(),
        "demand": decisions["dispensed"] + decisions["unmet"],
        "stockouts": decisions["unmet"] > 0,
    }
    facts |= {plural: decisions[name] > 0 for plural, name in faults.items()}
    sums = _sum_by(
        facts | notes | {name: decisions[name] for name in (*totals, "unmet", "idle")}, decisions, by
    )
    scores = {
        "cost": sums["cost"].where(sums["periods"] > 0),
        "cost_bp": _ratio(BASIS_POINTS * sums["cost"], sums["demand"]),
        **{name: sums[name] for name in totals[1:]},
        "stockouts": sums["stockouts"].astype(int),
        "stockout_rate": _ratio(sums["stockouts"], sums["periods"]),
        "fill_rate": 1 - _ratio(sums["unmet"], sums["demand"]),
        "idle_cash": _ratio(sums["idle"], sums["periods"]),
        "demand": sums["demand"],
        **{name: sums[name].astype(int) for name in (*faults, *notes)},
    }
    return pd.DataFrame(scores).reset_index()
