"""The two delay experiments of Miranda and Muñoz (2005).

The paper prints neither its parameters nor the values in its figures, so they are rerun on the built-in
example, and only its findings can be compared.
"""

import itertools
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from scipy import stats

from cashcast.config.emergency import EXAMPLE, EmergencyConfig
from optimization.emergency.search import best_order_rule
from optimization.errors import require_non_negative, require_positive

BASE = EmergencyConfig.model_validate(EXAMPLE | {"replications": 150})
DEMAND_FACTORS = {"low": 0.5, "high": 1.5}
MAX_DELAYS = {"regular": (34, 37, 40, 43, 46), "emergency": (10, 12, 14, 16, 18)}
# By delay, demand and level: whether the paper found the best value sensitive to that delay.
CLAIMS = {
    **{("regular", demand, level): level != "S" for demand in DEMAND_FACTORS for level in "sSrQ"},
    **{("emergency", demand, level): demand == "low" for demand in DEMAND_FACTORS for level in "sS"},
}
SENSITIVE_PERCENT = 5


def run_searches(
    repeats: int, seed: int, base: EmergencyConfig, progress: Callable[[str], None]
) -> pd.DataFrame:
    """One row for each search. No two share a seed, so that their scatter measures the search's noise."""
    require_positive(repeats=repeats)
    require_non_negative(seed=seed)
    atm = base.build_atm()
    seeds = np.random.default_rng(seed)
    rows = []
    for (kind, delays), (demand, factor) in itertools.product(MAX_DELAYS.items(), DEMAND_FACTORS.items()):
        progress(f"Varying the {kind} delay, with {demand} demand.")
        counts = [factor * count for count in base.demand.customers or ()]
        customers = base.demand.model_copy(update={"customers": counts}).typed_customers()
        for delay in np.repeat(delays, repeats).tolist():
            best = best_order_rule(
                replace(atm, **{kind: replace(getattr(atm, kind), max_delay=delay)}),
                customers,
                base.service,
                review_hours=base.review_hours,
                days=base.days,
                replications=base.replications,
                seed=int(seeds.integers(2**31)),
            ).best
            figures = {
                name: getattr(best, name).mean
                for name in ("cost", "service", "regular_orders", "emergency_orders")
            }
            rows.append({"delay": kind, "demand": demand, "max_delay": delay, **asdict(best.rule), **figures})
    return pd.DataFrame(rows).drop(columns="review_hours")


def findings(searches: pd.DataFrame) -> pd.DataFrame:
    """Each claim beside the trend over the delays tried, as a percentage of the level's mean."""
    rows = []
    for (kind, demand, level), is_sensitive in CLAIMS.items():
        own = searches[(searches["delay"] == kind) & (searches["demand"] == demand)]
        change = margin = 0.0
        if own[level].nunique() > 1:
            line = stats.linregress(own["max_delay"], 100 * own[level] / own[level].mean())
            span = np.ptp(own["max_delay"].to_numpy())
            change = line.slope * span
            margin = stats.t.ppf(0.975, len(own) - 2) * line.stderr * span
        claimed = "sensitive" if is_sensitive else "insensitive"
        found = _sensitivity(change, margin) if own[level].any() else "unused"
        verdict = (
            "holds" if found == claimed else "does not hold" if found.endswith("sensitive") else "undecided"
        )
        facts = {"change_percent": change, "low": change - margin, "high": change + margin}
        rows.append(
            {
                "delay": kind,
                "demand": demand,
                "level": level,
                "paper": claimed,
                **facts,
                "found": found,
                "verdict": verdict,
            }
        )
    return pd.DataFrame(rows)


def _sensitivity(change: float, margin: float) -> str:
    if abs(change) >= SENSITIVE_PERCENT:
        return "sensitive" if abs(change) > margin else "unclear"
    return "insensitive" if abs(change) + margin < 2 * SENSITIVE_PERCENT else "unclear"
