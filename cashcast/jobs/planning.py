"""Forecasts and orders for the days after the data ends.

`forecast`, `plan` and `cash_needs` are the ways in from Python. The commands call `forecast_job` and
`plan_job`. A plan chooses visits if it knows tonight's cash, and gives a load for each period if not.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from backtest.ahead import forecasts_ahead, loads_ahead, totals_ahead, visits_ahead
from cashcast.config.cassettes import NOTE_SETTINGS
from cashcast.config.declarations import COSTS_AND_LIMITS
from cashcast.config.job import POLICY_FLAGS, REPLAY_ONLY, Job, any_daily, policies_of, resolve, step_between
from cashcast.config.keywords import CostKeywords, Data, JobKeywords, Source
from cashcast.config.loading import load_config
from cashcast.config.no_effect import warn, warn_of_settings
from cashcast.config.settings import Settings
from cashcast.config.terms import fleet_facts, resolve_terms
from cashcast.jobs.data import Loader, read_fleet
from cashcast.jobs.given import with_forecasts
from cashcast.jobs.practice import has_records
from cashcast.jobs.progress import progress_bar
from cashcast.orders import cash_state, totals
from cashcast.orders.plan import Plan, events_end, left_out_in_words, taking_part, with_alerts
from cashcast.reading import read
from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.panel import Freq, Panel
from optimization.daily.yardsticks import why_no_plan
from optimization.limits import Limits

_DEFAULTS = {"models": ["fleet"], "policies": ["expected_cost"], "min_history": 1}
# A backtest's config may be given to a forecast or a plan as it is. These settings then get a warning.
_FOR_BACKTESTS = ("windows", "baseline", "experiment", "score_every")
# These only say how far apart the origins are that `refit` counts.
_SPACING = ("step", "cutoffs")
_TOTALS = ("total", "total_by")
_FOR_PLANS = (
    *CostKeywords.__annotations__,
    *REPLAY_ONLY,
    *NOTE_SETTINGS,
    *(setting.name for setting in COSTS_AND_LIMITS if setting.kind.flag),
    "balances",
    "pending",
)


def forecast(
    data: Data = None, *, config: Path | str | None = None, **settings: Unpack[JobKeywords]
) -> pd.DataFrame:
    """The coming periods' forecasts, in the columns of a backtest's. Settings are those of `run_backtest`.

    With `total=True` or `total_by="region"`, the fleet's or each group's total instead of each ATM's.
    """
    return forecast_job(_settings(config, data=data, **settings))


def plan(
    data: Data = None,
    *,
    balances: Source | Mapping[Any, float] | None = None,
    config: Path | str | None = None,
    **settings: Unpack[JobKeywords],
) -> pd.DataFrame:
    """The order list from one model and one policy. Settings are those of `run_backtest`.

    The list's `attrs` hold its `costs` in words and the ATMs `left_out`.

    Args:
        balances: tonight's cash in each ATM, as a path or a DataFrame, with its `last_visit` if known. With
            it, a daily policy chooses the visits too; without it, each ATM gets a load for each period.
        settings: also `pending`, the orders on their way. Yesterday's order list will do.
    """
    given = _settings(config, data=data, balances=balances, **settings)
    warn_of_settings(given, _TOTALS, "on the order list. cash_needs gives the totals")
    made = plan_job(_without(given, _TOTALS))
    return _with_remarks(made.orders, made)


def cash_needs(
    data: Data = None,
    *,
    balances: Source | Mapping[Any, float] | None = None,
    config: Path | str | None = None,
    **settings: Unpack[JobKeywords],
) -> pd.DataFrame:
    """The cash that `plan` will send out on each coming day, for the fleet or by `total_by`.

    Takes the arguments of `plan`. Visits after tonight's orders depend on demand, so they have an interval.
    """
    given = _settings(config, data=data, balances=balances, **settings)
    if not given.total_by:
        given = given.model_copy(update={"total": True})
    made = plan_job(given)
    return _with_remarks(made.cash_needs, made)


def _with_remarks(table: pd.DataFrame, made: Plan) -> pd.DataFrame:
    for remark in made.remarks():
        warn(remark)
    table.attrs = {"costs": made.costs, "left_out": made.left_out}
    return table


def _settings(config: Path | str | None, **given: Any) -> Settings:
    if "out" in given:
        raise InputError("This function returns a DataFrame and takes no out. Write the DataFrame yourself.")
    return load_config(Settings, config, **given)


def _without(given: Settings, names: Iterable[str]) -> Settings:
    return given.model_copy(update=dict.fromkeys(names))


def _of_backtests(given: Settings) -> tuple[str, ...]:
    """The settings that have no effect after the data's end."""
    counts_origins = given.refit is not None and given.refit > 1
    return _FOR_BACKTESTS if counts_origins else _FOR_BACKTESTS + _SPACING


def _with_step_for_cutoffs(given: Settings, usual_freq: Freq) -> Settings:
    """A backtest's `cutoffs` give way to the step that they imply, so that `refit` means the same dates."""
    step = step_between(given.cutoffs or (), given.freq or usual_freq)
    return given.model_copy(update={"cutoffs": None, "step": step or given.step})


def forecast_job(given: Settings, load: Loader = read) -> pd.DataFrame:
    """Each ATM's forecasts, or the totals if those are asked for."""
    warn_of_settings(given, dict.fromkeys(_of_backtests(given) + _FOR_PLANS), "on a forecast")
    # These would be refused, or would turn the job into another one.
    given = _without(
        _with_step_for_cutoffs(given, "W"), ("policies", "balances", *POLICY_FLAGS, *REPLAY_ONLY)
    )
    given, load = with_forecasts(given, load, forward=True)
    job = resolve(given, _DEFAULTS)

    panel, _ = read_fleet(job, load)
    experiment = job.experiment(panel)
    rows, left_out = taking_part(experiment, experiment.panel.atms)
    for remark in left_out_in_words(left_out):
        warn(remark)
    events_end(job, experiment)
    with progress_bar() as progress:
        if not experiment.has_totals:
            return forecasts_ahead(experiment, rows, progress)
        totals.warn_of_independence(experiment)
        return totals.asked_for(totals_ahead(experiment, progress), experiment)


def plan_job(given: Settings, load: Loader = read) -> Plan:
    daily = _chooses_visits(given)
    if given.pending is not None and not daily:
        raise InputError("pending needs each ATM's present cash too. Give --balances FILE.")
    warn_of_settings(given, [*_of_backtests(given), "levels"], "on a plan")

    given = _with_step_for_cutoffs(given, "D" if daily else "W")
    given, load = with_forecasts(given, load, forward=True)
    defaults = _DEFAULTS | {"policies": ["lookahead"]} if daily else _DEFAULTS
    job = resolve(given, defaults, replay=daily)
    _require_one_choice(job)
    if daily:
        return _plan_visits(job, load)
    if job.replay:
        (name,) = job.policies
        raise InputError(f"{name} needs each ATM's present cash. Give --balances FILE.")
    return plan_loads(job, load)


def _chooses_visits(given: Settings) -> bool:
    """Balances ask for that. Recorded ones in the data do too, unless only load policies are given."""
    if given.balances is not None:
        return True
    if not has_records(given):
        return False
    return given.policies is None or any_daily(policies_of(given, replay=True))


def _require_one_choice(job: Job) -> None:
    for flag, chosen in (
        ("models", job.models),
        ("policies", job.policies),
        ("shortage", job.given.shortage),
    ):
        if len(chosen) > 1:
            listed = ", ".join(map(str, chosen))
            raise InputError(f"A plan needs one choice of {flag}, and has {listed}. Give one as --{flag}.")


def plan_loads(job: Job, load: Loader = read, fitted: Forecaster | None = None, **own_terms: Any) -> Plan:
    """A load for each ATM and period.

    Args:
        fitted: stands in for the job's model. It is the state that release 0.1.0 pickled.
        own_terms: `costs` or `limits`, in place of those of the job's settings.
    """
    panel, last_days = read_fleet(job, load)
    experiment = job.experiment(panel)
    _, terms = job.terms(panel, panel.end)
    terms = replace(terms, **own_terms)
    rows, left_out = taking_part(experiment, panel.atms)
    if fitted is not None and fitted.panel_.end != last_days.whole_until:
        # The fit took in days that are set aside.
        fitted = None

    with progress_bar() as progress:
        orders = loads_ahead(experiment, rows, job.policies, terms, progress, fitted)
    needs = None
    if experiment.has_totals:
        sums = totals.sums_of_loads(orders, panel, experiment.total_by)
        needs = totals.asked_for(sums, experiment)
    orders = with_alerts(orders, job, experiment, terms, last_days)
    return Plan(orders, job, terms, left_out, needs)


def _plan_visits(job: Job, load: Loader) -> Plan:
    """Tonight's orders, and the visits that are expected after them."""
    ((name, policy),) = job.policies.items()
    reason = why_no_plan(policy)
    if reason:
        raise InputError(f"{name} {reason}, so it cannot plan. Use lookahead.")
    panel, last_days = read_fleet(job, load)
    balances = _balances(job.settings, panel)
    evening = balances["evening"].max()
    # An export taken in the morning has a part of that day, and the balances of the night before.
    if last_days.whole_until <= evening < panel.end:
        panel = panel.until(evening)

    experiment = job.experiment(panel)
    _, terms = job.terms(panel, panel.end)
    rows, left_out = taking_part(experiment, with_cash=balances["balance"].dropna().index)
    lead_days = experiment.gap * experiment.period_days
    tonight, doubts = cash_state.tonight(job.settings, panel, balances, lead_days, terms.limits)
    if _needs_last_visits(policy, terms.limits):
        cash_state.warn_of_unknown_visits(np.array(panel.atms)[rows], tonight.take(rows))

    with progress_bar() as progress:
        orders, needs = visits_ahead(experiment, rows, policy, terms, tonight, progress)
    if needs is not None:
        totals.warn_of_independence(experiment)
        needs = totals.asked_for(needs, experiment)
    orders = with_alerts(orders, job, experiment, terms, last_days, doubts)
    return Plan(orders, job, terms, left_out, needs)


def _balances(settings: Settings, panel: Panel) -> pd.DataFrame:
    """Each ATM's cash: from `balances`, or else the last that the data records."""
    if settings.balances is not None:
        return cash_state.read_balances(settings, panel)
    facts = fleet_facts(panel, panel.end, settings)
    limits = resolve_terms(settings, facts, replay=True).limits
    return cash_state.recorded_balances(panel, limits)


def _needs_last_visits(policy: object, limits: Limits) -> bool:
    has_gaps = limits.min_gap > 1 or limits.max_gap is not None
    return has_gaps or getattr(policy, "counts_from_last_visit", False)
