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
from optimization.limits import Limits

_MOST_IDS_LISTED = 20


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
        is_to_pack = (self.orders["load"] > 0) & (self.orders.get("status") != "pending")
        rows = self.orders[is_to_pack]
        keys = list(rows.columns.intersection(["date", "status"]))
        note_columns = list(rows.filter(like="notes_"))
        sums = rows.assign(atms=1).groupby(keys)[["atms", "load", *note_columns]].sum()
        return sums.astype(dict.fromkeys(note_columns, int)).reset_index()

    def remarks(self) -> list[str]:
        """Sentences on the alerts, and on the ATMs that were left out."""
        sentences = []
        counts = alerts.atms_by_kind(self.orders)
        if counts:
            kinds = ", ".join(f"{kind} ({counted(count, 'ATM')})" for kind, count in counts.items())
            sentences.append(f"Alerts: {kinds}. The column alert says more.")
        return sentences + left_out_in_words(self.left_out)


def taking_part(
    experiment: Experiment, with_cash: Collection[str]
) -> tuple[np.ndarray, dict[str, list[str]]]:
    """The rows of the ATMs that can be planned for, and the others' ids by reason."""
    panel = experiment.panel
    atms = pd.Series(panel.atms)
    reasons = experiment.fold(panel.end).reasons_to_skip(panel)
    if (reasons != "").all():
        raise InputError(
            "No ATM has enough recent history to forecast. Give newer data, or lower --min-history."
        )
    reasons[(reasons == "") & ~atms.isin(with_cash)] = "without a balance"
    if (reasons != "").all():
        raise InputError("No ATM with recent withdrawals has a balance. Use the same ids in both files.")
    left_out = {str(reason): list(ids) for reason, ids in atms.groupby(reasons) if reason}
    return np.flatnonzero(reasons == ""), left_out


def left_out_in_words(left_out: dict[str, list[str]]) -> list[str]:
    lines = []
    for reason, atms in left_out.items():
        ids = ", ".join(atms[:_MOST_IDS_LISTED])
        if len(atms) > _MOST_IDS_LISTED:
            ids += ", …"
        lines.append(f"Left out as {reason}: {counted(len(atms), 'ATM')}, {ids}")
    return lines


def events_end(job: Job, experiment: Experiment) -> pd.Timestamp | None:
    """Warns if the horizon goes past the last day with known events and that matters, and gives that day."""
    panel = experiment.panel
    first = panel.end + DAY
    if experiment.period_days > 1 and not job.replay:
        first = panel.calendar.next_week_start(first)
    days_ahead = (experiment.gap + experiment.horizon) * experiment.period_days
    last = first + (days_ahead - 1) * DAY
    known = alerts.events_known_until(panel)
    if known is None or known >= last:
        return None
    if all("events" in model.ignores for model in job.models.values()):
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
    """The orders with the column `alert`. `by_atm` are further alerts for each ATM of the panel."""
    panel = experiment.panel
    positions = pd.Index(panel.atms).get_indexer(orders["atm"])
    of_atms = [*by_atm, alerts.history_alerts(panel.of_activity())]
    found = [texts[positions] for texts in of_atms]

    (policy,) = job.policies.values()
    risk = getattr(policy, "stockout_risk", None) or job.settings.stockout_risk
    slack = _slack(terms.limits, panel.n_atms)
    found.append(alerts.order_alerts(orders, panel, slack[positions], risk))

    if last_days.kind:
        every_row = np.ones(len(orders), dtype=bool)
        found.append(alerts.alert(last_days.kind, every_row, last_days.finding))

    known = events_end(job, experiment)
    if known is not None:
        # An event that names no ATM is the whole fleet's.
        event_atms = panel.calendar.events["atm"]
        has_events = orders["atm"].isin(event_atms) | (event_atms == "").any()
        lasts_beyond = orders["date"] + orders["days"] * DAY > known + DAY
        found.append(
            alerts.alert("events end", has_events & lasts_beyond, f"none are known after {known:%Y-%m-%d}")
        )
    return orders.drop(columns=["days", "unmet_share"]).assign(alert=alerts.joined(found))


def _slack(limits: Limits, n_atms: int) -> np.ndarray:
    """For each ATM, how much of a load may be rounding or the minimum balance, and not meant for demand."""
    slack = np.zeros(n_atms) + limits.min_balance
    if limits.bundle is not None:
        slack += limits.bundle
    if limits.cassettes:
        slack += limits.cassettes.denominations @ limits.cassettes.bundles
    return slack
