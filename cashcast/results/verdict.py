"""A backtest's answer in plain words."""

import math

from cashcast.results.tables import ResultTables


def verdict(result: ResultTables) -> str:
    if result.summary["lower_bound"].all():
        return "This run has only a lower bound, which no real policy can reach."
    best, (model, policy) = result.best, result.baseline
    opening = f"{best['model']} with {best['policy']} cost least"
    if (best["model"], best["policy"]) == (model, policy):
        return f"{opening}: {best['cost_bp']:.2f} basis points of demand. It is the baseline."
    if math.isnan(best["saving_percent"]):
        return f"{opening}. The baseline cost nothing, so there is no saving to measure."
    saving = f"{opening}: {best['saving_percent']:.1f}% less than {model} with {policy}"
    if math.isnan(best["saving_low"]):
        return f"{saving}. There are too few periods to tell whether that is more than noise."
    interval = f"95% interval {best['saving_low']:.1f}% to {best['saving_high']:.1f}%"
    return f"{saving} ({interval}). That {'is more than' if best['saving_low'] > 0 else 'may be'} noise."
