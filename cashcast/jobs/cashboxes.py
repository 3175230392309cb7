"""From the settings of `cashcast cashboxes` to its answer and files."""

from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cashcast.config.cashboxes import CashboxesConfig
from cashcast.config.specs import build_forecaster
from cashcast.estimation.boxes import FleetBoxes, check_source, fleet_boxes
from cashcast.jobs.data import Loader, read_if_named
from cashcast.jobs.recording import record_one_run, save_files
from cashcast.output import check_folder
from cashcast.tracking.autologging import without_autologging
from cashcast.tracking.provenance import now
from forecasting.errors import InputError
from optimization.cashboxes.cost import BoxTerms, best_boxes, check_risk
from optimization.cashboxes.demand import named_distribution

_PLOTTED = 12


@without_autologging()
def cashboxes_job(config: CashboxesConfig, load: Loader) -> FleetBoxes:
    started = now()
    check_folder(config.out, config.overwrite)
    answer = solve(config, load)
    record_one_run("cashboxes", config, headline(answer), partial(save, answer, config), started)
    return answer


def solve(config: CashboxesConfig, load: Loader) -> FleetBoxes:
    """`load` reads the data, if the settings name any. Typed demand gives a table of one row."""
    terms = BoxTerms(**config.model_dump(include={term.name for term in fields(BoxTerms)}))
    check_risk(config.max_risk)
    check_source(config.dist, config.horizon, is_forecast=config.model is not None)
    if config.data is not None and (config.mean is not None or config.sd is not None):
        raise InputError("mean and sd are estimated from the data. Leave them out, or the data.")
    panel = read_if_named(config, config.data, load, ("history", "branch", "model"))
    if panel is None:
        if config.dist is None or config.mean is None:
            raise InputError("There is no demand. Name a file of withdrawals, or give --dist and --mean.")
        choice = best_boxes(named_distribution(config.dist, config.mean, config.sd), terms, config.max_risk)
        return FleetBoxes(pd.DataFrame([choice.summary()]), pd.DataFrame(), [choice])
    panel = panel.until(panel.end, config.history)
    source = panel if config.model is None else build_forecaster(config.model).fit(panel, "D")
    options = config.model_dump(include={"dist", "max_risk", "branch", "horizon", "seed"})
    return fleet_boxes(source, terms, **options)


def headline(answer: FleetBoxes) -> dict[str, float]:
    """A single choice, or the totals of several."""
    if len(answer.choices) == 1:
        return answer.choices[0].summary()
    return {"boxes": int(answer.table["boxes"].sum()), "cost": float(answer.table["cost"].sum())}


def to_json(answer: FleetBoxes) -> dict[str, Any]:
    if "atm" not in answer.table:
        return {**headline(answer), "curve": answer.choices[0].curve.reset_index().to_dict("records")}
    fits = answer.fits.astype(object).where(answer.fits.notna(), None)
    return {**headline(answer), "atms": answer.table.to_dict("records"), "fits": fits.to_dict("records")}


def save(answer: FleetBoxes, config: CashboxesConfig, folder: Path) -> None:
    from cashcast.plots.cashboxes import box_costs

    # Each choice is for an ATM, and with a model also for a date. Typed demand has neither.
    keys = answer.table.filter(["atm", "date"])
    curves = []
    plotted = {}
    for row, choice in enumerate(answer.choices):
        label = keys.iloc[row].to_dict()
        curves.append(choice.curve.reset_index().assign(**label))
        if row < _PLOTTED:
            plotted[", ".join(label.values())] = choice
    columns = [*keys, "boxes", *answer.choices[0].curve]
    tables = {"boxes": answer.table, "curves": pd.concat(curves)[columns]}
    if not answer.fits.empty:
        tables["fits"] = answer.fits
    save_files(folder, tables, {"costs": box_costs(plotted)}, config)
