"""Trying a job's models before the long work. Nothing that is fitted here is used for a result."""

from collections.abc import Iterator

import numpy as np

from cashcast.config.job import Job
from cashcast.config.no_effect import warn
from cashcast.config.specs import build_forecaster, describe
from cashcast.tracking.autologging import without_autologging
from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.given import GivenForecasts
from forecasting.models._library import LibraryModel
from forecasting.panel import Freq, Panel
from forecasting.threads import one_thread

_TRIED_ATMS = 10
_DAYS_IN_A_WEEK = 7


def library_models(job: Job) -> list[tuple[str, LibraryModel]]:
    """The adapters among the job's models and inside them, each with the name of the job's model."""
    return [(name, adapter) for name, model in job.models.items() for adapter in _adapters_in(model)]


def _adapters_in(value: object) -> Iterator[LibraryModel]:
    if isinstance(value, LibraryModel):
        yield value
    elif isinstance(value, Forecaster):
        yield from _adapters_in(list(value.get_params().values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _adapters_in(item)


def try_out(name: str, adapter: LibraryModel, known: Panel, freq: Freq) -> None:
    """Refuses a model that fails even on the ATMs with the most days of demand."""
    if np.array_equal(np.ravel(adapter._season_on_weeks(freq)), [_DAYS_IN_A_WEEK]):
        warn(
            f"{name} learns from weekly totals, so its season of 7 is seven weeks long. For a season of "
            f"seven days, give it as {type(adapter).__name__}(model, series='days'), or use --freq D."
        )
    days_with_demand = (known.demand > 0).sum(axis=1)
    rows = np.argsort(-days_with_demand, kind="stable")[:_TRIED_ATMS]
    rows = rows[days_with_demand[rows] > 0]
    if not len(rows):
        return
    if adapter._learns_across_atms:
        # It may need more ATMs than those, as a mean over a region can.
        samples = [known.take(rows), known] if known.n_atms > len(rows) else [known]
    else:
        samples = [known.take([row]) for row in rows]
    failures = []
    with without_autologging(), one_thread():
        for sample in samples:
            failures.append(adapter._trial_failure(sample, freq))
            if not failures[-1]:
                return
    raise InputError(
        f"{name} cannot forecast this data: {failures[0].rstrip('.')}. It failed on each of the ATMs with "
        f"the most history, using the {known.n_days:,} days up to {known.end:%Y-%m-%d}. "
        "Correct the model's parameters, give it more history, or leave it out."
    )


def warn_of_unrepeatable(job: Job) -> None:
    """Where a config is saved, says which of its models could not be built from it."""
    if not (job.given.out or job.given.mlflow):
        return
    for name, model in job.models.items():
        if isinstance(model, GivenForecasts):
            continue
        try:
            build_forecaster(describe(model))
        except Exception as error:  # A user's own class may refuse in any way, which must not stop the run.
            warn(f"This run's saved config will not be able to rerun {name}. {error}")
