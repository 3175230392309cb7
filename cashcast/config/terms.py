"""Each ATM's costs and limits, from the settings and the ATMs' attributes."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from backtest.loads import Terms
from cashcast.config.rates import PERIODS_A_YEAR, checked_rate, per_period, percent
from cashcast.config.settings import Settings
from cashcast.config.term_names import PER_ATM
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.costs import Costs, PerAtm
from optimization.limits import Limits

PERIOD_NAMES = {"D": "day", "W": "week"}


def fleet_facts(panel: Panel, cutoff: pd.Timestamp, freq: str) -> pd.DataFrame:
    """By ATM: the attributes that bear on costs, and the fleet's mean weekly demand up to the cutoff."""
    demand = panel.until(cutoff).demand
    facts = pd.DataFrame({"atm": panel.atms})
    facts["fleet_weekly_demand"] = 7 * np.nansum(demand) / max(np.isfinite(demand).sum(), 1)
    attributes = pd.DataFrame() if panel.attributes is None else panel.attributes
    for name in attributes.columns.intersection(PER_ATM):
        facts[name] = [_own_value(name, atm, value, freq) for atm, value in attributes[name].items()]
    if "group" in attributes:
        labels = attributes["group"].astype(object).to_numpy()
        facts["group"] = [
            f"atm {atm}" if pd.isna(label) or label == "" else f"group {label}"
            for atm, label in zip(panel.atms, labels, strict=True)
        ]
    return facts


def _own_value(name: str, atm: str, value: object, freq: str) -> float:
    try:
        if pd.isna(value):
            return np.nan
        return per_period(checked_rate(value), PERIOD_NAMES[freq]) if name == "holding" else float(value)  # type: ignore[arg-type]
    except ValueError:
        wanted = "a rate such as 5.2%/year" if name == "holding" else "a number"
        raise InputError(f"The {name} of ATM {atm} is {value!r}. Give {wanted}, or leave it empty.") from None


def in_money(value: float | str | None, facts: pd.DataFrame) -> float:
    """A percentage is of the fleet's mean weekly demand for one ATM."""
    if isinstance(value, str):
        return float(value.rstrip("% ")) / 100 * float(facts["fleet_weekly_demand"].iloc[0])
    return value or 0.0


def resolve_terms(settings: Settings, facts: pd.DataFrame, replay: bool) -> Terms:
    """An ATM's own attribute wins over the setting. For a replay, holding is turned into a daily rate."""

    def each(name: str, setting: float) -> float | np.ndarray:
        return facts[name].fillna(setting).to_numpy() if name in facts else setting

    freq = settings.freq or "W"
    holding = each("holding", per_period(settings.holding or 0.0, PERIOD_NAMES[freq]))
    penalty = each("penalty", in_money(settings.penalty, facts))
    atms, capacity = list(facts["atm"]), each("capacity", settings.capacity or np.inf)
    if not replay:
        return Terms(
            atms,
            Costs(holding, penalty, settings.shortage[0]),
            Limits(capacity, settings.bundle),
            settings.shortage,
        )
    visit = each("visit_cost", in_money(settings.visit_cost, facts))
    groups = facts["group"].to_numpy(dtype=str) if "group" in facts else None
    if groups is not None and np.ndim(visit):
        # A trip has one cost: that of its dearest ATM.
        visit = pd.Series(visit).groupby(groups).transform("max").to_numpy()
    insurance = each("insurance", settings.insurance or 0.0)
    costs = Costs(holding / PERIOD_DAYS[freq], penalty, settings.shortage[0], visit, insurance)
    limits = Limits(
        capacity, settings.bundle, settings.min_gap or 1, settings.max_gap, groups, settings.stockout_risk
    )
    return Terms(atms, costs, limits, settings.shortage)


def costs_in_words(settings: Settings, terms: Terms, replay: bool) -> str:
    costs, period = terms.costs, PERIOD_NAMES[settings.freq or "W"]
    holding = np.multiply(costs.holding, PERIOD_DAYS[settings.freq or "W"] if replay else 1)
    yearly, each_period = _span(holding * PERIODS_A_YEAR[period], percent), _span(holding, "{:.3g}".format)
    parts = [
        f"idle cash {yearly} a year ({each_period} a {period})",
        f"unmet demand {' or '.join(map(percent, terms.shortages))} of the amount",
        f"a {'day' if replay else period} with a stock-out {_span(costs.penalty, _money)}",
        f"a visit {_span(costs.visit, _money)}" if replay else "visits are not counted",
    ]
    if np.any(costs.insurance):
        parts.append(f"insurance {_span(costs.insurance, percent)} of the cash delivered")
    return f"Costs: {'; '.join(parts)}."


def _span(values: PerAtm, write: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys([write(np.min(values)), write(np.max(values))]))


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"


def differing_costs(first: Terms, second: Terms) -> list[str]:
    """The settings, other than the shortage rate, in which any ATM that both have is priced differently."""
    _, ours, theirs = np.intersect1d(first.atms, second.atms, return_indices=True)
    one, other = first.take(ours), second.take(theirs)
    names = {"holding": "holding", "penalty": "penalty", "visit": "visit_cost", "insurance": "insurance"}
    found = [
        setting
        for rate, setting in names.items()
        if not np.allclose(getattr(one.costs, rate), getattr(other.costs, rate), rtol=1e-9, atol=0)
    ]
    trips = [pd.factorize(terms.limits.trips(len(ours)))[0] for terms in (one, other)]
    return found + ["group"] * (not np.array_equal(*trips))
