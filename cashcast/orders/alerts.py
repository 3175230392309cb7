"""Why a person should look at a row of an order list. Each alert reads `kind: what was found`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cashcast.orders.new_levels import new_levels
from forecasting.calendar import DAY
from forecasting.fallback import DEAD, idle_days
from forecasting.moves import since_moves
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
    """One text for each entry of `marked`, empty unless it is true.

    Each of `facts` has a value for each entry, and fills one pair of braces in `finding`.
    """
    texts = np.full(len(marked), "", dtype=object)
    if not marked.any():
        return texts
    columns = [list(fact) for fact in facts]
    for row in np.flatnonzero(marked):
        values = [column[row] for column in columns]
        texts[row] = f"{kind}: {finding.format(*values)}"
    return texts


def joined(alerts: Iterable[np.ndarray]) -> np.ndarray:
    """One text for each row, with all of its alerts."""
    texts = [_SEPARATOR.join(filter(None, row)) for row in zip(*alerts, strict=True)]
    return np.array(texts, dtype=object)


def atms_by_kind(orders: pd.DataFrame) -> Mapping[str, int]:
    """How many ATMs have each kind of alert, the commonest first and ties by name."""
    rows = orders.loc[orders["alert"] != "", ["atm", "alert"]].drop_duplicates()
    pairs = set()
    for atm, text in rows.itertuples(index=False):
        for one_alert in text.split(_SEPARATOR):
            kind = one_alert.partition(":")[0]
            pairs.add((kind, atm))
    kinds = sorted(kind for kind, _ in pairs)
    return dict(Counter(kinds).most_common())


def _weekly_totals(panel: Panel, days: int = 7) -> pd.DataFrame:
    """ATMs × weeks, for the year up to tonight: the total of each one's last `days`, if most are known."""
    year = np.full((panel.n_atms, 7 * _YEAR_WEEKS), np.nan)
    year[:, -panel.n_days :] = panel.amounts[:, -7 * _YEAR_WEEKS :]
    weeks = year.reshape(panel.n_atms, _YEAR_WEEKS, 7)[..., -days:]
    known_days = np.isfinite(weeks).sum(axis=2)
    enough_days = np.where(known_days > days / 2, known_days, np.nan)
    # An unknown day counts as the mean of the known ones.
    return pd.DataFrame(days * np.nansum(weeks, axis=2) / enough_days)


def _quantiles(weeks: pd.DataFrame, levels: list[float]) -> np.ndarray:
    """Levels × ATMs, over the known weeks. pandas would take the ATMs one by one once a week is unknown."""
    # Sorting puts the unknown weeks last, so ATMs with equally many known ones can be taken together.
    ordered = np.sort(weeks, axis=1)
    known_weeks = weeks.count(axis=1).to_numpy()
    quantiles = np.full((len(levels), len(weeks)), np.nan)
    for count in np.unique(known_weeks[known_weeks > 0]):
        atms = known_weeks == count
        quantiles[:, atms] = np.quantile(ordered[atms, :count], levels, axis=1)
    return quantiles


def history_alerts(panel: Panel) -> np.ndarray:
    """For each ATM, what is doubtful about the history that its forecast rests on."""
    is_known = np.isfinite(panel.amounts)
    known_days = is_known.sum(axis=1)
    is_new = known_days < _NEW_DAYS
    idle = idle_days(panel, np.arange(panel.n_atms))

    is_after_last_known = ~np.logical_or.accumulate(is_known[:, ::-1], axis=1)[:, ::-1]
    # Days that the whole fleet lacks have an alert of their own.
    silent_days = (is_after_last_known & is_known.any(axis=0)).sum(axis=1)
    reporting_days = panel.n_days - is_known.argmax(axis=1) - silent_days
    # The usual wait is reporting_days / known_days. It is multiplied out, since there may be no known day.
    is_silent = silent_days * known_days >= _TELLING_WAITS * reporting_days

    found = [
        alert("new ATM", is_new, f"data for only {{}} of the {_NEW_DAYS} days needed", known_days),
        alert("no withdrawals", idle > 0, "none for {} days", idle),
        alert("no data", is_silent, "none for {} days", silent_days),
    ]

    # An ATM that has moved is judged by its days at the new site, as its forecast is.
    at_site = since_moves(panel)
    moves = _move_alerts(panel, at_site)
    candidates = ~is_new & (idle == 0) & (moves == "")
    found += [moves, *_demand_alerts(at_site, candidates), _level_alerts(at_site, candidates)]
    return joined(found)


def _move_alerts(panel: Panel, at_site: Panel) -> np.ndarray:
    """For each ATM with a declared move and few days since, what its forecast rests on."""
    texts = np.full(panel.n_atms, "", dtype=object)
    # An ATM's latest move comes last.
    latest = {atm: date for atm, date in panel.calendar.moves if atm in panel.ids and date <= panel.end}
    for atm, date in latest.items():
        row = panel.ids.get_loc(atm)
        known_dates = panel.dates[np.isfinite(at_site.amounts[row])]
        if (known_dates < date).any():
            texts[row] = f"moved: on {date:%Y-%m-%d}, and still forecast from its old site"
        elif len(known_dates) < _NEW_DAYS:
            texts[row] = f"moved: on {date:%Y-%m-%d}, and forecast from only {len(known_dates)} days since"
    return texts


def _level_alerts(panel: Panel, candidates: np.ndarray) -> np.ndarray:
    texts = np.full(panel.n_atms, "", dtype=object)
    for row, since, before, after in new_levels(panel):
        texts[row] = (
            f"new level: {after:,.0f} a day since {since:%Y-%m-%d}, and {before:,.0f} before. "
            "If the ATM has moved, give the date in --events, with its atm and the kind move"
        )
    return np.where(candidates, texts, "")


def _demand_alerts(panel: Panel, candidates: np.ndarray) -> list[np.ndarray]:
    """Unusual demand in the last week, its last days or one day. An ATM gets the first that applies."""
    found = []
    for days, (fall, rise) in _USUAL_RANGE.items():
        weeks = _weekly_totals(panel, days)
        last = weeks.pop(_YEAR_WEEKS - 1).to_numpy()
        low, usual, high = _quantiles(weeks, [0.25, 0.5, 0.9])
        is_unusual = candidates & ((last < fall * low) | (last > rise * high))
        finding = f"{{:,.0f}} in {days} days, usually {{:,.0f}}"
        found.append(alert("unusual demand", is_unusual, finding, last, usual))
        candidates = candidates & ~is_unusual

    amounts = np.nan_to_num(panel.amounts)
    earlier_peak = amounts[:, :-7].max(axis=1, initial=0)
    recent_peak = amounts[:, -7:].max(axis=1, initial=0)
    has_spike = candidates & (recent_peak > _SPIKE * earlier_peak)
    finding = "{:,.0f} in a day, earlier {:,.0f} at most"
    found.append(alert("unusual demand", has_spike, finding, recent_peak, earlier_peak))
    return found


def order_alerts(orders: pd.DataFrame, panel: Panel, slack: np.ndarray, risk: float | None) -> np.ndarray:
    """For each row, what is doubtful about the order.

    Args:
        orders: with two more columns, the `days` that a load is to last, and their `unmet_share`.
        slack: for each row, the cash that is not meant for the coming days' demand.
        risk: the highest chance of a stock-out that was asked for.
    """
    weeks = _weekly_totals(panel).iloc[pd.Index(panel.atms).get_indexer(orders["atm"])]
    busiest_of_year = weeks.max(axis=1).to_numpy()
    busiest_lately = weeks.iloc[:, -_RECENT_WEEKS:].max(axis=1).to_numpy()
    load_a_week = (orders["load"] - slack) / np.maximum(orders["days"] / 7, 1)
    is_large = load_a_week > np.fmin(_ABOVE_YEAR * busiest_of_year, _ABOVE_RECENT * busiest_lately)

    # A visit that is only expected will be planned anew before it is due.
    is_firm = orders.get("status") != "expected"
    unmet = orders["unmet_share"]
    runs_out = is_firm & (unmet > _UNMET_SHARE)
    chance = orders.get("first_day_risk", orders["stockout_risk"])
    is_too_risky = is_firm & (chance > 1.001 * (risk or 1))

    reasons = orders["fallback"].str.replace(_SEPARATOR, ", ")
    # A dead ATM has the alert "no withdrawals" already.
    fell_back = (reasons != "") & (reasons != DEAD)
    found = [
        alert("unusual order", is_large, "the busiest recent week paid out {:,.0f}", busiest_lately),
        alert("runs out", runs_out, "{:.0%} of expected demand goes unmet", unmet),
        alert("risk too high", is_too_risky, "{:.1%} within the limits", chance),
        alert("fallback", fell_back, "{}", reasons),
    ]
    return joined(found)


def events_known_until(panel: Panel) -> pd.Timestamp | None:
    """The last day for which events are known, if they recur and nothing says that their future is given."""
    calendar = panel.calendar
    dates = calendar.events["date"]
    a_year_ago = panel.end - 7 * _YEAR_WEEKS * DAY
    if dates.nunique() < 2 or dates.max() < a_year_ago:
        return None
    if calendar.events_until is not None:
        return calendar.events_until
    return panel.end if dates.max() <= panel.end else None
