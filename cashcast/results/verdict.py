"""A backtest's answer in plain words."""

import math

from cashcast.results.tables import ResultTables


def verdict(result: ResultTables) -> str:
    if result.summary["lower_bound"].all():
        return "This run has only a lower bound, which no real policy can reach."
    return " ".join(filter(None, (_against_baseline(result), _against_rival(result))))


def _against_rival(result: ResultTables) -> str:
    """The baseline is often a straw man."""
    if (rival := result.rival) is None or rival == result.baseline:
        return ""
    lead = result.saving(tuple(result.best[["model", "policy"]]), rival)
    if math.isnan(lead.percent):
        return ""
    opening = f"Its lead over the best other model, {' with '.join(rival)}, is {lead.percent:.1f}%"
    if math.isnan(lead.low):
        return f"{opening}."
    rows = result.summary[result.summary["shortage"] == result.best["shortage"]]
    is_real = not rows.loc[rows["model"] != result.best["model"], "in_best_set"].any()
    judged = "which is more than noise" if is_real else "which may be noise, given the choices tried"
    return f"{opening} ({lead.low:.1f}% to {lead.high:.1f}%), {judged}."


def _against_baseline(result: ResultTables) -> str:
    best, (model, policy) = result.best, result.baseline
    opening = f"{best['model']} with {best['policy']} cost least"
    if best["policy"] == result.about.get("recorded"):
        return f"The recorded practice cost least: {best['cost_bp']:.2f} basis points of demand."
    if (best["model"], best["policy"]) == (model, policy):
        return f"{opening}: {best['cost_bp']:.2f} basis points of demand. It is the baseline."
    if math.isnan(best["saving_percent"]):
        return f"{opening}. The baseline cost nothing, so there is no saving to measure."
    baseline = "the recorded practice" if policy == result.about.get("recorded") else f"{model} with {policy}"
    saving = f"{opening}: {best['saving_percent']:.1f}% less than {baseline}"
    if math.isnan(best["saving_low"]):
        return f"{saving}. There are too few periods to tell whether that is more than noise."
    interval = f"95% interval {best['saving_low']:.1f}% to {best['saving_high']:.1f}%"
    return f"{saving} ({interval}). That {'is more than' if best['saving_low'] > 0 else 'may be'} noise."
