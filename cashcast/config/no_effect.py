"""Warnings for settings and attributes that do not do what they seem to."""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from backtest.service_days import serviceable_days
from backtest.terms import Terms
from cashcast.config.own_terms import type_labels
from cashcast.config.rates import PERIODS_A_YEAR, percent
from cashcast.config.settings import Settings
from cashcast.config.term_names import OF_VISITS, PER_ATM, TERM_NAMES, meant_setting
from cashcast.config.terms import PERIOD_NAMES
from forecasting.base import Forecaster
from forecasting.errors import DataWarning
from forecasting.panel import Panel
from optimization.daily.windows import window_after

_ONLY_WITH_VISITS = (*OF_VISITS, "group")
# A bare holding rate that comes to more than this in a year was probably meant for a longer period.
_LIKELY_YEARLY = {"day": 0.15, "week": 0.6}


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def warn_of_settings(settings: Settings, names: Iterable[str], where: str) -> None:
    given = {name for name in settings.model_fields_set if getattr(settings, name) is not None}
    if found := [name for name in names if name in given]:
        warn(f"{', '.join(found)} {'has' if len(found) == 1 else 'have'} no effect {where}.")


def warn_of_calendar(settings: Settings, models: Mapping[str, Forecaster]) -> None:
    ignored = frozenset.intersection(*(model.ignores for model in models.values()))
    closes_on_holidays = "holidays" in f"{settings.no_service} {settings.terms_by}".lower()
    names = sorted(ignored - ({"country", "events"} if closes_on_holidays else set()))
    warn_of_settings(settings, names, f"on the forecasts of {', '.join(models)}")


def warn_of_attributes(settings: Settings, panel: Panel, replay: bool) -> None:
    attributes = pd.DataFrame() if panel.attributes is None else panel.attributes
    for name in attributes:
        if name in _ONLY_WITH_VISITS and not replay:
            warn(f"The attribute '{name}' has no effect on loads for whole periods. It needs a daily policy.")
        elif name in PER_ATM and attributes[name].notna().all():
            warn_of_settings(settings, [name], "here, since every ATM has its own in the attributes")
        elif name not in TERM_NAMES and (meant := meant_setting(str(name))) is not None:
            remedy = (
                f"If it is meant as the ATM's {meant}, name it '{meant}'."
                if meant in TERM_NAMES
                else f"--{meant.replace('_', '-')} sets that for the whole fleet."
                if meant
                else f"An ATM's own costs are named {', '.join(PER_ATM)}."
            )
            warn(f"The attribute '{name}' has no effect on costs or limits. {remedy}")


def warn_of_terms(settings: Settings, panel: Panel, facts: pd.DataFrame, terms: Terms, replay: bool) -> None:
    """Of types, deposits and notes."""
    for attribute, types in (settings.terms_by or {}).items():
        labels = type_labels(pd.DataFrame() if panel.attributes is None else panel.attributes, attribute)
        if len(others := labels[~labels.isin(list(types))]):
            warn(
                f"terms_by has nothing for the {attribute} of {len(others):,} of the ATMs, such as "
                f"{others.index[0]} ({others.fillna('none').iloc[0]}). They get the fleet's terms."
            )
        if not replay and (
            names := [name for name in _ONLY_WITH_VISITS if any(name in own for own in types.values())]
        ):
            warn(f"In terms_by, {', '.join(names)} can have no effect without a daily policy.")
    asked = [
        name
        for name in ("recycling", "bin_capacity")
        if getattr(settings, name) or np.any(facts.get(name, 0) > 0)
    ]
    if replay and asked and panel.deposits is None:
        warn(f"{asked[0]} has no effect without deposits. Name their column with --deposits.")
    if replay and not np.any(terms.limits.min_balance):
        warn_of_settings(settings, ["breach_cost"], "without min_balance")
    if settings.denominations is None:
        for name in facts.columns.intersection(["cassettes", "note_mix"]):
            warn(f"The attribute '{name}' has no effect without --denominations.")
        return
    is_given = settings.note_mix or facts.get("note_mix", pd.Series([None])).notna().all()
    if not (
        is_given or len(set(settings.denominations)) == 1 or facts.columns.str.startswith("share_").any()
    ):
        warn(
            "The mix of notes is unknown, so loads have equal numbers of each. Give --note-mix, a column "
            "such as notes_20 for each denomination, or a log of single withdrawals."
        )


def warn_of_bare_holding(settings: Settings, attributes: pd.DataFrame | None) -> None:
    period = PERIOD_NAMES[settings.freq or "W"]
    own = [] if attributes is None else attributes.get("holding", [])
    rate = max(np.nan_to_num(pd.to_numeric([settings.holding, *own], errors="coerce")))
    if (yearly := rate * PERIODS_A_YEAR[period]) > _LIKELY_YEARLY[period]:
        warn(
            f"holding {rate:g} has no unit, so it is for a {period} here, which is {percent(yearly)} a year. "
            f"Give the unit that you mean, as in {rate:g}/{'week' if period == 'day' else 'year'}."
        )


def warn_of_limits(settings: Settings, panel: Panel, terms: Terms, policies: Mapping[str, object]) -> None:
    """Of the limits on visits that cannot all hold, or that override a policy's own setting."""
    limits = terms.limits
    most = terms.limits.max_gap or np.inf
    for name, policy in policies.items():
        if (every := getattr(policy, "every", None)) and not limits.min_gap <= every <= most:
            kept = np.clip(every, limits.min_gap, most)
            warn(
                f"{name} visits every {kept:.0f} days and not every {every}, to keep to min_gap and max_gap."
            )
    closed = {",".join(settings.no_service or [])} if terms.no_service is None else set(terms.no_service)
    year = pd.date_range(panel.end, periods=366)
    services = [serviceable_days(panel, year, days.split(",") if days else []) for days in closed]
    if any(
        (window_after(one, (days := np.flatnonzero(one)), limits).latest - days > most).any()
        for one in services
    ):
        warn(
            "After some visits, no day with service lies between min_gap and max_gap. "
            "The next visit then comes later than max_gap. Widen the gaps to avoid that."
        )
    if limits.stockout_risk and limits.stockout_risk * ((settings.paths or 0) + 1) < 1:
        warn(f"{settings.paths} paths are too few to see a risk of {limits.stockout_risk:g}. Raise --paths.")
