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
from optimization.limits import Limits

_DAILY_MODELS = ["fleet"]
_DAILY_POLICIES = ["lookahead", "reorder_point"]


def has_records(given: Settings) -> bool:
    data = given.data
    return bool(given.recorded_balance) or (isinstance(data, Panel) and data.recorded_balance is not None)


def _has_deposits(given: Settings) -> bool:
    data = given.data
    return bool(given.deposits or given.net) or (isinstance(data, Panel) and data.deposits is not None)


def with_daily_defaults(given: Settings) -> Settings:
    """Deposits or records make a replay the default."""
    if given.policies is not None or not (_has_deposits(given) or has_records(given)):
        return given
    update: dict[str, Any] = {"policies": _DAILY_POLICIES, "models": given.models}
    # Forecasts from elsewhere bring their own models.
    if not given.models and given.forecasts is None:
        update["models"] = _DAILY_MODELS
    return given.model_copy(update=update)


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
    found = mismatches(panel, terms.limits)
    if len(found):
        _warn_of_mismatches(found, panel, terms.limits, first)
    _warn_of_excess(panel, terms.limits, first)
    return {"mismatches": found} if len(found) else {}


def _warn_of_mismatches(found: pd.DataFrame, panel: Panel, limits: Limits, first: pd.Timestamp) -> None:
    worst = found.loc[found["unexplained"].abs().idxmax()]
    in_replay = (found["date"] > first).sum()
    message = (
        f"Balance, loads and withdrawals do not add up on {counted(len(found), 'ATM-day')}, "
        f"{in_replay:,} of them in the replay. The most is {worst['unexplained']:+,.0f}, at ATM "
        f"{worst['atm']} on {worst['date']:%Y-%m-%d}. The recorded balances were used, and the table "
        "mismatches lists the days."
    )
    better = _better_setting(panel, limits, len(found))
    warn(f"{message} Most add up with {better}." if better else message)


def _better_setting(panel: Panel, limits: Limits, mismatch_count: int) -> str | None:
    """A setting under which more than half of the mismatches would vanish."""
    changes: dict[str, Any] = {"--refill add": {"swap": False}, "--refill swap": {"swap": True}}
    if panel.deposits is not None:
        changes |= {"--recycling": {"recycling": True}, "recycling: false": {"recycling": False}}
    for setting, change in changes.items():
        if len(mismatches(panel, replace(limits, **change))) < mismatch_count / 2:
            return setting
    return None


def _warn_of_excess(panel: Panel, limits: Limits, first: pd.Timestamp) -> None:
    assert panel.recorded_balance is not None
    highest = np.nan_to_num(panel.recorded_balance[:, panel.column(first) :]).max(axis=1)
    is_over = highest > np.multiply(limits.capacity, 1 + 1e-9)
    if is_over.any():
        row = is_over.argmax()
        warn(
            f"The recorded balance is above the capacity in {counted(is_over.sum(), 'ATM')}, such as "
            f"{panel.atms[row]} with {highest[row]:,.0f}. Only the other policies keep to it."
        )
