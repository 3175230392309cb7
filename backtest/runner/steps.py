"""Moving a model to its cutoffs step by step, with each fit and update made once for all that need it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from backtest.folds import Fold
from forecasting.base import Forecaster
from forecasting.member import copy_of
from forecasting.panel import Panel

# The evenings of the fit and of the updates before a cutoff. With none, the model is fitted at the cutoff.
Route = tuple[pd.Timestamp, ...]
# The model as it stood on some evenings. It is None where it raised, and the next step then fits anew.
Fits = dict[pd.Timestamp, Forecaster | None]
# Gives what was known on an evening, as `Panel.until` does.
Until = Callable[[pd.Timestamp, int | None], Panel]


@dataclass(frozen=True)
class FitStep:
    """A fit or an update at the fold's cutoff, at the end of its `route`.

    Args:
        wanted: by key, the slices of ATMs whose forecasts are wanted. With none, it leads to later steps.
        kept: the evenings up to this one from which later steps go on.
    """

    fold: Fold
    route: Route
    wanted: Mapping[str, slice] = field(default_factory=dict)
    scored: bool = False
    with_tables: bool = False
    kept: frozenset[pd.Timestamp] = frozenset()


def with_steps_on_the_way(wanted: Sequence[FitStep]) -> list[FitStep]:
    """These steps and those of their routes, each once and in order. All begin with the same fit."""
    by_evening = {step.fold.cutoff: step for step in wanted}
    for step in wanted:
        for position, evening in enumerate(step.route):
            if evening not in by_evening:
                by_evening[evening] = FitStep(replace(step.fold, cutoff=evening), step.route[:position])

    steps = []
    needed_later: frozenset[pd.Timestamp] = frozenset()
    for evening in sorted(by_evening, reverse=True):
        step = by_evening[evening]
        steps.append(replace(step, kept=needed_later))
        needed_later = (needed_later - {evening}).union(step.route[-1:])
    return steps[::-1]


def moved(model: Forecaster, fits: Fits, step: FitStep, until: Until) -> Forecaster:
    """The model at this step. Of the `fits`, those that the step keeps stay as they are."""
    fold = step.fold
    known = until(fold.cutoff, fold.history_days)
    if fold.cutoff in fits:
        return fits[fold.cutoff] or model.clone().fit(known, fold.freq)

    earlier = fits[step.route[-1]] if step.route else None
    if earlier is not None and step.route[-1] in step.kept:
        earlier = copy_of(earlier) or fits_before(model, step, until)[step.route[-1]]
    if earlier is None:
        return model.clone().fit(known, fold.freq)
    return earlier.update(known)


def fits_after(model: Forecaster, fits: Fits, steps: Sequence[FitStep], until: Until) -> Fits:
    """The model at the last of these steps, and the fits that later steps need."""
    for step in steps:
        try:
            fitted = moved(model, fits, step, until)
        except MemoryError:
            raise
        except Exception:
            fitted = None
        fits = still_needed(fits, step) | {step.fold.cutoff: fitted}
    return fits


def fits_before(model: Forecaster, step: FitStep, until: Until) -> Fits:
    """What this step goes on from, worked out from the start of its route."""
    return fits_after(model, {}, with_steps_on_the_way([step])[:-1], until)


def still_needed(fits: Fits, step: FitStep) -> Fits:
    return {evening: fitted for evening, fitted in fits.items() if evening in step.kept}
