"""Each ATM's costs and limits, from the settings and the ATMs' attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from backtest.terms import Terms
from cashcast.config.cassettes import cassettes_of, mix_facts
from cashcast.config.own_terms import own_terms, written_terms
from cashcast.config.rates import PERIODS_A_YEAR, per_period, percent
from cashcast.config.settings import Settings
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.costs import Costs, PerAtm
from optimization.limits import Limits

PERIOD_NAMES = {"D": "day", "W": "week"}


def fleet_facts(panel: Panel, cutoff: pd.Timestamp, settings: Settings) -> pd.DataFrame:
    """By ATM: its own terms, and the fleet's mean weekly demand up to the cutoff."""
    demand = panel.until(cutoff).demand
    facts = pd.DataFrame({"atm": panel.atms})
    facts["fleet_weekly_demand"] = 7 * np.nansum(demand) / max(np.isfinite(demand).sum(), 1)
    written = written_terms(settings, pd.DataFrame() if panel.attributes is None else panel.attributes)
    facts = facts.assign(**own_terms(written, settings.freq or "W", lambda value: in_money(value, facts)))
    if "group" in written:
        facts["group"] = [
            f"atm {atm}" if pd.isna(label) or label == "" else f"group {label}"
            for atm, label in zip(panel.atms, written["group"], strict=True)
        ]
    if panel.deposits is not None:
        # Deposits that are netted against withdrawals are paid out again.
        recycles = panel.net if settings.recycling is None else settings.recycling
        facts["recycles"] = facts.get("recycling", pd.Series(np.nan, facts.index)).fillna(float(recycles)) > 0
    return facts.assign(**mix_facts(settings, panel, cutoff))


def in_money(value: float | str | None, facts: pd.DataFrame) -> float:
    """A percentage is of the fleet's mean weekly demand for one ATM."""
    if isinstance(value, str):
        return float(value.rstrip("% ")) / 100 * float(facts["fleet_weekly_demand"].iloc[0])
    return value or 0.0


def resolve_terms(settings: Settings, facts: pd.DataFrame, replay: bool) -> Terms:
    """An ATM's own attribute wins over the setting. For a replay, holding is turned into a daily rate."""

    def each(name: str, setting: Any) -> Any:
        return facts[name].where(facts[name].notna(), setting).to_numpy() if name in facts else setting

    freq = settings.freq or "W"
    holding = each("holding", per_period(settings.holding or 0.0, PERIOD_NAMES[freq]))
    penalty = each("penalty", in_money(settings.penalty, facts))
    shortage = each("shortage", settings.shortage[0])
    atms = list(facts["atm"])
    capacity = each("capacity", settings.capacity or np.inf)
    bundle = each("bundle", settings.bundle or 0.0) if "bundle" in facts else settings.bundle
    cassettes, learns_mix = cassettes_of(settings, facts)
    if cassettes:
        capacity = np.minimum(capacity, cassettes.sizes @ cassettes.denominations)
        _check_bundles(bundle, cassettes.step)
    own_shortage = facts["shortage"].to_numpy() if "shortage" in facts else None
    if not replay:
        limits = Limits(capacity, bundle, cassettes=cassettes)
        limits = limits.with_mix(cassettes.shares) if cassettes else limits
        return Terms(atms, Costs(holding, penalty, shortage), limits, settings.shortage, own_shortage)
    visit = each("visit_cost", in_money(settings.visit_cost, facts))
    groups = facts["group"].to_numpy(dtype=str) if "group" in facts else None
    if groups is not None and np.ndim(visit):
        # A trip has one cost: that of its dearest ATM.
        visit = pd.Series(visit).groupby(groups).transform("max").to_numpy()
    insurance = each("insurance", settings.insurance or 0.0)
    breach = np.nan if settings.breach_cost is None else in_money(settings.breach_cost, facts)
    costs = Costs(
        holding / PERIOD_DAYS[freq], penalty, shortage, visit, insurance, each("breach_cost", breach)
    )
    limits = Limits(
        capacity, bundle, settings.min_gap or 1, settings.max_gap, groups, settings.stockout_risk,
        _min_balance(each("min_balance", settings.min_balance or 0.0), capacity),
        each("refill", settings.refill) == "swap",
        facts["recycles"].to_numpy() if "recycles" in facts else False,
        each("bin_capacity", settings.bin_capacity or np.inf),
        cassettes,
    )  # fmt: skip
    if cassettes:
        limits.with_mix(cassettes.shares)
    no_service = each("no_service", ",".join(settings.no_service or ())) if "no_service" in facts else None
    return Terms(atms, costs, limits, settings.shortage, own_shortage, no_service, learns_mix)


def _check_bundles(bundle: PerAtm | None, step: float) -> None:
    sizes = np.atleast_1d(0.0 if bundle is None else bundle)
    if (odd := ~np.isclose(sizes / step, np.rint(sizes / step))).any():
        raise InputError(
            f"bundle is {sizes[odd][0]:g}, which the notes cannot make. Give a multiple of {step:g}."
        )


def _min_balance(given: Any, capacity: PerAtm) -> PerAtm:
    """A percentage is of the ATM's capacity."""
    texts = np.asarray(given, dtype=str)
    is_share = np.char.endswith(texts, "%")
    numbers = np.char.rstrip(texts, "% ").astype(float)
    if (is_share & np.isinf(capacity)).any():
        raise InputError(
            "min_balance is a share of capacity, and an ATM has none. Give --capacity, or an amount."
        )
    return numbers * np.where(is_share, np.divide(capacity, 100), 1)


def costs_in_words(settings: Settings, terms: Terms, replay: bool) -> str:
    costs = terms.costs
    period = PERIOD_NAMES[settings.freq or "W"]
    holding = np.multiply(costs.holding, PERIOD_DAYS[settings.freq or "W"] if replay else 1)
    yearly = _span(holding * PERIODS_A_YEAR[period], percent)
    each_period = _span(holding, "{:.3g}".format)
    shortages = (_span(one.shortage, percent) for one in terms.by_shortage().values())
    parts = [
        f"idle cash {yearly} a year ({each_period} a {period})",
        f"unmet demand {' or '.join(shortages)} of the amount",
        f"a {'day' if replay else period} with a stock-out {_span(costs.penalty, _money)}",
        f"a visit {_span(costs.visit, _money)}" if replay else "visits are not counted",
    ]
    if np.any(costs.insurance):
        parts.append(f"insurance {_span(costs.insurance, percent)} of the cash delivered")
    if np.any(terms.limits.min_balance):
        own = np.atleast_1d(costs.breach)[~np.isnan(np.atleast_1d(costs.breach))]
        prices = ["like a stock-out"] * bool(np.isnan(costs.breach).any()) + (
            [_span(own, _money)] if len(own) else []
        )
        parts.append(
            f"a day below {_span(terms.limits.min_balance, _money)} in the ATM {' or '.join(prices)}"
        )
    return f"Costs: {'; '.join(parts)}."


def _span(values: PerAtm, write: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys([write(np.min(values)), write(np.max(values))]))


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"


def differing_costs(first: Terms, second: Terms) -> list[str]:
    """The settings, other than the shortage rate, in which any ATM that both have is priced differently."""
    _, ours, theirs = np.intersect1d(first.atms, second.atms, return_indices=True)
    one = first.take(ours)
    other = second.take(theirs)
    names = {
        "holding": "holding",
        "penalty": "penalty",
        "visit": "visit_cost",
        "insurance": "insurance",
        "breach": "breach_cost",
    }
    found = [
        setting
        for rate, setting in names.items()
        if not np.allclose(
            getattr(one.costs, rate), getattr(other.costs, rate), rtol=1e-9, atol=0, equal_nan=True
        )
    ]
    trips = [pd.factorize(terms.limits.trips(len(ours)))[0] for terms in (one, other)]
    found += ["min_balance"] * (not np.allclose(one.limits.min_balance, other.limits.min_balance))
    return found + ["group"] * (not np.array_equal(*trips))
