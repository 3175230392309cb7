"""Each ATM's costs and limits, from the settings and the ATMs' attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from backtest.terms import Terms
from cashcast.config.cassettes import cassettes_of, mix_facts
from cashcast.config.declarations import SETTINGS
from cashcast.config.declarations.kinds import Unit
from cashcast.config.declarations.setting import Setting
from cashcast.config.own_terms import attributes_of, own_terms, written_terms
from cashcast.config.rates import PERIOD_NAMES, PERIODS_A_YEAR, per_period, percent
from cashcast.config.settings import Settings
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.cassettes import Cassettes
from optimization.costs import Costs, PerAtm
from optimization.limits import Limits

#: The setting that fills each field of `Costs`, and each field of `Limits`.
COST_SETTINGS = {setting.cost: setting for setting in SETTINGS.values() if setting.cost}
LIMIT_SETTINGS = {setting.limit: setting for setting in SETTINGS.values() if setting.limit}


def fleet_facts(panel: Panel, cutoff: pd.Timestamp, settings: Settings) -> pd.DataFrame:
    """A row for each ATM: its own terms, and the fleet's mean weekly demand up to the cutoff.

    A result stores this table, so that its terms can be resolved again without the data.
    """
    demand = panel.until(cutoff).demand
    observed_days = max(np.isfinite(demand).sum(), 1)
    facts = pd.DataFrame({"atm": panel.atms})
    facts["fleet_weekly_demand"] = 7 * np.nansum(demand) / observed_days

    written = written_terms(settings, attributes_of(panel))
    own = own_terms(written, settings.freq or "W", lambda value: in_money(value, facts))
    facts = facts.assign(**own)
    if "group" in written:
        # An ATM without a group makes a trip of its own.
        facts["group"] = [
            f"atm {atm}" if pd.isna(label) or label == "" else f"group {label}"
            for atm, label in zip(panel.atms, written["group"], strict=True)
        ]
    if panel.deposits is not None:
        # Deposits that are netted against withdrawals are paid out again.
        fleet_recycles = panel.net if settings.recycling is None else settings.recycling
        own_recycling = facts.get("recycling", pd.Series(np.nan, facts.index))
        facts["recycles"] = own_recycling.fillna(float(fleet_recycles)) > 0
    return facts.assign(**mix_facts(settings, panel, cutoff))


def in_money(value: float | str | None, facts: pd.DataFrame) -> float:
    """A percentage is of the fleet's mean weekly demand for one ATM."""
    if isinstance(value, str):
        return float(value.rstrip("% ")) / 100 * float(facts["fleet_weekly_demand"].iloc[0])
    return value or 0.0


def resolve_terms(settings: Settings, facts: pd.DataFrame, replay: bool) -> Terms:
    """The `Costs` and `Limits` that the settings fill. An ATM's own value wins over the fleet's."""
    cassettes, learns_mix = cassettes_of(settings, facts)
    costs = _costs(settings, facts, replay)
    limits = _limits(settings, facts, replay, cassettes)
    no_service = None
    if replay and "no_service" in facts:
        no_service = _own_or_fleet(facts, "no_service", ",".join(settings.no_service or ()))
    return Terms(
        atms=list(facts["atm"]),
        costs=costs,
        limits=limits,
        shortages=settings.shortage,
        own_shortage=facts["shortage"].to_numpy() if "shortage" in facts else None,
        no_service=no_service,
        learns_mix=learns_mix if replay else None,
    )


def _costs(settings: Settings, facts: pd.DataFrame, replay: bool) -> Costs:
    rates = _field_values(Costs, COST_SETTINGS, settings, facts, replay)
    if replay and "group" in facts and np.ndim(rates["visit"]):
        # A trip has one cost: that of its dearest ATM.
        groups = facts["group"].to_numpy(dtype=str)
        rates["visit"] = pd.Series(rates["visit"]).groupby(groups).transform("max").to_numpy()
    return Costs(**rates)


def _limits(settings: Settings, facts: pd.DataFrame, replay: bool, cassettes: Cassettes | None) -> Limits:
    values = _field_values(Limits, LIMIT_SETTINGS, settings, facts, replay)
    if cassettes:
        values["capacity"] = np.minimum(values["capacity"], cassettes.sizes @ cassettes.denominations)
        _check_bundles(values["bundle"], cassettes.step)
    for field, setting in LIMIT_SETTINGS.items():
        if field in values and setting.kind.unit is Unit.PART_OF_CAPACITY:
            values[field] = _part_of_capacity(setting, values[field], values["capacity"])

    if replay:
        values["swap"] = _own_or_fleet(facts, "refill", settings.refill) == "swap"
        if "group" in facts:
            values["groups"] = facts["group"].to_numpy(dtype=str)
        if "recycles" in facts:
            values["recycling"] = facts["recycles"].to_numpy()
    else:
        # For whole periods, the risk is a parameter of one policy, and no limit on the others.
        del values["stockout_risk"]
    limits = Limits(**values, cassettes=cassettes)
    if not cassettes:
        return limits
    # A replay applies the mix itself, as it learns it. Limits that do not fit it are refused here even so.
    with_mix = limits.with_mix(cassettes.shares)
    return limits if replay else with_mix


def _field_values(
    target: type, declared: dict[str, Setting], settings: Settings, facts: pd.DataFrame, replay: bool
) -> dict[str, Any]:
    """The arguments for `Costs` or `Limits`: each one value for the fleet, or one for each ATM."""
    values = {}
    for field, setting in declared.items():
        if setting.needs_visits and not replay:
            continue
        fleet_value = _fleet_value(setting, settings, facts)
        if fleet_value is None:
            fleet_value = getattr(target, field)
        if fleet_value is None and setting.name in facts:
            # Among numbers for each ATM, 0 stands for none.
            fleet_value = 0.0
        value = _own_or_fleet(facts, setting.name, fleet_value)
        if replay and setting.kind.unit is Unit.RATE:
            # A replay charges by the day, even if its forecasts are for weeks.
            value = value / PERIOD_DAYS[settings.freq or "W"]
        values[field] = value
    return values


def _fleet_value(setting: Setting, settings: Settings, facts: pd.DataFrame) -> Any:
    """In money, or as a rate for one period. None if it is not set."""
    given = getattr(settings, setting.name)
    if setting.kind.unit is Unit.RATE:
        return per_period(given or 0.0, PERIOD_NAMES[settings.freq or "W"])
    if setting.kind.unit is Unit.MONEY and given is not None:
        return in_money(given, facts)
    # Of several rates to try, the first stands in `Costs`.
    return given[0] if isinstance(given, list) else given


def _own_or_fleet(facts: pd.DataFrame, name: str, fleet_value: Any) -> Any:
    if name not in facts:
        return fleet_value
    own = facts[name]
    return own.where(own.notna(), fleet_value).to_numpy()


def _check_bundles(bundle: PerAtm | None, step: float) -> None:
    sizes = np.atleast_1d(0.0 if bundle is None else bundle)
    is_odd = ~np.isclose(sizes / step, np.rint(sizes / step))
    if is_odd.any():
        raise InputError(
            f"bundle is {sizes[is_odd][0]:g}, which the notes cannot make. Give a multiple of {step:g}."
        )


def _part_of_capacity(setting: Setting, given: Any, capacity: PerAtm) -> PerAtm:
    """Amounts as they are, and percentages of each ATM's capacity as amounts."""
    texts = np.asarray(given, dtype=str)
    is_share = np.char.endswith(texts, "%")
    numbers = np.char.rstrip(texts, "% ").astype(float)
    if (is_share & np.isinf(capacity)).any():
        raise InputError(
            f"{setting.name} is a share of capacity, and an ATM has none. Give --capacity, or an amount."
        )
    return numbers * np.where(is_share, np.divide(capacity, 100), 1)


def differing_costs(first: Terms, second: Terms) -> list[str]:
    """The settings, other than the shortage rate, in which any ATM that both have is priced differently."""
    _, first_rows, second_rows = np.intersect1d(first.atms, second.atms, return_indices=True)
    one = first.take(first_rows)
    other = second.take(second_rows)
    differing = []
    for field, setting in COST_SETTINGS.items():
        if field == "shortage":
            continue
        rates = getattr(one.costs, field)
        other_rates = getattr(other.costs, field)
        if not np.allclose(rates, other_rates, rtol=1e-9, atol=0, equal_nan=True):
            differing.append(setting.name)
    for field, setting in LIMIT_SETTINGS.items():
        if setting.changes_price and not np.allclose(
            getattr(one.limits, field), getattr(other.limits, field)
        ):
            differing.append(setting.name)
    if not np.array_equal(_trips(one), _trips(other)):
        differing.append("group")
    return differing


def _trips(terms: Terms) -> np.ndarray:
    """Numbered in the order of the ATMs, so that the groups' names do not matter."""
    numbers, _ = pd.factorize(terms.limits.trips(len(terms.atms)))
    return numbers


def costs_in_words(settings: Settings, terms: Terms, replay: bool) -> str:
    """The sentence that states a job's costs, with their units."""
    costs = terms.costs
    freq = settings.freq or "W"
    period = PERIOD_NAMES[freq]
    holding = np.multiply(costs.holding, PERIOD_DAYS[freq] if replay else 1)
    yearly = _span(holding * PERIODS_A_YEAR[period], percent)
    each_period = _span(holding, "{:.3g}".format)
    shortages = [_span(at_rate.shortage, percent) for at_rate in terms.by_shortage().values()]
    parts = [
        f"idle cash {yearly} a year ({each_period} a {period})",
        f"unmet demand {' or '.join(shortages)} of the amount",
        f"a {'day' if replay else period} with a stock-out {_span(costs.penalty, _money)}",
        f"a visit {_span(costs.visit, _money)}" if replay else "visits are not counted",
    ]
    for field, setting in COST_SETTINGS.items():
        rates = getattr(costs, field)
        if setting.in_words and np.any(rates):
            write = _money if setting.kind.unit is Unit.MONEY else percent
            parts.append(setting.in_words.format(_span(rates, write)))
    if np.any(terms.limits.min_balance):
        parts.append(
            f"a day below {_span(terms.limits.min_balance, _money)} in the ATM {_breach_price(costs)}"
        )
    return f"Costs: {'; '.join(parts)}."


def _breach_price(costs: Costs) -> str:
    rates = np.atleast_1d(costs.breach)
    is_unset = np.isnan(rates)
    prices = []
    if is_unset.any():
        prices.append("like a stock-out")
    if not is_unset.all():
        prices.append(_span(rates[~is_unset], _money))
    return " or ".join(prices)


def _span(values: PerAtm, write: Callable[[float], str]) -> str:
    lowest = write(np.min(values))
    highest = write(np.max(values))
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"
