"""An order list, with all that a person is told about it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest import Experiment, Terms
from cashcast.config.job import Job
from cashcast.config.no_effect import warn
from cashcast.config.terms import costs_in_words
from cashcast.orders import alerts
from cashcast.reading.checks.last_days import LastDays
from cashcast.reading.notes import counted
from forecasting.calendar import DAY
from forecasting.errors import InputError


@dataclass(frozen=True, eq=False)
class Plan:
    """`left_out` holds the ids of the ATMs that have no row, by reason."""

    orders: pd.DataFrame
    job: Job
    terms: Terms
    left_out: dict[str, list[str]]
    cash_needs: pd.DataFrame | None = None

    @property
    def costs(self) -> str:
        return costs_in_words(self.job.settings, self.terms, self.job.replay)

    @property
    def packing(self) -> pd.DataFrame:
        """The notes to pack for each day. Those of an `expected` visit will be planned anew."""
        rows = self.orders[(self.orders["load"] > 0) & (self.orders.get("status") != "pending")]
        keys = rows.columns.intersection(["date", "status"])
        notes = list(rows.filter(like="notes_"))
        sums = rows.assign(atms=1).groupby(list(keys))[["atms", "load", *notes]].sum()
        return sums.astype(dict.fromkeys(notes, int)).reset_index()

    def remarks(self) -> list[str]:
        by_kind = [f"{kind} ({counted(n, 'ATM')})" for kind, n in alerts.atms_by_kind(self.orders).items()]
        listed = [f"Alerts: {', '.join(by_kind)}. The column alert says more."] if by_kind else []
        return listed + left_out_in_words(self.left_out)


def taking_part(
    experiment: Experiment, with_cash: Collection[str]
) -> tuple[np.ndarray, dict[str, list[str]]]:
    """The rows of the ATMs that can be planned for, and the others' ids by reason."""
    panel = experiment.panel
    atms = pd.Series(experiment.panel.atms)
    reasons = experiment.fold(panel.end).reasons_to_skip(panel)
    if (reasons != "").all():
        raise InputError(
            "No ATM has enough recent history to forecast. Give newer data, or lower --min-history."
        )
    reasons[(reasons == "") & ~atms.isin(with_cash)] = "without a balance"
    if (reasons != "").all():
        raise InputError("No ATM with recent withdrawals has a balance. Use the same ids in both files.")
    return np.flatnonzero(reasons == ""), {str(why): list(ids) for why, ids in atms.groupby(reasons) if why}


def left_out_in_words(left_out: dict[str, list[str]]) -> list[str]:
    return [
        f"Left out as {reason}: {counted(len(atms), 'ATM')}, {', '.join(atms[:20])}{', …' * (len(atms) > 20)}"
        for reason, atms in left_out.items()
    ]


def events_end(job: Job, experiment: Experiment) -> pd.Timestamp | None:
    """Warns if the horizon goes past the last day with known events and that matters, and gives that day."""
    panel = experiment.panel
    days = experiment.period_days
    known = alerts.events_known_until(experiment.panel)
    first = panel.end + DAY if days == 1 or job.replay else panel.calendar.next_week_start(panel.end + DAY)
    last = first + ((experiment.gap + experiment.horizon) * days - 1) * DAY
    if known is None or known >= last or all("events" in model.ignores for model in job.models.values()):
        return None
    warn(
        f"The events end on {known:%Y-%m-%d}, before the horizon ends on {last:%Y-%m-%d}. Later days were "
        "taken as ordinary, though a backtest would have known their events. Give the coming ones with "
        "--events FILE, or as rows without an amount."
    )
    return known


def with_alerts(
    orders: pd.DataFrame,
    job: Job,
    experiment: Experiment,
    terms: Terms,
    last_days: LastDays,
    *by_atm: np.ndarray,
) -> pd.DataFrame:
    """`by_atm` are further alerts for each ATM of the panel."""
    panel = experiment.panel
    (policy,) = job.policies.values()
    positions = pd.Index(panel.atms).get_indexer(orders["atm"])
    found = [own[positions] for own in (*by_atm, alerts.history_alerts(panel.of_activity()))]
    risk = getattr(policy, "stockout_risk", None) or job.settings.stockout_risk
    limits = terms.limits
    # So much of a load is not meant for the coming days' demand.
    slack = (0 if limits.bundle is None else limits.bundle) + limits.min_balance + np.zeros(panel.n_atms)
    slack += limits.cassettes.denominations @ limits.cassettes.bundles if limits.cassettes else 0
    found.append(alerts.order_alerts(orders, panel, slack[positions], risk))
    found.append(alerts.alert(last_days.kind, np.full(len(orders), bool(last_days.kind)), last_days.finding))
    if (known := events_end(job, experiment)) is not None:
        named = panel.calendar.events["atm"]
        beyond = orders["date"] + orders["days"] * DAY > known + DAY
        beyond &= orders["atm"].isin(named) | (named == "").any()
        found.append(alerts.alert("events end", beyond, f"none are known after {known:%Y-%m-%d}"))
    return orders.drop(columns=["days", "unmet_share"]).assign(alert=alerts.joined(found))
