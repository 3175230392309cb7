"""What deposits and a recorded practice mean for a job."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest import Terms
from backtest.replay.recorded import mismatches
from cashcast.config.job import any_daily, policies_of
from cashcast.config.no_effect import warn
from cashcast.config.settings import Settings
from cashcast.reading.notes import counted
from forecasting.errors import InputError
from forecasting.panel import Panel
from optimization.daily.recorded import Recorded

_DAILY_DEFAULTS: dict[str, Any] = {"models": ["fleet"], "policies": ["lookahead", "reorder_point"]}


def has_records(given: Settings) -> bool:
    data = given.data
    return bool(given.recorded_balance) or (isinstance(data, Panel) and data.recorded_balance is not None)


def with_daily_defaults(given: Settings) -> Settings:
    """Deposits or records make a replay the default."""
    has_deposits = (
        given.deposits or given.net or (isinstance(given.data, Panel) and given.data.deposits is not None)
    )
    if given.policies is None and (has_deposits or has_records(given)):
        models = given.models or (None if given.forecasts is not None else _DAILY_DEFAULTS["models"])
        given = given.model_copy(update=_DAILY_DEFAULTS | {"models": models})
    return given


def with_recorded(given: Settings) -> Settings:
    """Where there are records, `recorded` joins any replay."""
    policies = policies_of(given, replay=True) if given.policies else {}
    is_asked = any(isinstance(policy, Recorded) for policy in policies.values())
    if is_asked and not has_records(given):
        raise InputError(
            "The policy recorded needs the bank's own balances. Name their column with --recorded-balance."
        )
    if is_asked or not has_records(given):
        return given
    if not any_daily(policies):
        warn("The recorded practice is priced only in a replay. Add a daily policy such as lookahead.")
        return given
    return given.model_copy(update={"policies": [*(given.policies or []), "recorded"]})


def checked_records(panel: Panel, terms: Terms, first: pd.Timestamp) -> dict[str, pd.DataFrame]:
    """Warns of what would make a replay from the evening `first` unfair, and gives the mismatches."""
    if panel.recorded_balance is None:
        return {}
    limits = terms.limits
    found = mismatches(panel, terms.limits)
    if len(found):
        worst = found.loc[found["unexplained"].abs().idxmax()]
        inside = (found["date"] > first).sum()
        others: dict[str, Any] = {"--refill add": {"swap": False}, "--refill swap": {"swap": True}}
        if panel.deposits is not None:
            others |= {"--recycling": {"recycling": True}, "recycling: false": {"recycling": False}}
        better = [
            name
            for name, change in others.items()
            if 2 * len(mismatches(panel, replace(limits, **change))) < len(found)
        ]
        warn(
            f"Balance, loads and withdrawals do not add up on {counted(len(found), 'ATM-day')}, "
            f"{inside:,} of them in the replay. The most is {worst['unexplained']:+,.0f}, at ATM "
            f"{worst['atm']} on {worst['date']:%Y-%m-%d}. The recorded balances were used, and the table "
            "mismatches lists the days." + (f" Most add up with {better[0]}." if better else "")
        )
    highest = np.nan_to_num(panel.recorded_balance[:, panel.column(first) :]).max(axis=1)
    if (over := highest > np.multiply(limits.capacity, 1 + 1e-9)).any():
        warn(
            f"The recorded balance is above the capacity in {counted(over.sum(), 'ATM')}, such as "
            f"{panel.atms[over.argmax()]} with {highest[over][0]:,.0f}. Only the other policies keep to it."
        )
    return {"mismatches": found} if len(found) else {}
