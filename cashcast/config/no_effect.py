"""Warnings for settings and attributes that do not do what they seem to."""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from backtest.service_days import serviceable_days
from backtest.terms import Terms
from cashcast.config.declarations import SETTINGS
from cashcast.config.own_terms import attributes_of, type_labels
from cashcast.config.rates import PERIOD_NAMES, PERIODS_A_YEAR, percent
from cashcast.config.settings import Settings
from cashcast.config.term_names import OF_VISITS, PER_ATM, TERM_NAMES, meant_setting
from forecasting.base import Forecaster
from forecasting.errors import DataWarning
from forecasting.panel import Panel
from optimization.daily.windows import window_after
from optimization.limits import Limits

_NAMES_OF_MOVES = ("move", "moved", "moved_on", "move_date", "relocated", "relocation_date")
_ONLY_WITH_VISITS = (*OF_VISITS, "group")
# A bare holding rate that comes to more than this in a year was probably meant for a longer period.
_LIKELY_YEARLY = {"day": 0.15, "week": 0.6}


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def warn_of_settings(settings: Settings, names: Iterable[str], where: str) -> None:
    """Says that those of these settings that the user gave have no effect `where`."""
    given = {name for name in settings.model_fields_set if getattr(settings, name) is not None}
    unused = [name for name in names if name in given]
    if unused:
        verb = "has" if len(unused) == 1 else "have"
        warn(f"{', '.join(unused)} {verb} no effect {where}.")


def warn_of_calendar(settings: Settings, models: Mapping[str, Forecaster]) -> None:
    """Warns of the calendar's settings that every model ignores."""
    ignored = frozenset.intersection(*(model.ignores for model in models.values()))
    closes_on_holidays = "holidays" in f"{settings.no_service} {settings.terms_by}".lower()
    if closes_on_holidays:
        ignored -= {"country", "events"}
    warn_of_settings(settings, sorted(ignored), f"on the forecasts of {', '.join(models)}")


def warn_of_attributes(settings: Settings, panel: Panel, replay: bool) -> None:
    """Warns of attributes that are unused, that hide a setting, or that only look like a term."""
    attributes = attributes_of(panel)
    for name in attributes:
        if name in _ONLY_WITH_VISITS and not replay:
            warn(f"The attribute '{name}' has no effect on loads for whole periods. It needs a daily policy.")
        elif name in PER_ATM and attributes[name].notna().all():
            warn_of_settings(settings, [name], "here, since every ATM has its own in the attributes")
        elif name in _NAMES_OF_MOVES:
            warn(f"The attribute '{name}' has no effect. Declare a move in --events, with the kind move.")
        elif name not in TERM_NAMES:
            meant = meant_setting(str(name))
            if meant is not None:
                warn(f"The attribute '{name}' has no effect on costs or limits. {_how_to_set(meant)}")


def _how_to_set(meant: str) -> str:
    if meant in TERM_NAMES:
        return f"If it is meant as the ATM's {meant}, name it '{meant}'."
    if meant:
        return f"{SETTINGS[meant].flag} sets that for the whole fleet."
    return f"An ATM's own costs are named {', '.join(PER_ATM)}."


def warn_of_terms(settings: Settings, panel: Panel, facts: pd.DataFrame, terms: Terms, replay: bool) -> None:
    """Warns of costs and limits that lack something that they need."""
    _warn_of_types(settings, panel, replay)
    if replay:
        _warn_of_missing_deposits(settings, panel, facts)
        for setting in SETTINGS.values():
            if setting.needs_limit and not np.any(getattr(terms.limits, setting.needs_limit)):
                warn_of_settings(settings, [setting.name], f"without {setting.needs_limit}")
    _warn_of_notes(settings, facts)


def _warn_of_types(settings: Settings, panel: Panel, replay: bool) -> None:
    for attribute, types in (settings.terms_by or {}).items():
        labels = type_labels(attributes_of(panel), attribute)
        unlisted = labels[~labels.isin(list(types))]
        if len(unlisted):
            warn(
                f"terms_by has nothing for the {attribute} of {len(unlisted):,} of the ATMs, such as "
                f"{unlisted.index[0]} ({unlisted.fillna('none').iloc[0]}). They get the fleet's terms."
            )
        given = {name for terms in types.values() for name in terms}
        of_visits = [name for name in _ONLY_WITH_VISITS if name in given]
        if of_visits and not replay:
            warn(f"In terms_by, {', '.join(of_visits)} can have no effect without a daily policy.")


def _warn_of_missing_deposits(settings: Settings, panel: Panel, facts: pd.DataFrame) -> None:
    if panel.deposits is not None:
        return
    for name in ("recycling", "bin_capacity"):
        if getattr(settings, name) or np.any(facts.get(name, 0) > 0):
            warn(f"{name} has no effect without deposits. Name their column with --deposits.")
            return


def _warn_of_notes(settings: Settings, facts: pd.DataFrame) -> None:
    if settings.denominations is None:
        for name in facts.columns.intersection(["cassettes", "note_mix"]):
            warn(f"The attribute '{name}' has no effect without --denominations.")
        return
    each_has_own_mix = "note_mix" in facts and facts["note_mix"].notna().all()
    has_one_denomination = len(set(settings.denominations)) == 1
    is_learnt = facts.columns.str.startswith("share_").any()
    if not (settings.note_mix or each_has_own_mix or has_one_denomination or is_learnt):
        warn(
            "The mix of notes is unknown, so loads have equal numbers of each. Give --note-mix, a column "
            "such as notes_20 for each denomination, or a log of single withdrawals."
        )


def warn_of_bare_holding(settings: Settings, attributes: pd.DataFrame | None) -> None:
    """Warns of a holding rate without a unit that is too high to be meant for one period."""
    period = PERIOD_NAMES[settings.freq or "W"]
    own_rates = [] if attributes is None else attributes.get("holding", [])
    # A rate with a unit is text, and counts as 0 here.
    bare_rates = np.nan_to_num(pd.to_numeric([settings.holding, *own_rates], errors="coerce"))
    rate = max(bare_rates)
    yearly = rate * PERIODS_A_YEAR[period]
    if yearly > _LIKELY_YEARLY[period]:
        longer_period = "week" if period == "day" else "year"
        warn(
            f"holding {rate:g} has no unit, so it is for a {period} here, which is {percent(yearly)} a year. "
            f"Give the unit that you mean, as in {rate:g}/{longer_period}."
        )


def warn_of_limits(settings: Settings, panel: Panel, terms: Terms, policies: Mapping[str, object]) -> None:
    """Warns of the limits on visits that cannot all hold, or that override a policy's own setting."""
    limits = terms.limits
    max_gap = limits.max_gap or np.inf
    for name, policy in policies.items():
        every = getattr(policy, "every", None)
        if every and not limits.min_gap <= every <= max_gap:
            kept = np.clip(every, limits.min_gap, max_gap)
            warn(
                f"{name} visits every {kept:.0f} days and not every {every}, to keep to min_gap and max_gap."
            )

    fleet_calendar = ",".join(settings.no_service or [])
    calendars = {fleet_calendar} if terms.no_service is None else set(terms.no_service)
    if any(_overruns_max_gap(panel, no_service, limits) for no_service in calendars):
        warn(
            "After some visits, no day with service lies between min_gap and max_gap. "
            "The next visit then comes later than max_gap. Widen the gaps to avoid that."
        )

    paths = settings.paths or 0
    if limits.stockout_risk and limits.stockout_risk * (paths + 1) < 1:
        warn(f"{settings.paths} paths are too few to see a risk of {limits.stockout_risk:g}. Raise --paths.")


def _overruns_max_gap(panel: Panel, no_service: str, limits: Limits) -> bool:
    """Whether, in the coming year, some visit can be followed by none within `max_gap`."""
    year = pd.date_range(panel.end, periods=366)
    has_service = serviceable_days(panel, year, no_service.split(",") if no_service else [])
    visit_days = np.flatnonzero(has_service)
    longest_waits = window_after(has_service, visit_days, limits).latest - visit_days
    return bool((longest_waits > (limits.max_gap or np.inf)).any())
