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
_FIGURES = ("cost", "service", "regular_orders", "emergency_orders")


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
            supply = replace(getattr(atm, kind), max_delay=delay)
            best = best_order_rule(
                replace(atm, **{kind: supply}),
                customers,
                base.service,
                review_hours=base.review_hours,
                days=base.days,
                replications=base.replications,
                seed=int(seeds.integers(2**31)),
            ).best
            figures = {name: getattr(best, name).mean for name in _FIGURES}
            rows.append({"delay": kind, "demand": demand, "max_delay": delay, **asdict(best.rule), **figures})
    return pd.DataFrame(rows).drop(columns="review_hours")


def findings(searches: pd.DataFrame) -> pd.DataFrame:
    """Each claim beside the trend over the delays tried, as a percentage of the level's mean."""
    rows = []
    for (kind, demand, level), is_sensitive in CLAIMS.items():
        own = searches[(searches["delay"] == kind) & (searches["demand"] == demand)]
        change, margin = _trend(own["max_delay"], own[level])
        claimed = "sensitive" if is_sensitive else "insensitive"
        found = _sensitivity(change, margin) if own[level].any() else "unused"
        rows.append(
            {
                "delay": kind,
                "demand": demand,
                "level": level,
                "paper": claimed,
                "change_percent": change,
                "low": change - margin,
                "high": change + margin,
                "found": found,
                "verdict": _verdict(claimed, found),
            }
        )
    return pd.DataFrame(rows)


def _trend(delays: pd.Series, levels: pd.Series) -> tuple[float, float]:
    """A fitted line's rise from the shortest delay to the longest, and its 95% margin, in % of the mean."""
    if levels.nunique() <= 1:
        return 0.0, 0.0
    line = stats.linregress(delays, 100 * levels / levels.mean())
    span = np.ptp(delays.to_numpy())
    margin = stats.t.ppf(0.975, len(levels) - 2) * line.stderr * span
    return line.slope * span, margin


def _sensitivity(change: float, margin: float) -> str:
    """A large change must be more than noise, and a small one must be surely small."""
    if abs(change) >= SENSITIVE_PERCENT:
        return "sensitive" if abs(change) > margin else "unclear"
    return "insensitive" if abs(change) + margin < 2 * SENSITIVE_PERCENT else "unclear"


def _verdict(claimed: str, found: str) -> str:
    if found in ("unclear", "unused"):
        return "undecided"
    return "holds" if found == claimed else "does not hold"
