"""Scores of forecasts and of decisions, for any grouping of their rows."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from forecasting.forecast import DECILES
from optimization.costs import COST_PARTS, LEDGER_PARTS

BASIS_POINTS = 10_000
_ROWS_AT_ONCE = 32_768


def _ratio(top: pd.Series, bottom: pd.Series) -> pd.Series:
    return top / bottom.where(bottom > 0)


def _codes(values: np.ndarray) -> tuple[np.ndarray, int]:
    """A number for each value, and how many differ. Values come in runs, so only their starts are hashed."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])
    codes, labels = pd.factorize(values[starts], use_na_sentinel=False)
    return codes.astype(np.int32).repeat(np.diff(starts, append=len(values))), len(labels)


def _groups(table: pd.DataFrame, by: Sequence[str], known: dict[str, tuple]) -> tuple[np.ndarray, pd.Index]:
    """Each row's group, and the groups' labels in order of appearance. `known` keeps the columns' codes."""
    codes = np.zeros(len(table), dtype=np.int64)
    for column in by:
        if column not in known:
            known[column] = _codes(table[column].to_numpy())
        codes = codes * known[column][1] + known[column][0]
    codes, found = pd.factorize(codes)
    firsts = table.iloc[np.maximum.accumulate(codes).searchsorted(np.arange(len(found)))]
    return codes.astype(np.int32), firsts.set_index(list(by)).index


def _sums_by(
    facts: Callable[[pd.DataFrame], dict], table: pd.DataFrame, groupings: Sequence[Sequence[str]]
) -> list[pd.DataFrame]:
    """For each grouping, the sums of the `facts` of its rows, without NaN. A few rows are taken at a time."""
    known: dict[str, tuple] = {}
    groups = [_groups(table, by, known) for by in groupings]
    names = list(facts(table.iloc[:0]))
    sums = [np.zeros((len(names), len(labels))) for _, labels in groups]
    for rows in (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(table), _ROWS_AT_ONCE)):
        values = np.array(list(facts(table.iloc[rows]).values()), dtype=float)
        values[np.isnan(values)] = 0
        for total, (codes, _) in zip(sums, groups, strict=True):
            own = codes[rows]
            members = csc_array((np.ones(len(own)), own, np.arange(len(own) + 1)), (total.shape[1], len(own)))
            total += (members @ values.T).T
    return [pd.DataFrame(total.T, labels, names) for total, (_, labels) in zip(sums, groups, strict=True)]


def forecast_scores(forecasts: pd.DataFrame, by: Sequence[str], level: float) -> pd.DataFrame:
    """Width, interval score, WQL and bias are shares of demand. MAE, MASE and sMAPE judge the median."""
    return forecast_scores_by(forecasts, [by], level)[0]


def forecast_scores_by(
    forecasts: pd.DataFrame, groupings: Sequence[Sequence[str]], level: float
) -> list[pd.DataFrame]:
    """The same for several groupings, in one pass."""
    return [_forecast_scores(sums, level) for sums in _sums_by(_forecast_facts, forecasts, groupings)]


def _forecast_facts(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    actual, mean, lower, upper, median, scale = (
        rows[name].to_numpy(float) for name in ("actual", "mean", "lower", "upper", "q0.5", "scale")
    )
    scored = ~np.isnan(actual)
    error = np.abs(median - actual)
    reasons = rows["fallback"].to_numpy()
    misses = ((decile, actual - rows[f"q{decile}"].to_numpy(float)) for decile in DECILES)
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    scaled = error / np.where(scale > 0, scale, np.nan)
    fell_back = reasons.astype(bool)
    fell_back[fell_back] = pd.notna(reasons[fell_back])
    facts = {
        "rows": scored | True,
        "scored": scored,
        "fallbacks": fell_back,
        "demand": actual,
        "covered": outside <= 1e-9 * actual,
        "width": (upper - lower) * scored,
        "outside": outside,
        "pinball": sum(np.maximum(decile * miss, (decile - 1) * miss) for decile, miss in misses),
        "error": error,
        "square": (mean - actual) ** 2,
        "scaled": scaled,
        "scalable": ~np.isnan(scaled),
        "symmetric": 2 * error / np.where(actual + median > 0, actual + median, np.nan),
        "excess": mean - actual,
    }
    for ending in (name.removeprefix("lower") for name in rows if name.startswith("lower_")):
        lower, upper = (rows[f"{side}{ending}"].to_numpy(float) for side in ("lower", "upper"))
        facts[f"covered{ending}"] = (lower <= actual * (1 + 1e-9)) & (actual * (1 - 1e-9) <= upper)
        facts[f"width{ending}"] = (upper - lower) * scored
    if "deposits_actual" in rows:
        facts |= _interval_facts(rows, "deposits_")
    return facts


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
    for ending in (name.removeprefix("covered") for name in sums if name.startswith("covered_")):
        scores[f"coverage{ending}"] = _ratio(sums[f"covered{ending}"], count)
        scores[f"width{ending}"] = _ratio(sums[f"width{ending}"], demand)
    if "deposits_actual" in sums:
        scores |= _interval_scores(sums, "deposits_")
    return pd.DataFrame(scores).reset_index()


def total_scores(totals: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """How often the intervals of totals held, and their width and bias as shares of the outcome."""
    (sums,) = _sums_by(_interval_facts, totals[totals["actual"].notna()], [by])
    return pd.DataFrame({"scored": sums["scored"].astype(int)} | _interval_scores(sums)).reset_index()


def _interval_facts(rows: pd.DataFrame, prefix: str = "") -> dict[str, np.ndarray]:
    actual, mean, lower, upper = (
        rows[prefix + name].to_numpy(float) for name in ("actual", "mean", "lower", "upper")
    )
    scored = ~np.isnan(actual)
    slack = 1e-6 * actual
    facts = {
        "scored": scored,
        "covered": (lower - slack <= actual) & (actual <= upper + slack),
        "width": (upper - lower) * scored,
        "excess": mean - actual,
        "actual": actual,
    }
    return {prefix + name: values for name, values in facts.items()}


def _interval_scores(sums: pd.DataFrame, prefix: str = "") -> dict[str, pd.Series]:
    ratios = {"coverage": ("covered", "scored"), "width": ("width", "actual"), "bias": ("excess", "actual")}
    return {
        prefix + name: _ratio(sums[prefix + top], sums[prefix + bottom])
        for name, (top, bottom) in ratios.items()
    }


def decision_scores(decisions: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Costs in money and in basis points of demand. `idle_cash` is the mean left at the end of a period."""
    totals = [name for name in ("cost", *COST_PARTS, *LEDGER_PARTS, "visits") if name in decisions]
    faults = {
        plural: name
        for plural, name in (("breaches", "breach"), ("overflows", "overflow"))
        if name in decisions
    }
    notes = [name for name in decisions if name.startswith("notes_")]

    def facts(rows: pd.DataFrame) -> dict[str, pd.Series]:
        return {
            "periods": rows["cost"].notna(),
            "demand": rows["dispensed"] + rows["unmet"],
            "stockouts": rows["unmet"] > 0,
            **{plural: rows[name] > 0 for plural, name in faults.items()},
            **{name: rows[name].clip(lower=0) for name in notes},
            **{name: rows[name] for name in (*totals, "unmet", "idle")},
        }

    (sums,) = _sums_by(facts, decisions, [by])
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
