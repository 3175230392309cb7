"""Spare boxes (Nakamura, Nakagawa and Sandoh, 1998) for each ATM or branch, from its past or a forecast."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cashcast.estimation import fitted_panel
from forecasting.base import Forecaster
from forecasting.errors import DataWarning, InputError, suggest
from forecasting.panel import Panel
from optimization.cashboxes.cost import BoxChoice, BoxTerms, best_boxes, check_risk
from optimization.cashboxes.demand import FAMILIES
from optimization.cashboxes.fitting import FEWEST_DAYS, Fit, TooFewDays, fit_demand
from optimization.errors import require_non_negative

DISTS = ("empirical", "best", *FAMILIES)
_PATHS = 4000


@dataclass(frozen=True, eq=False)
class FleetBoxes:
    """The choice for each ATM or branch; from a forecaster, for each of its days too.

    Args:
        table: `atm`, `boxes`, `cost`, `risk`, the `foreign_share` used, and where the demand came from.
        fits: for each ATM and distribution, `aic`, `distance`, `boxes` and `cost`. Empty for a forecaster.
        choices: for each row of `table`, with its cost curve.
    """

    table: pd.DataFrame
    fits: pd.DataFrame = field(repr=False)
    choices: list[BoxChoice] = field(repr=False)


def fleet_boxes(
    source: Panel | Forecaster,
    terms: BoxTerms,
    *,
    dist: str | None = None,
    max_risk: float | None = None,
    branch: str | None = None,
    horizon: int | None = None,
    seed: int = 0,
) -> FleetBoxes:
    """The best number of spare boxes for every ATM.

    Args:
        source: a panel, whose days are the sample; or a fitted forecaster, whose paths are.
        dist: for a panel: `empirical` (the default; Kaplan–Meier if days are censored), `exponential`,
            `normal`, `gamma`, `lognormal`, or `best` for the family with the lowest AIC.
        max_risk: the highest acceptable chance of running out in a day.
        branch: an attribute of the ATMs. Those with the same value share their cash and boxes.
        horizon: for a forecaster: how many of the coming days (default 1).
    """
    check_risk(max_risk)
    require_non_negative(seed=seed)
    check_source(dist, horizon, is_forecast=not isinstance(source, Panel))
    panel = source if isinstance(source, Panel) else fitted_panel(source)
    if panel.weekly_source:
        raise InputError("The data has weekly totals only, and boxes are chosen for a day. Give daily data.")
    sites = [
        _Site(name, rows, _own_terms(panel, rows, terms)) for name, rows in _branches(panel, branch).items()
    ]
    if isinstance(source, Panel):
        return _from_history(panel, sites, dist or "empirical", max_risk)
    return _from_forecast(source, sites, 1 if horizon is None else horizon, max_risk, seed)


def check_source(dist: str | None, horizon: int | None, is_forecast: bool) -> None:
    if is_forecast and dist is not None:
        raise InputError("A forecaster gives its own distribution. Leave dist out, or the model.")
    if not is_forecast and horizon is not None:
        raise InputError("horizon counts the days of a forecast. Give a model too, or leave horizon out.")
    if dist is not None and dist not in DISTS:
        raise InputError(f"Unknown dist '{dist}'. {suggest(dist, DISTS)}")


@dataclass(frozen=True)
class _Site:
    """An ATM, or the ATMs of a branch."""

    name: str
    rows: list[int]
    terms: BoxTerms

    def row(self, choice: BoxChoice, **origin: Any) -> dict[str, Any]:
        return {"atm": self.name, **choice.summary(), "foreign_share": self.terms.alpha, **origin}


def _branches(panel: Panel, branch: str | None) -> dict[str, list[int]]:
    if branch is None:
        return {atm: [row] for row, atm in enumerate(panel.atms)}
    if panel.attributes is None:
        raise InputError(f"branch is '{branch}', but the ATMs have no attributes. Give --attributes FILE.")
    if branch not in panel.attributes:
        raise InputError(
            f"The ATMs have no attribute '{branch}'. {suggest(branch, panel.attributes.columns)}"
        )
    members: dict[str, list[int]] = {}
    for row, (atm, label) in enumerate(panel.attributes[branch].items()):
        has_no_branch = pd.isna(label) or label == ""
        name = f"{atm} (alone)" if has_no_branch else str(label)
        members.setdefault(name, []).append(row)
    return members


def _own_terms(panel: Panel, rows: list[int], terms: BoxTerms) -> BoxTerms:
    """The terms with α estimated from these ATMs' data, unless it is given or the data does not tell."""
    if terms.foreign_share is not None or panel.foreign is None:
        return terms
    foreign = panel.foreign[rows]
    amounts = panel.amounts[rows]
    known = np.isfinite(foreign) & (amounts > 0)
    share = foreign[known].sum() / amounts[known].sum() if known.any() else 0.0
    # The model needs α below 1, and an ATM may have served only other banks' customers so far.
    return replace(terms, foreign_share=float(np.clip(share, 0, 1 - 1e-9)))


def _from_history(panel: Panel, sites: list[_Site], dist: str, max_risk: float | None) -> FleetBoxes:
    rows = []
    fit_rows = []
    choices = []
    # The sites to warn of.
    too_short = []
    unfitted = []
    extrapolated = []
    for site in sites:
        amounts, censored = _past_days(panel, site)
        try:
            fits = fit_demand(amounts, censored)
        except TooFewDays:
            too_short.append(site.name)
            continue
        choice_by_dist = {}
        for name, fit in fits.items():
            choice_by_dist[name] = best_boxes(fit.demand, site.terms, max_risk)
            quality = {"atm": site.name, "dist": name, "aic": fit.aic, "distance": fit.distance}
            fit_rows.append(quality | choice_by_dist[name].summary())

        used = _chosen(fits, dist)
        if used == "empirical":
            if dist != "empirical":
                unfitted.append(site.name)
            elif not fits[used].demand.bounded:
                extrapolated.append(site.name)
        choice = choice_by_dist[used]
        choices.append(choice)
        is_known = np.isfinite(amounts)
        censored_days = int(censored[is_known].sum())
        rows.append(site.row(choice, dist=used, days=int(is_known.sum()), censored_days=censored_days))

    if not rows:
        raise InputError(f"No ATM or branch has {FEWEST_DAYS} observed, uncensored days. Give more data.")
    _warn(too_short, f"Left out, with fewer than {FEWEST_DAYS} observed, uncensored days")
    _warn(unfitted, "Too few different amounts to fit a family, so the empirical distribution is used")
    _warn(
        extrapolated, "The busiest day is censored, so demand beyond it is taken from the best-fitting family"
    )
    return FleetBoxes(pd.DataFrame(rows), pd.DataFrame(fit_rows), choices)


def _past_days(panel: Panel, site: _Site) -> tuple[np.ndarray, np.ndarray]:
    """The site's demand on each day, and whether that is only a lower bound."""
    amounts = panel.least_demand[site.rows].sum(axis=0)
    if panel.censored is None:
        return amounts, np.zeros(len(amounts), dtype=bool)
    # Customers move to the next ATM, so a branch loses demand only when all of them are out.
    return amounts, np.asarray(panel.censored[site.rows].all(axis=0))


def _chosen(fits: dict[str, Fit], dist: str) -> str:
    if dist == "best":
        families = [name for name in FAMILIES if name in fits]
        return min(families, key=lambda name: fits[name].aic, default="empirical")
    return dist if dist in fits else "empirical"


def _from_forecast(
    forecaster: Forecaster, sites: list[_Site], horizon: int, max_risk: float | None, seed: int
) -> FleetBoxes:
    rows = []
    choices = []
    fell_back = []
    for site in sites:
        atms = [forecaster.panel_.atms[row] for row in site.rows]
        forecast = forecaster.predict(horizon, freq="D", atms=atms, n_paths=_PATHS, seed=seed)
        first_reason = next(filter(None, forecast.fallback), "")
        if first_reason:
            fell_back.append(site.name)
        samples_by_day = forecast.paths.sum(axis=0).T
        for day, sample in zip(forecast.dates, samples_by_day, strict=True):
            choice = best_boxes(sample, site.terms, max_risk)
            choices.append(choice)
            leading_columns = {"atm": site.name, "date": f"{day:%Y-%m-%d}"}
            rows.append(leading_columns | site.row(choice, fallback=first_reason))
    _warn(fell_back, "Forecast by a simple model instead")
    return FleetBoxes(pd.DataFrame(rows), pd.DataFrame(), choices)


def _warn(names: list[str], problem: str) -> None:
    if names:
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        warnings.warn(f"{problem}: {', '.join(names[:5])}{more}.", DataWarning, stacklevel=4)
