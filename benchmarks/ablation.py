"""What each kernel, part and constant of `fleet` is worth: the change in loss when it is switched off.

python benchmarks/ablation.py FOLDER [--fleets nn5,resorts] [--only 'kernel|shifts']

On each real and made-up fleet, the hyperparameters are estimated half a year before the end. One pass of the
filter then gives the forecasts from the later origins, and each is calibrated on the errors known by then.
That is far quicker than a backtest, at a price: the pass sees a collapse from its first week on, and the
weights are not estimated again for a change to a kernel. Check a deletion with accuracy.py.

A constant that has no value for "off" is doubled, or halved if it is a share from a half up. Those of
attributes, regressors and local events are left out, since these fleets have none, and so is `NOT_TUNED`.
"""

import argparse
import ast
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from fleets import FLEETS
from made_up_fleets import KINDS, made_up_fleet

import cashcast
from forecasting.calendar import DAY
from forecasting.fallback import idle_days
from forecasting.models._pooled import calibration
from forecasting.models._pooled.disruptions import Disruptions
from forecasting.models._pooled.history import History
from forecasting.models._pooled.paths import WeeksAhead, sampler_of
from forecasting.models.fleet import filter_state, hyperparameters
from forecasting.models.fleet.cohorts import cohort_starts
from forecasting.threads import one_thread

SCORED_WEEKS = 28
ORIGIN_STEP = 3
HISTORY_DAYS = cashcast.Fleet().history_days
PATHS = 200
# The median, and about the quantile that the default costs load.
LEVELS = np.array([0.5, 0.85])[:, None, None]
NEVER = 1e6

# The modules with constants, by the first stage that must run again when one changes.
STAGES = {
    "estimate": [
        "fleet.evidence",
        "fleet.kept_calendar",
        "fleet.observance",
        "fleet.seasons",
        "fleet.series",
    ],
    "filter": ["fleet.cohorts", "fleet.days", "fleet.filter_state", "fleet.filtering", "fleet.kernels"],
    "calibrate": ["_pooled.calibration", "_pooled.residuals", "_pooled.shocks", "_pooled.spread"],
}
STAGES["filter"] += ["fleet.shifts", "_pooled.closures", "_pooled.disruptions"]
# Facts, and sizes that only bound time, memory or rounding.
NOT_TUNED = re.compile(
    r"YEAR$|_AHEAD|HALF_YEAR|AT_ONCE|MOST_ATMS|MARGIN$|SCALING|READY|UNITS|SHAPES|FEATURES|SHIFT_WEEKS"
)
OFF = {
    "fleet.cohorts": {"_OPENING_SD": 0},
    "fleet.days": {
        **dict.fromkeys(["_USUAL_DAY_OFF", "_USUAL_EVE", "_USUAL_EARLY_PAY", "_LATE_DAYS"], 0),
        **dict.fromkeys(["_USUAL_BEFORE_FEAST", "_USUAL_FEAST", "_USUAL_AFTER_FEAST"], 0),
        "_MOST_PAYDAYS": NEVER,
    },
    "fleet.evidence": {"_ROUNDS": 0},
    "fleet.filter_state": {"_FEAST_DOUBT": 0},
    "fleet.filtering": {"_LOWEST": -NEVER, "_HIGHEST": NEVER, "_FLEET_LIMIT": NEVER, "_NOISE_RATE": 0},
    "fleet.kept_calendar": {"_PEAK_LIMIT": NEVER, "_CLOSED_FALL": 0, "_QUIETER": NEVER},
    "fleet.kernels": {"_QUIET_POWER": 0, "_PAY_FADE": 0},
    "fleet.observance": {"_NEIGHBOUR_SD": 0, "_FEAST_EVIDENCE": NEVER},
    "fleet.seasons": {
        "_OUTLIER_LIMIT": NEVER,
        "_SHARE_VARIANCE": 0,
        "_PRIOR_ATMS": NEVER,
        "_DRIFT_SIZES": (2,),
    },
    "fleet.series": {"_REACH": NEVER},
    "fleet.shifts": {"_RISE": NEVER, "_FALL": NEVER},
    "_pooled.calibration": {"_EVENT_SIZE": NEVER, "_HALF_LIFE_WEEKS": NEVER, "_LEAST_WEEKS": 0},
    "_pooled.closures": {"_REGULAR_SHARE": NEVER},
    "_pooled.disruptions": {"_LOW_SHARE": 1e-9, "_DEPTH_SD": 0},
    "_pooled.residuals": {"_SURPRISE_SHARE": 0, "_YOUNG_SHARE": 0},
    "_pooled.spread": {"_WORST_RATIO": NEVER, "_ERROR_CAP": NEVER, "_SCALE_PRECISION": (3, NEVER)},
}
OFF["_pooled.calibration"] |= {"_PRIOR_ERRORS": 0}


class Change(NamedTuple):
    """Either a kernel is left out, or a module's attribute gets another value."""

    name: str
    stage: str
    kernel: str | None = None
    module: str = "fleet.kernels"
    values: dict | None = None


class Case:
    """One fleet, with the stages of the unchanged model kept for the changes that do not touch them."""

    def __init__(self, panel: cashcast.Panel) -> None:
        self.panel = panel.until(panel.weeks[-1] + 6 * DAY)
        self.history = History.of(self.panel, HISTORY_DAYS)
        self.rows = np.arange(panel.n_atms)
        self.hyperparameters = self.estimate()
        self.filtered = self.filter(self.hyperparameters)
        self.kernels = self.hyperparameters.covariance(self.history, panel.calendar, 0).kernels
        self.losses = self.score(*self.filtered)

    def estimate(self):
        known = self.panel.until(self.panel.end - 7 * SCORED_WEEKS * DAY)
        return hyperparameters.estimate(History.of(known, HISTORY_DAYS), known, None)

    def filter(self, estimated):
        """The known factors, the history without them, and the forecasts from its origins."""
        first = cohort_starts(self.history.demand > 0)
        with mock.patch.object(filter_state, "calibrate") as calibrate:
            state = filter_state.FilterState(self.history, self.panel, estimated, self.rows, first)
        ordinary, past, _ = calibrate.call_args.args
        return state.known_factors(slice(None)), ordinary, past

    def score(self, factors, ordinary, past) -> np.ndarray:
        """The pinball losses of weeks, of the first 14 days, and of the fleet's weekly total."""
        losses = np.zeros(3)
        n_origins = len(ordinary.origins)
        for at in range(n_origins - 1 - SCORED_WEEKS, n_origins - 1, ORIGIN_STEP):
            now = ordinary.origins[at]
            paths = self.paths(factors, ordinary, past, at)
            actual = self.panel.totals(ordinary.start + now * DAY, 28, 1)
            has_demand = self.history.amounts[:, :now] > 0
            actual[(has_demand.sum(axis=1) < 28) | ~has_demand[:, -28:].any(axis=1)] = np.nan
            week_paths = paths.reshape(len(paths), PATHS, 4, 7).sum(axis=3)
            weeks = actual.reshape(len(actual), 4, 7).sum(axis=2)
            total_paths = np.where(np.isnan(weeks[:, None]), 0, week_paths).sum(axis=0, keepdims=True)
            losses += [
                pinball(weeks, week_paths),
                pinball(actual[:, :14], paths[..., :14]),
                pinball(np.nansum(weeks, axis=0, keepdims=True), total_paths),
            ]
        return losses

    def paths(self, factors, ordinary, past, at: int) -> np.ndarray:
        now = ordinary.origins[at]
        start = ordinary.start + now * DAY
        by_origin = {name: getattr(past, name)[: at + 1] for name in ("means", "week_sd", "noise")}
        calibrated = calibration.calibrate(until(ordinary, now), replace(past, **by_origin))
        centre, scale = calibrated.locate(self.rows, past.means[at], past.week_sd[at], past.noise[at])
        shape = past.means[at].shape
        mean = past.means[at] * factors[:, now : now + 28].reshape(shape)
        step_sd = (past.step_sd[:, now : now + 28] * past.noise[at][:, None]).reshape(shape)
        ahead = WeeksAhead(start, 0, mean, np.ones(shape), step_sd, centre, scale, np.zeros(centre.shape))
        request = cashcast.Request(self.rows, self.panel.atms, start - DAY, start + 27 * DAY, PATHS, 0)
        spells = Disruptions.find(until(self.history.without(factors), now))
        idle = idle_days(self.panel.until(request.cutoff), self.rows)
        return sampler_of(request, ahead, calibrated, spells, idle).paths(self.rows, 28)

    def change_in_losses(self, change: Change) -> np.ndarray:
        estimated = self.estimate() if change.stage == "estimate" else self.hyperparameters
        is_kept = np.array([name != change.kernel for name in self.kernels])
        estimated = replace(estimated, weights=estimated.weights * is_kept)
        filtered = self.filtered if change.stage == "calibrate" else self.filter(estimated)
        return self.score(*filtered) / self.losses - 1


def until(history: History, steps: int) -> History:
    return replace(history, amounts=history.amounts[:, :steps], censored=history.censored[:, :steps])


def pinball(actual: np.ndarray, paths: np.ndarray) -> float:
    errors = actual - np.quantile(paths, LEVELS.ravel(), axis=1)
    return np.nansum(np.maximum(LEVELS * errors, (LEVELS - 1) * errors))


def constants(module: str) -> Iterator[tuple[str, object]]:
    """The numbers that a module assigns to single names."""
    imported = import_module(f"forecasting.models.{module}")
    for line in ast.parse(Path(imported.__file__).read_text("utf-8")).body:
        if isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Name):
            name = line.targets[0].id
            value = getattr(imported, name)
            is_number = isinstance(value, int | float | tuple) and np.asarray(value).dtype.kind in "if"
            if is_number and not NOT_TUNED.search(name):
                yield name, value


def doubled(value):
    if isinstance(value, tuple):
        return tuple(2 * one for one in value)
    return value / 2 if 0.5 <= value < 1 else 2 * value


def changes(kernels: list[str]) -> Iterator[Change]:
    for stage in reversed(STAGES):
        for module in STAGES[stage]:
            for name, value in constants(module):
                other = OFF.get(module, {}).get(name, doubled(value))
                label = f"{module.partition('.')[2]}.{name.lstrip('_')} = {other}"
                yield Change(label, stage, module=module, values={name: other})
    parts = {"_seasons": lambda *_: None, "_kept_holidays": lambda found, *_: found.calendar}
    for name, nothing in parts.items():
        yield Change(f"part {name.lstrip('_')}", "estimate", None, "fleet.hyperparameters", {name: nothing})
    for name in kernels:
        yield Change(f"kernel {name}", "filter", kernel=name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the real fleets' files")
    parser.add_argument("--fleets", default=",".join([*FLEETS, *KINDS]))
    parser.add_argument("--only", default="", help="a regular expression for the names of the changes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cashcast.DataWarning)
    names = arguments.fleets.split(",")
    cases = [
        Case(FLEETS[name].read(arguments.folder) if name in FLEETS else made_up_fleet(name)) for name in names
    ]

    print("The change in loss, in percent: the mean over fleets, and the fleet on which it is largest.")
    print(f"{'':50}{'Weeks':34}{'Days':34}The fleet's total")
    for change in changes(list(cases[0].kernels)):
        if not re.search(arguments.only, change.name):
            continue
        with mock.patch.dict(vars(import_module(f"forecasting.models.{change.module}")), change.values or {}):
            percents = 100 * np.array([case.change_in_losses(change) for case in cases])
        cells = [f"{one.mean():+6.2f} {one.max():+6.1f} {names[one.argmax()]:20}" for one in percents.T]
        print(f"{change.name[:48]:48}", *cells, sep="", flush=True)


if __name__ == "__main__":
    with one_thread():
        main()
