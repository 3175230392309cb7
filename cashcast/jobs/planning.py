"""Forecasts and orders for the days after the data ends."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.forecast_table import forecast_table, quantile_table
from backtest.loads import load_list, origins
from backtest.origins import reasons_to_skip
from backtest.replay.orders import plan_orders
from backtest.replay.setting import Setting, rehearsal_questions
from cashcast.config.job import Job
from cashcast.config.loading import load_config
from cashcast.jobs.progress import progress_bar
from cashcast.jobs.setup import POLICY_FLAGS, REPLAY_ONLY, Loader, Setup, set_up
from cashcast.jobs.terms import fleet_facts, resolve_terms
from cashcast.reading import read_balances
from cashcast.reading.notes import counted
from forecasting.errors import DataWarning, InputError

_DEFAULTS = {"models": ["fleet"], "policies": ["expected_cost"], "min_history": 1}


def forecast(data: Any = None, *, config: Path | str | None = None, **settings: Any) -> pd.DataFrame:
    """The coming periods' forecasts, in the columns of a backtest's. Settings are those of `run_backtest`."""
    return forecast_job(_job(data, config, settings))


def plan(
    data: Any = None, *, balances: Any = None, config: Path | str | None = None, **settings: Any
) -> pd.DataFrame:
    """The order list from one model and one policy. Settings are those of `run_backtest`.

    Args:
        balances: tonight's cash in each ATM, as a path or a DataFrame. With it, a daily policy chooses
            the visits too; without it, each ATM gets a load for each coming period.
    """
    return plan_job(_job(data, config, settings), balances)


def _job(data: Any, config: Path | str | None, settings: dict[str, Any]) -> Job:
    if "out" in settings:
        raise InputError("This function returns a DataFrame and takes no out. Write the DataFrame yourself.")
    return load_config(Job, config, data=data, **settings)


def forecast_job(job: Job, load: Loader | None = None) -> pd.DataFrame:
    # A backtest's config may be given as it is: what it says of decisions does not bear on forecasts.
    unused = dict.fromkeys((*POLICY_FLAGS, *REPLAY_ONLY, "policies"))
    setup = set_up(job.model_copy(update=unused), load, _DEFAULTS)
    asked = {setup.question(setup.panel.end): _active(setup)}
    with progress_bar() as progress, setup.forecasts(list(asked), progress) as stored:
        tables = [forecast_table(setup.panel, name, pieces, asked) for name, pieces in stored.items()]
    return pd.concat(tables, ignore_index=True)


def plan_job(job: Job, balances: Any = None, load: Loader | None = None) -> pd.DataFrame:
    daily = balances is not None
    setup = set_up(
        job, load, _DEFAULTS | ({"policies": ["lookahead"], "paths": 1000} if daily else {}), replay=daily
    )
    for flag, chosen in (("models", setup.models), ("policies", setup.policies), ("shortage", job.shortage)):
        if len(chosen) > 1:
            listed = ", ".join(map(str, chosen))
            raise InputError(
                f"A plan needs one choice of {flag}, and has {listed}. Choose one with --{flag}."
            )
    if setup.replay and not daily:
        raise InputError(f"{next(iter(setup.policies))} needs each ATM's present cash. Give --balances FILE.")
    return _orders(setup, balances) if daily else _loads(setup)


def _active(setup: Setup) -> np.ndarray:
    """The rows of the ATMs that can be forecast. The others are named in a warning."""
    panel = setup.panel
    reasons = reasons_to_skip(panel, panel.end, setup.job.min_history or 1)
    for reason, atms in pd.Series(panel.atms).groupby(reasons):
        if reason:
            named = ", ".join(atms[:5]) + (", …" if len(atms) > 5 else "")
            warnings.warn(
                f"Left out as {reason}: {counted(len(atms), 'ATM')}, {named}", DataWarning, stacklevel=2
            )
    if (reasons != "").all():
        raise InputError(
            "No ATM has enough recent history to forecast. Give newer data, or lower --min-history."
        )
    return np.flatnonzero(reasons == "")


def _loads(setup: Setup) -> pd.DataFrame:
    panel, ((name, policy),) = setup.panel, setup.load_policies().items()
    terms = resolve_terms(setup.job, fleet_facts(panel, panel.end), replay=False)
    asked = {setup.question(panel.end): _active(setup)}
    with progress_bar() as progress, setup.forecasts(list(asked), progress) as stored:
        ((model, pieces),) = stored.items()
        ((rows, demand, own),) = origins(
            forecast_table(panel, model, pieces, asked), quantile_table(pieces, asked), terms
        )
    return load_list(rows, name, policy, demand, own)


def _orders(setup: Setup, source: Any) -> pd.DataFrame:
    panel, ((name, policy),) = setup.panel, setup.daily_policies().items()
    if policy.clairvoyant:
        raise InputError(f"{name} needs to know the future, so it cannot plan. Use lookahead.")
    spelling = {name: getattr(setup.job, name) for name in ("atm", "date_order", "decimal", "encoding")}
    balances = read_balances(source, panel.atms, **spelling)
    if (day := balances.attrs.get("date")) is not None and not 0 <= (pd.Timestamp(day) - panel.end).days <= 1:
        raise InputError(
            f"The balances are of {day:%Y-%m-%d}, but the withdrawals end on {panel.end:%Y-%m-%d}. "
            "Give both up to the same evening."
        )
    cash, rows = balances.reindex(panel.atms).to_numpy(dtype=float), _active(setup)
    rows = rows[np.isfinite(cash[rows])]
    if not rows.size:
        raise InputError("No ATM with recent withdrawals has a balance. Use the same ids in both files.")
    terms = resolve_terms(setup.job, fleet_facts(panel, panel.end), replay=True).take(rows)
    # The one forecast serves every evening that the plan looks ahead to.
    question = setup.question(panel.end, evenings=(setup.job.gap + setup.horizon) * setup.period_days)
    rehearsals = rehearsal_questions(panel, question) if getattr(policy, "margin", 0) is None else []
    with progress_bar() as progress, setup.forecasts([*rehearsals, question], progress) as stored:
        (pieces,) = stored.values()
        setting = Setting(panel, rows, pieces, question, setup.job.no_service or [])
        return plan_orders(setting, policy, cash[rows], terms.costs, terms.limits)
