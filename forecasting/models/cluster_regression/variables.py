"""The regression's variables (Ekinci, Serban and Duman, 2019, appendix 1)."""

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans, vq

from forecasting.calendar import DAY
from forecasting.models._history import weekday_factors
from forecasting.panel import Panel

# Holiday tables do not say which days are religious, so their English names are used.
_RELIGIOUS = r"\b(?:Eid|Ramadan|Christmas|Easter|Good Friday|Diwali|Deepavali|Passover|Pesach|Vesak)\b"
_COORDINATES = ({"latitude", "lat"}, {"longitude", "lon", "lng"})
_NOT_MEASURES = {"cluster", "location"}.union(*_COORDINATES)


def week_variables(panel: Panel, weeks: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    """Variables B to I, each by week, or ATMs × weeks where some ATMs have events of their own."""
    days = pd.date_range(weeks[0], periods=7 * len(weeks))
    named = panel.calendar.named_days(weeks[0], days[-1] + 7 * DAY)
    week = (named["date"] - weeks[0]).dt.days.to_numpy() // 7
    rows = pd.Index(panel.atms).get_indexer(named["atm"])
    fleet_wide = (named["atm"] == "").to_numpy()
    day_off = named["kind"].isin(["holiday", "festival"]).to_numpy()
    religious = day_off & ((named["kind"] == "festival") | named["name"].str.contains(_RELIGIOUS)).to_numpy()

    def containing(chosen: np.ndarray) -> np.ndarray:
        own = chosen & (rows >= 0)
        marks = np.zeros((panel.n_atms if own.any() else 1, len(weeks) + 1))
        marks[:, week[chosen & fleet_wide]] = 1
        marks[rows[own], week[own]] = 1
        return marks

    variables = {
        "before festival": containing(religious)[:, 1:],
        "before holiday": containing(day_off & ~religious)[:, 1:],
        "before special day": containing(~day_off)[:, 1:],
        "special day": containing(~day_off)[:, :-1],
        "festival or holiday": containing(day_off)[:, :-1],
    }
    for payday in panel.calendar.paydays:
        paid = days.day == np.minimum(payday, days.days_in_month)
        variables[f"payday {payday}"] = paid.reshape(-1, 7).any(axis=1).astype(float)
    # Until a year's end has been seen, the drop from week 52 to week 1 would be a wild extrapolation.
    if len(panel.weeks) >= 52:
        variables["week number"] = (weeks + 3 * DAY).isocalendar()["week"].to_numpy(float) / 52
    return variables


def atm_variables(panel: Panel, clusters: np.ndarray) -> dict[str, np.ndarray]:
    """Variables A and J to V: cluster indicators but the first, and standardised numeric attributes."""
    variables = {f"cluster {name}": (clusters == name).astype(float) for name in np.unique(clusters)[1:]}
    if panel.attributes is not None:
        for name, column in panel.attributes.select_dtypes(["number", "bool"]).astype(float).items():
            if str(name).lower() not in _NOT_MEASURES and column.std() > 0:
                variables[str(name)] = ((column - column.mean()) / column.std()).fillna(0).to_numpy()
    return variables


def attribute(panel: Panel, names: set[str]) -> pd.Series | None:
    """The first attribute that has one of these names, in any case, and any value."""
    columns = () if panel.attributes is None else panel.attributes.items()
    return next(
        (found for name, found in columns if str(name).lower() in names and found.notna().any()), None
    )


def find_clusters(panel: Panel, clusters: int | str | None) -> np.ndarray:
    """Each ATM's cluster, as text: from an attribute, else from coordinates, else from demand profiles."""
    if not isinstance(clusters, int):
        given = attribute(panel, {(clusters or "cluster").lower()})
        if given is not None:
            return given.astype(object).fillna("unknown").astype(str).to_numpy()
        clusters = 3
    points = _places(panel)
    points = _profiles(panel) if points is None else points
    count = min(clusters, len(np.unique(points, axis=0)))
    centres, _ = kmeans(points, count, iter=5, seed=0)
    return (vq(points, centres)[0] + 1).astype(str)


def _places(panel: Panel) -> np.ndarray | None:
    found = [attribute(panel, names) for names in _COORDINATES]
    if any(column is None or not pd.api.types.is_numeric_dtype(column) for column in found):
        return None
    table = pd.concat(found, axis=1).astype(float)
    places = table.fillna(table.median()).to_numpy()
    places = (places - places.mean(axis=0)) * [1, np.cos(np.radians(places[:, 0].mean()))]
    return places / (places.std() or 1)


def _profiles(panel: Panel) -> np.ndarray:
    """Demand by weekday and by fifth of the month as shares of the ATM's mean, and the log of that mean."""
    seen = np.isfinite(panel.demand)
    amounts = np.nan_to_num(panel.demand)
    size = amounts.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    size = np.where(size > 0, size, size.mean() or 1)[:, None]
    parts = np.eye(5)[np.minimum((panel.dates.day.to_numpy() - 1) // 6, 4)]
    by_part = (amounts @ parts / size + 1) / (seen @ parts + 1)
    return np.hstack([weekday_factors(panel.demand, panel.dates), by_part, np.log(size)])
