"""Forecasts and orders for the days after the data ends."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.forecast_table import forecast_table, quantile_table
from backtest.loads import Terms, load_list, origins
from backtest.origins import reasons_to_skip
from backtest.replay.orders import plan_orders
from backtest.runner.pieces import Piece, answer
from cashcast.config.job import Job
from cashcast.config.loading import load_config
from cashcast.jobs import alerts, cash_state
from cashcast.jobs.no_effect import warn, warn_of_settings
from cashcast.jobs.progress import progress_bar
from cashcast.jobs.setup import POLICY_FLAGS, REPLAY_ONLY, Loader, Setup, set_up
from cashcast.jobs.terms import costs_in_words
from cashcast.reading.notes import counted
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from optimization.costs import Costs
from optimization.limits import Limits

_DEFAULTS = {"models": ["fleet"], "policies": ["expected_cost"], "min_history": 1}
_FOR_BACKTESTS = ("windows", "step", "baseline", "experiment")
_FOR_DECISIONS = (
    "policies",
    *POLICY_FLAGS,
    "holding",
    "penalty",
    "shortage",
    "capacity",
    "bundle",
    *REPLAY_ONLY,
)


@dataclass(frozen=True, eq=False)
class Plan:
    """The order list, its costs in words, and the ATMs that it leaves out, by reason."""

    orders: pd.DataFrame
    costs: str
    left_out: dict[str, list[str]]

    def remarks(self) -> list[str]:
        by_kind = [f"{kind} ({counted(n, 'ATM')})" for kind, n in alerts.atms_by_kind(self.orders).items()]
        listed = [f"Alerts: {', '.join(by_kind)}. The column alert says more."] if by_kind else []
        return listed + _left_out_in_words(self.left_out)


@dataclass(frozen=True, eq=False)
class _InMemory:
    """Offers one piece as the store offers those on disk."""

    piece: Piece

    def read(self, *_: object) -> Piece:
        return self.piece


def forecast(data: Any = None, *, config: Path | str | None = None, **settings: Any) -> pd.DataFrame:
    """The coming periods' forecasts, in the columns of a backtest's. Settings are those of `run_backtest`."""
    return forecast_job(_job(data, config, settings))


def plan(
    data: Any = None, *, balances: Any = None, config: Path | str | None = None, **settings: Any
) -> pd.DataFrame:
    """The order list from one model and one policy. Settings are those of `run_backtest`.

    The list's `attrs` hold its `costs` in words and the ATMs `left_out`.

    Args:
        balances: tonight's cash in each ATM, as a path or a DataFrame, with its `last_visit` if known. With
            it, a daily policy chooses the visits too; without it, each ATM gets a load for each period.
        settings: also `pending`, the orders on their way. Yesterday's order list will do.
    """
    made = plan_job(_job(data, config, settings | {"balances": balances}))
    for remark in made.remarks():
        warn(remark)
    made.orders.attrs = {"costs": made.costs, "left_out": made.left_out}
    return made.orders


def _job(data: Any, config: Path | str | None, settings: dict[str, Any]) -> Job:
    if "out" in settings:
        raise InputError("This function returns a DataFrame and takes no out. Write the DataFrame yourself.")
    return load_config(Job, config, data=data, **settings)


def forecast_job(job: Job, load: Loader | None = None) -> pd.DataFrame:
    # A backtest's config may be given as it is.
    warn_of_settings(job, (*_FOR_BACKTESTS, "refit", *_FOR_DECISIONS, "balances", "pending"), "on a forecast")
    setup = set_up(
        job.model_copy(update=dict.fromkeys(("policies", *POLICY_FLAGS, *REPLAY_ONLY))), load, _DEFAULTS
    )
    rows, left_out = _taking_part(setup, setup.panel.atms)
    for remark in _left_out_in_words(left_out):
        warn(remark)
    _events_end(setup)
    asked = {setup.question(setup.panel.end): rows}
    with progress_bar() as progress, setup.forecaster(progress) as forecast:
        stored = forecast(list(asked), setup.models)
        tables = [forecast_table(setup.panel, name, pieces, asked) for name, pieces in stored.items()]
    return pd.concat(tables, ignore_index=True)


def plan_job(job: Job, load: Loader | None = None) -> Plan:
    daily = job.balances is not None
    if job.pending is not None and not daily:
        raise InputError("pending needs each ATM's present cash too. Give --balances FILE.")
    warn_of_settings(job, _FOR_BACKTESTS + ("refit",) * (not daily), "on a plan")
    setup = set_up(job, load, _DEFAULTS | ({"policies": ["lookahead"]} if daily else {}), replay=daily)
    for flag, chosen in (("models", setup.models), ("policies", setup.policies), ("shortage", job.shortage)):
        if len(chosen) > 1:
            listed = ", ".join(map(str, chosen))
            raise InputError(
                f"A plan needs one choice of {flag}, and has {listed}. Choose one with --{flag}."
            )
    if setup.replay and not daily:
        raise InputError(f"{next(iter(setup.policies))} needs each ATM's present cash. Give --balances FILE.")
    return _orders(setup) if daily else plan_loads(setup)


def _taking_part(setup: Setup, with_cash: Any) -> tuple[np.ndarray, dict[str, list[str]]]:
    """The rows of the ATMs that can be planned for, and the others' ids by reason."""
    panel, atms = setup.panel, pd.Series(setup.panel.atms)
    reasons = reasons_to_skip(panel, panel.end, setup.job.min_history or 1)
    if (reasons != "").all():
        raise InputError(
            "No ATM has enough recent history to forecast. Give newer data, or lower --min-history."
        )
    reasons[(reasons == "") & ~atms.isin(with_cash)] = "without a balance"
    if (reasons != "").all():
        raise InputError("No ATM with recent withdrawals has a balance. Use the same ids in both files.")
    return np.flatnonzero(reasons == ""), {str(why): list(ids) for why, ids in atms.groupby(reasons) if why}


def _left_out_in_words(left_out: dict[str, list[str]]) -> list[str]:
    return [
        f"Left out as {reason}: {counted(len(atms), 'ATM')}, {', '.join(atms[:20])}{', …' * (len(atms) > 20)}"
        for reason, atms in left_out.items()
    ]


def plan_loads(
    setup: Setup, fitted: Forecaster | None = None, costs: Costs | None = None, limits: Limits | None = None
) -> Plan:
    """With the setup's model, costs and limits, unless these are given."""
    panel, (model,), ((name, policy),) = setup.panel, setup.models, setup.load_policies().items()
    (_, terms), (active, left_out) = setup.terms(panel.end), _taking_part(setup, panel.atms)
    terms = replace(terms, costs=costs or terms.costs, limits=limits or terms.limits)
    question = setup.question(panel.end)
    with progress_bar() as progress, setup.forecaster(progress) as forecast:
        pieces: Any = _InMemory(answer(fitted, question)) if fitted else forecast([question], [model])[model]
        table = forecast_table(panel, model, pieces, {question: active})
        ((rows, demand, own),) = origins(table, quantile_table(pieces, {question: active}), terms)
    orders = load_list(rows, name, policy, demand, own).assign(days=setup.period_days)
    return _with_alerts(setup, orders, terms, left_out, [])


def _orders(setup: Setup) -> Plan:
    ((name, policy),) = setup.daily_policies().items()
    if policy.clairvoyant:
        raise InputError(f"{name} needs to know the future, so it cannot plan. Use lookahead.")
    balances = cash_state.read_balances(setup.job, setup.panel)
    # An export taken in the morning has a part of that day, and the balances of the night before.
    if (
        evening := cash_state.evening_of(balances)
    ) and setup.last_days.whole_until <= evening < setup.panel.end:
        setup = replace(setup, panel=setup.panel.until(evening))
    job, panel = setup.job, setup.panel
    (_, terms), (rows, left_out) = (
        setup.terms(panel.end),
        _taking_part(setup, balances["balance"].dropna().index),
    )
    state, doubts = cash_state.tonight(
        job, panel, balances, job.gap * setup.period_days, terms.limits.capacity
    )
    state, own = state.take(rows), terms.take(rows)
    if policy.counts_from_last_visit or own.limits.min_gap > 1 or own.limits.max_gap:
        cash_state.warn_of_unknown_visits(np.array(own.atms), state)
    question = setup.question(panel.end, evenings=setup.period_days)
    with progress_bar() as progress, setup.forecaster(progress) as forecast:
        ((model, pieces),) = forecast([question], setup.models).items()
        setting = setup.setting(forecast, model, pieces, question, rows)
        orders = plan_orders(setting, policy, state, own.costs, own.limits)
    return _with_alerts(setup, orders, terms, left_out, [doubts])


def _events_end(setup: Setup) -> pd.Timestamp | None:
    """The last day with known events, if the horizon goes past it and that matters."""
    panel, days = setup.panel, setup.period_days
    first = panel.end + DAY if days == 1 or setup.replay else panel.calendar.next_week_start(panel.end + DAY)
    last, known = first + ((setup.job.gap + setup.horizon) * days - 1) * DAY, alerts.events_end(panel)
    if known is None or known >= last or all("events" in model.ignores for model in setup.models.values()):
        return None
    warn(
        f"The events end on {known:%Y-%m-%d}, before the horizon ends on {last:%Y-%m-%d}. Later days were "
        "taken as ordinary, though a backtest would have known their events. Give the coming ones with "
        "--events FILE, or as rows without an amount."
    )
    return known


def _with_alerts(
    setup: Setup, orders: pd.DataFrame, terms: Terms, left_out: dict[str, list[str]], by_atm: list[np.ndarray]
) -> Plan:
    job, panel, everywhere = setup.job, setup.panel, np.ones(len(orders), dtype=bool)
    positions = pd.Index(panel.atms).get_indexer(orders["atm"])
    found = [own[positions] for own in (*by_atm, alerts.history_alerts(panel))]
    risk = getattr(next(iter(setup.policies.values())), "stockout_risk", None) or job.stockout_risk
    found.append(alerts.order_alerts(orders, panel, job.bundle, risk))
    if setup.last_days.kind:
        found.append(alerts.alert(setup.last_days.kind, everywhere, setup.last_days.finding))
    if (known := _events_end(setup)) is not None:
        concerned = (
            orders["atm"].isin(panel.calendar.events["atm"]) | (panel.calendar.events["atm"] == "").any()
        )
        beyond = concerned & (orders["date"] + orders["days"] * DAY > known + DAY)
        found.append(alerts.alert("events end", beyond.to_numpy(), f"none are known after {known:%Y-%m-%d}"))
    orders = orders.drop(columns=["days", "unmet_share"]).assign(alert=alerts.joined(found))
    return Plan(orders, costs_in_words(job, terms, setup.replay), left_out)
