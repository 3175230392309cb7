"""What a job needs to know of its models before the long work."""

from collections.abc import Iterator

from cashcast.config.job import Job
from cashcast.config.no_effect import warn
from cashcast.config.specs import build_forecaster, describe
from forecasting.base import Forecaster
from forecasting.given import GivenForecasts
from forecasting.library import LibraryModel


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


def revisions_of(job: Job) -> dict[str, str]:
    """The versions of the weights, and of their libraries, that the job's models forecast with."""
    return {name: revision for model in job.models.values() for name, revision in model.revisions().items()}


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
