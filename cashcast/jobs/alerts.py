"""Why a person should look at a row of an order list. Each alert reads `kind: what was found`."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from cashcast.reading.notes import counted
from forecasting.calendar import DAY
from forecasting.fallback import idle_days
from forecasting.panel import Panel

_NEW_DAYS, _RECENT_WEEKS, _YEAR_WEEKS, _LEAST_WEEKS = 28, 5, 52, 3
# Days without data are suspect once they last this many of the ATM's usual waits for a day with data.
_TELLING_WAITS = 3
# The last week against the lower and the upper end of the ATM's usual ones, and a day against its busiest.
_FALL, _RISE, _SPIKE = 0.25, 2.5, 3
# An order against the busiest week of the last year, and of the last few, for each week that it must last.
_ABOVE_YEAR, _ABOVE_RECENT = 3, 10
_UNMET_SHARE = 0.25
_SEPARATOR = "; "


def alert(kind: str, marked: np.ndarray, findings: Iterable[str] | str) -> np.ndarray:
    """One text for each entry of `marked`, empty unless it is true. `findings` are for the true ones."""
    texts = np.full(len(marked), "", dtype=object)
    texts[marked] = (
        f"{kind}: {findings}" if isinstance(findings, str) else [f"{kind}: {one}" for one in findings]
    )
    return texts


def joined(alerts: Iterable[np.ndarray]) -> np.ndarray:
    return np.array([_SEPARATOR.join(filter(None, row)) for row in zip(*alerts, strict=True)], dtype=object)


def atms_by_kind(orders: pd.DataFrame) -> Mapping[str, int]:
    rows = orders.loc[orders["alert"] != "", ["atm", "alert"]].drop_duplicates().itertuples(index=False)
    pairs = {(one.partition(":")[0], atm) for atm, text in rows for one in text.split(_SEPARATOR)}
    return dict(Counter(sorted(kind for kind, _ in pairs)).most_common())


def _weeks(panel: Panel) -> pd.DataFrame:
    """ATMs × the last year's spans of seven days, oldest first: the total that the known days suggest."""
    days = np.pad(
        panel.amounts[:, -7 * _YEAR_WEEKS :], ((0, 0), (7 * _YEAR_WEEKS, 0)), constant_values=np.nan
    )
    weeks = days[:, -7 * _YEAR_WEEKS :].reshape(panel.n_atms, _YEAR_WEEKS, 7)
    known = np.isfinite(weeks).sum(axis=2)
    return pd.DataFrame(7 * np.nansum(weeks, axis=2) / np.where(known > 0, known, np.nan))


def history_alerts(panel: Panel) -> np.ndarray:
    """For each ATM."""
    seen, weeks = np.isfinite(panel.amounts), _weeks(panel)
    known, idle = seen.sum(axis=1), idle_days(panel, np.arange(panel.n_atms))
    # Days that the whole fleet lacks have an alert of their own.
    silent = (seen.any(axis=0) & ~np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]).sum(axis=1)
    span = panel.n_days - seen.argmax(axis=1) - silent
    is_new, is_silent = known < _NEW_DAYS, (silent * known >= _TELLING_WAITS * span) & (known > 0)
    last, earlier = weeks.iloc[:, -1].to_numpy(), weeks.iloc[:, :-1]
    low, usual, high = earlier.quantile([0.25, 0.5, 0.9], axis=1).to_numpy()
    is_known = (earlier.count(axis=1).to_numpy() >= _LEAST_WEEKS) & (idle == 0)
    odd = is_known & (seen[:, -7:].sum(axis=1) > 3) & ((last < _FALL * low) | (last > _RISE * high))
    peak, record = (
        np.nan_to_num(panel.amounts[:, days]).max(axis=1, initial=0) for days in (np.s_[-7:], np.s_[:-7])
    )
    spike = is_known & ~odd & (peak > _SPIKE * record)
    return joined(
        [
            alert("new ATM", is_new, (f"only {counted(days, 'day')} of data" for days in known[is_new])),
            alert("no withdrawals", idle > 0, (f"none for {days} days" for days in idle[idle > 0])),
            alert("no data", is_silent, (f"none for {days} days" for days in silent[is_silent])),
            alert(
                "unusual demand",
                odd,
                map("{:,.0f} in the last week, usually {:,.0f}".format, last[odd], usual[odd]),
            ),
            alert(
                "unusual demand",
                spike,
                map("{:,.0f} in a day, earlier {:,.0f} at most".format, peak[spike], record[spike]),
            ),
        ]
    )


def order_alerts(orders: pd.DataFrame, panel: Panel, bundle: float | None, risk: float | None) -> np.ndarray:
    """For each row. `orders` also has the `days` that a load is to last, and their `unmet_share`."""
    weeks = _weeks(panel).iloc[pd.Index(panel.atms).get_indexer(orders["atm"])]
    busiest, recent = (
        weeks.iloc[:, -count:].max(axis=1).to_numpy() for count in (_YEAR_WEEKS, _RECENT_WEEKS)
    )
    weekly = (orders["load"] - (bundle or 0)).to_numpy() / np.maximum(orders["days"].to_numpy() / 7, 1)
    large = weekly > np.fmin(_ABOVE_YEAR * busiest, _ABOVE_RECENT * recent)
    unmet = orders["unmet_share"].to_numpy()
    short, reasons = unmet > _UNMET_SHARE, orders["fallback"].str.replace(_SEPARATOR, ", ")
    chance = orders.get("first_day_risk", orders["stockout_risk"]).to_numpy()
    risky, fell_back = chance > (risk or 1) * (1 + 1e-6), (reasons != "").to_numpy()
    fell_back &= ~reasons.str.startswith("no withdrawals for")
    return joined(
        [
            alert(
                "unusual order",
                large,
                (f"the busiest recent week paid out {cash:,.0f}" for cash in recent[large]),
            ),
            alert(
                "runs out",
                short,
                (f"{share:.0%} of the demand is expected to go unmet" for share in unmet[short]),
            ),
            alert(
                "risk too high",
                risky,
                (f"{share:.1%}, and the limits allow no less" for share in chance[risky]),
            ),
            alert("fallback", fell_back, reasons[fell_back]),
        ]
    )


def events_end(panel: Panel) -> pd.Timestamp | None:
    """The last day for which events are known, if they recur and nothing says that their future is given."""
    calendar, events = panel.calendar, panel.calendar.events
    if events["date"].nunique() < 2 or events["date"].max() < panel.end - 7 * _YEAR_WEEKS * DAY:
        return None
    if calendar.events_until is not None:
        return calendar.events_until
    return panel.end if events["date"].max() <= panel.end else None
