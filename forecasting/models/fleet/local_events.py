"""Events at single ATMs, which a covariance that all ATMs share cannot describe."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.models._pooled.history import History
from forecasting.models.fleet.cohorts import Factorizations
from forecasting.models.fleet.filtering import Filter
from forecasting.panel import Panel

# How many days of no effect are added to an event's own, and of its fleet-wide effect to an ATM's own.
_EVENT_PRIOR_DAYS = 0.5
_ATM_PRIOR_DAYS = 3
# A closed day has no log.
_LEAST_RATIO = 0.05


@dataclass(frozen=True, eq=False)
class LocalEvents:
    """The log effects of events: by name, and each ATM's departure from that by name and row."""

    shared: pd.Series
    own: pd.Series

    @classmethod
    def learn(
        cls, panel: Panel, history: History, atms: np.ndarray, factorizations: Factorizations
    ) -> "LocalEvents":
        """Compares the days of events with what a filter that is blind to those days expects of them.

        `history` is that of the rows `atms` of the panel.
        """
        days = event_days(panel, history, history.n_steps, atms)
        if days.empty:
            return cls(pd.Series(dtype=float), pd.Series(dtype=float))
        rows = days["at"].to_numpy()
        steps = days["step"].to_numpy()
        hidden = history.amounts.copy()
        hidden[rows, steps] = np.nan
        blind = replace(history, amounts=hidden)
        forecasts = Filter(blind, factorizations).read(blind)
        origin = np.searchsorted(history.origins, steps, "right") - 1
        expected = forecasts.log_mean[origin, rows, np.maximum(steps - history.origins[origin], 0)]
        ratios = history.demand[rows, steps] / np.exp(np.where(origin >= 0, expected, np.nan))
        days["miss"] = np.log(np.maximum(ratios, _LEAST_RATIO)) * history.step_days
        # With weekly totals, the days of an event in one week share that week's miss.
        days["miss"] /= days.groupby(["row", "step"])["name"].transform("size")
        by_name = days.groupby("name")["miss"]
        shared = by_name.sum() / (by_name.count() + _EVENT_PRIOR_DAYS)
        by_atm = (days["miss"] - days["name"].map(shared)).groupby([days["name"], days["row"]])
        return cls(shared, by_atm.sum() / (by_atm.count() + _ATM_PRIOR_DAYS))

    def factors(self, panel: Panel, history: History, n_steps: int, rows: np.ndarray) -> np.ndarray:
        """The ATMs at `rows` × steps from the history's start."""
        if self.shared.empty:
            return np.broadcast_to(np.float32(1), (len(rows), n_steps))
        days = event_days(panel, history, n_steps, rows)
        own = self.own.reindex(pd.MultiIndex.from_frame(days[["name", "row"]]), fill_value=0).to_numpy()
        effects = self.shared.reindex(days["name"], fill_value=0).to_numpy() + own
        logs = np.zeros((len(rows), n_steps), dtype=np.float32)
        np.add.at(logs, (days["at"], days["step"]), effects / history.step_days)
        return np.exp(logs)


def event_days(panel: Panel, history: History, n_steps: int, rows: np.ndarray) -> pd.DataFrame:
    """Each day of an event at one of `rows`: its `name`, `step`, `row`, and that row's place `at`."""
    events = panel.calendar.events
    found = panel.ids.get_indexer(events["atm"])
    steps = (events["date"] - history.start) // (history.step_days * DAY)
    days = pd.DataFrame(
        {"name": events["name"], "row": found, "at": pd.Index(rows).get_indexer(found), "step": steps}
    )
    return days[(days["at"] >= 0) & steps.between(0, n_steps - 1)].copy()
