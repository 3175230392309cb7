"""Why a person should look at a row of an order list. Each alert reads `kind: what was found`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.fallback import DEAD, idle_days
from forecasting.panel import Panel

_NEW_DAYS = 28
_RECENT_WEEKS = 5
_YEAR_WEEKS = 52
# Days without data are suspect once they last this many of the ATM's usual waits for a day with data.
_TELLING_WAITS = 3
# For the last so many days: multiples of the lower quartile and the ninth decile of the same weekdays.
_USUAL_RANGE = {7: (0.25, 2.5), 3: (0.1, 4)}
# A day against the ATM's busiest before.
_SPIKE = 3
# An order against the busiest week of the last year, and of the last few, for each week that it must last.
_ABOVE_YEAR = 3
_ABOVE_RECENT = 10
_UNMET_SHARE = 0.25
_SEPARATOR = "; "


def alert(kind: str, marked: np.ndarray | pd.Series, finding: str, *facts: Any) -> np.ndarray:
    """One text for each entry of `marked`, empty unless it is true. `facts` fill the `finding` in."""
    texts = np.full(len(marked), "", dtype=object)
    columns = [list(fact) for fact in facts] if marked.any() else []
    for at in np.flatnonzero(marked):
        texts[at] = f"{kind}: {finding.format(*(column[at] for column in columns))}"
    return texts


def joined(alerts: Iterable[np.ndarray]) -> np.ndarray:
    return np.array([_SEPARATOR.join(filter(None, row)) for row in zip(*alerts, strict=True)], dtype=object)


def atms_by_kind(orders: pd.DataFrame) -> Mapping[str, int]:
    rows = orders.loc[orders["alert"] != "", ["atm", "alert"]].drop_duplicates().itertuples(index=False)
    pairs = {(one.partition(":")[0], atm) for atm, text in rows for one in text.split(_SEPARATOR)}
    return dict(Counter(sorted(kind for kind, _ in pairs)).most_common())


def _weeks(panel: Panel, days: int = 7) -> pd.DataFrame:
    """ATMs × weeks, for the year up to tonight: the total of each one's last `days`, if most are known."""
    year = np.full((panel.n_atms, 7 * _YEAR_WEEKS), np.nan)
    year[:, -panel.n_days :] = panel.amounts[:, -7 * _YEAR_WEEKS :]
    weeks = year.reshape(panel.n_atms, _YEAR_WEEKS, 7)[..., -days:]
    known = np.isfinite(weeks).sum(axis=2)
    return pd.DataFrame(days * np.nansum(weeks, axis=2) / np.where(2 * known > days, known, np.nan))


def _quantiles(weeks: pd.DataFrame, levels: list[float]) -> np.ndarray:
    """Levels × ATMs, over the known weeks. pandas would take the ATMs one by one once a week is unknown."""
    ordered = np.sort(weeks, axis=1)
    known = weeks.count(axis=1).to_numpy()
    found = np.full((len(levels), len(weeks)), np.nan)
    for count in np.unique(known[known > 0]):
        found[:, known == count] = np.quantile(ordered[known == count, :count], levels, axis=1)
    return found


def history_alerts(panel: Panel) -> np.ndarray:
    """For each ATM."""
    seen = np.isfinite(panel.amounts)
    idle = idle_days(panel, np.arange(panel.n_atms))
    # Days that the whole fleet lacks have an alert of their own.
    silent = (seen.any(axis=0) & ~np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]).sum(axis=1)
    known = seen.sum(axis=1)
    span = panel.n_days - seen.argmax(axis=1) - silent
    found = [
        alert("new ATM", known < _NEW_DAYS, f"data for only {{}} of the {_NEW_DAYS} days needed", known),
        alert("no withdrawals", idle > 0, "none for {} days", idle),
        alert("no data", silent * known >= _TELLING_WAITS * span, "none for {} days", silent),
    ]
    unexplained = (known >= _NEW_DAYS) & (idle == 0)
    for days, (fall, rise) in _USUAL_RANGE.items():
        weeks = _weeks(panel, days)
        last = weeks.pop(_YEAR_WEEKS - 1)
        low, usual, high = _quantiles(weeks, [0.25, 0.5, 0.9])
        odd = unexplained & ((last < fall * low) | (last > rise * high)).to_numpy()
        found.append(
            alert("unusual demand", odd, f"{{:,.0f}} in {days} days, usually {{:,.0f}}", last, usual)
        )
        unexplained &= ~odd
    record, peak = (np.nan_to_num(part).max(axis=1, initial=0) for part in np.hsplit(panel.amounts, [-7]))
    spike = unexplained & (peak > _SPIKE * record)
    found.append(alert("unusual demand", spike, "{:,.0f} in a day, earlier {:,.0f} at most", peak, record))
    return joined(found)


def order_alerts(orders: pd.DataFrame, panel: Panel, slack: np.ndarray, risk: float | None) -> np.ndarray:
    """For each row. `orders` also has the `days` that a load is to last, and their `unmet_share`."""
    weeks = _weeks(panel).iloc[pd.Index(panel.atms).get_indexer(orders["atm"])]
    busiest = weeks.max(axis=1).to_numpy()
    recent = weeks.iloc[:, -_RECENT_WEEKS:].max(axis=1).to_numpy()
    large = (orders["load"] - slack) / np.maximum(orders["days"] / 7, 1)
    large = large > np.fmin(_ABOVE_YEAR * busiest, _ABOVE_RECENT * recent)
    # A visit that is only expected will be planned anew before it is due.
    is_firm = orders.get("status") != "expected"
    unmet = orders["unmet_share"]
    chance = orders.get("first_day_risk", orders["stockout_risk"])
    reasons = orders["fallback"].str.replace(_SEPARATOR, ", ")
    found = [
        alert("unusual order", large, "the busiest recent week paid out {:,.0f}", recent),
        alert("runs out", is_firm & (unmet > _UNMET_SHARE), "{:.0%} of expected demand goes unmet", unmet),
        alert("risk too high", is_firm & (chance > 1.001 * (risk or 1)), "{:.1%} within the limits", chance),
        alert("fallback", (reasons != "") & (reasons != DEAD), "{}", reasons),
    ]
    return joined(found)


def events_known_until(panel: Panel) -> pd.Timestamp | None:
    """The last day for which events are known, if they recur and nothing says that their future is given."""
    calendar = panel.calendar
    events = panel.calendar.events
    if events["date"].nunique() < 2 or events["date"].max() < panel.end - 7 * _YEAR_WEEKS * DAY:
        return None
    if calendar.events_until is not None:
        return calendar.events_until
    return panel.end if events["date"].max() <= panel.end else None
