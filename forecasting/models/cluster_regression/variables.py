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
_DEFAULT_CLUSTERS = 3
# Attributes that are no variables of the regression, even if they are numbers.
_NOT_MEASURES = {"cluster", "location"}.union(*_COORDINATES)


def week_variables(panel: Panel, weeks: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    """Variables B to I, each by week, or ATMs × weeks where some ATMs have events of their own."""
    days = pd.date_range(weeks[0], periods=7 * len(weeks))
    # One week more is read, since the last week may come before a holiday.
    named = panel.calendar.named_days(weeks[0], days[-1] + 7 * DAY)
    week = (named["date"] - weeks[0]).dt.days.to_numpy() // 7
    rows = pd.Index(panel.atms).get_indexer(named["atm"])
    is_fleet_wide = (named["atm"] == "").to_numpy()
    is_day_off = named["kind"].isin(["holiday", "festival"]).to_numpy()
    has_religious_name = named["name"].str.contains(_RELIGIOUS)
    is_festival = is_day_off & ((named["kind"] == "festival") | has_religious_name).to_numpy()
    is_holiday = is_day_off & ~is_festival
    is_special = ~is_day_off

    def marked_weeks(chosen: np.ndarray) -> np.ndarray:
        """1 for a week with one of the chosen days. A single row serves, unless an ATM has such days."""
        is_own = chosen & (rows >= 0)
        marks = np.zeros((panel.n_atms if is_own.any() else 1, len(weeks) + 1))
        marks[:, week[chosen & is_fleet_wide]] = 1
        marks[rows[is_own], week[is_own]] = 1
        return marks

    this_week = np.s_[:, :-1]
    next_week = np.s_[:, 1:]
    variables = {
        "before festival": marked_weeks(is_festival)[next_week],
        "before holiday": marked_weeks(is_holiday)[next_week],
        "before special day": marked_weeks(is_special)[next_week],
        "special day": marked_weeks(is_special)[this_week],
        "festival or holiday": marked_weeks(is_day_off)[this_week],
    }
    for payday in panel.calendar.paydays:
        is_payday = days.day == np.minimum(payday, days.days_in_month)
        variables[f"payday {payday}"] = is_payday.reshape(-1, 7).any(axis=1).astype(float)
    # Until a year's end has been seen, the drop from week 52 to week 1 would be a wild extrapolation.
    if len(panel.weeks) >= 52:
        midweek = weeks + 3 * DAY
        variables["week number"] = midweek.isocalendar()["week"].to_numpy(float) / 52
    return variables


def atm_variables(panel: Panel, clusters: np.ndarray) -> dict[str, np.ndarray]:
    """Variables A and J to V: cluster indicators but the first, and standardised numeric attributes."""
    variables = {f"cluster {name}": (clusters == name).astype(float) for name in np.unique(clusters)[1:]}
    if panel.attributes is None:
        return variables
    numeric = panel.attributes.select_dtypes(["number", "bool"]).astype(float)
    for name, column in numeric.items():
        if str(name).lower() not in _NOT_MEASURES and column.std() > 0:
            standardised = (column - column.mean()) / column.std()
            variables[str(name)] = standardised.fillna(0).to_numpy()
    return variables


def attribute(panel: Panel, names: set[str]) -> pd.Series | None:
    """The first attribute that has one of these names, in any case, and any value."""
    if panel.attributes is None:
        return None
    for name, column in panel.attributes.items():
        if str(name).lower() in names and column.notna().any():
            return column
    return None


def find_clusters(panel: Panel, clusters: int | str | None) -> np.ndarray:
    """Each ATM's cluster, as text: from an attribute, else from coordinates, else from demand profiles."""
    if not isinstance(clusters, int):
        given = attribute(panel, {(clusters or "cluster").lower()})
        if given is not None:
            return given.astype(object).fillna("unknown").astype(str).to_numpy()
        clusters = _DEFAULT_CLUSTERS
    points = _places(panel)
    if points is None:
        points = _profiles(panel)
    count = min(clusters, len(np.unique(points, axis=0)))
    centres, _ = kmeans(points, count, iter=5, seed=0)
    nearest, _ = vq(points, centres)
    return (nearest + 1).astype(str)


def _places(panel: Panel) -> np.ndarray | None:
    """ATMs × 2: positions on a flat map, centred and scaled. None without numeric coordinates."""
    coordinates = [attribute(panel, names) for names in _COORDINATES]
    if any(column is None or not pd.api.types.is_numeric_dtype(column) for column in coordinates):
        return None
    table = pd.concat(coordinates, axis=1).astype(float)
    degrees = table.fillna(table.median()).to_numpy()
    # Away from the equator, a degree of longitude is shorter than one of latitude.
    longitude_scale = np.cos(np.radians(degrees[:, 0].mean()))
    places = (degrees - degrees.mean(axis=0)) * [1, longitude_scale]
    return places / (places.std() or 1)


def _profiles(panel: Panel) -> np.ndarray:
    """Demand by weekday and by fifth of the month as shares of the ATM's mean, and the log of that mean."""
    seen = np.isfinite(panel.demand)
    amounts = np.nan_to_num(panel.demand)
    mean_day = amounts.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    fleet_mean_day = mean_day.mean() or 1
    mean_day = np.where(mean_day > 0, mean_day, fleet_mean_day)[:, None]

    fifth = np.minimum((panel.dates.day.to_numpy() - 1) // 6, 4)
    in_fifth = np.eye(5)[fifth]
    # One average day is added to each fifth, so that none is empty.
    by_fifth = (amounts @ in_fifth / mean_day + 1) / (seen @ in_fifth + 1)
    return np.hstack([weekday_factors(panel.demand, panel.dates), by_fifth, np.log(mean_day)])
