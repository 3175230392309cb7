"""A pretrained network, as a function from some ATMs' histories to quantiles."""

import hashlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from forecasting.errors import InputError
from forecasting.forecast import DECILES
from forecasting.memo import Memo
from forecasting.models.chronos.checkpoint import Checkpoint, cause_of

# Those of Chronos-2 take up to 170 kB each.
_REMEMBERED_TASKS = 512
# The first Chronos models draw many paths for each series, which takes much memory.
_SAMPLED_AT_ONCE = 4
_SAMPLES = 50


@dataclass(frozen=True, eq=False)
class NetworkTask:
    """Series that are forecast together.

    Args:
        targets: series × past steps, NaN where unknown.
        covariates: what is known in advance, as covariates × past and future steps.
    """

    targets: np.ndarray
    covariates: np.ndarray

    @property
    def horizon(self) -> int:
        return self.covariates.shape[1] - self.targets.shape[1]

    @property
    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for values in (self.targets, self.covariates):
            # NaN has many bit patterns.
            digest.update(repr(values.shape).encode() + np.nan_to_num(values, nan=np.inf).tobytes())
        return digest.hexdigest()


class Network(ABC):
    """It remembers its latest answers, since several models and fits ask about the same earlier origins."""

    #: The levels of its quantiles, rising.
    levels: tuple[float, ...]
    takes_covariates: bool

    def __init__(self) -> None:
        self._remembered: Memo[np.ndarray] = Memo(_REMEMBERED_TASKS)

    def quantiles(self, task: NetworkTask) -> np.ndarray:
        """Series × future steps × `levels`."""
        # Each level is forecast on its own, so they can cross.
        return self._remembered.get(task.fingerprint, lambda: np.sort(self._forecast(task), axis=2))

    @abstractmethod
    def _forecast(self, task: NetworkTask) -> np.ndarray:
        """As `quantiles`."""


class ChronosNetwork(Network):
    """Any pipeline of chronos-forecasting. Chronos-2 and later ones take covariates and several series."""

    def __init__(self, pipeline: Any) -> None:
        from chronos import ChronosBoltPipeline, ChronosPipeline

        super().__init__()
        self._pipeline = pipeline
        self._draws_samples = isinstance(pipeline, ChronosPipeline)
        self.takes_covariates = not isinstance(pipeline, ChronosPipeline | ChronosBoltPipeline)
        self.levels = DECILES if self._draws_samples else tuple(pipeline.quantiles)

    def _forecast(self, task: NetworkTask) -> np.ndarray:
        import torch

        with _one_torch_thread(), warnings.catch_warnings():
            # Past its own horizon a model feeds on its forecasts, and says so at every call.
            warnings.filterwarnings("ignore", "We recommend keeping prediction length")
            if self._draws_samples:
                return self._sampled(task)
            if self.takes_covariates:
                (found,) = self._pipeline.predict([_with_covariates(task)], prediction_length=task.horizon)
            else:
                found = self._pipeline.predict(torch.tensor(task.targets), prediction_length=task.horizon)
        return found.numpy().transpose(0, 2, 1)

    def _sampled(self, task: NetworkTask) -> np.ndarray:
        import torch

        with torch.random.fork_rng():
            torch.manual_seed(0)
            samples = [
                self._pipeline.predict(targets, prediction_length=task.horizon, num_samples=_SAMPLES)
                for targets in torch.tensor(task.targets).split(_SAMPLED_AT_ONCE)
            ]
        return np.quantile(torch.cat(samples).numpy(), self.levels, axis=1).transpose(1, 2, 0)


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """Sums then round alike in every process, so a plan and a backtest agree whatever their jobs."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _with_covariates(task: NetworkTask) -> dict[str, Any]:
    past_steps = task.targets.shape[1]
    named = {str(number): values for number, values in enumerate(task.covariates)}
    return {
        "target": task.targets,
        "past_covariates": {name: values[:past_steps] for name, values in named.items()},
        "future_covariates": {name: values[past_steps:] for name, values in named.items()},
    }


@lru_cache(maxsize=4)
def load_network(checkpoint: Checkpoint, device: str) -> Network:
    """Each process loads a model once. Forecasters hold only its name, so they stay small to send."""
    import torch
    from chronos import BaseChronosPipeline
    from transformers.utils import logging

    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"PyTorch cannot use the device '{device}' ({cause_of(error)}). Give cpu.") from None
    logging.disable_progress_bar()
    try:
        pipeline = BaseChronosPipeline.from_pretrained(str(checkpoint.folder), device_map=device)
    # A damaged or foreign file can fail in any of several libraries.
    except Exception as error:
        raise InputError(
            f"Cannot load {checkpoint.folder} as a Chronos model ({cause_of(error)}). "
            "Give a Chronos model, such as amazon/chronos-2, or delete that folder and download it again."
        ) from None
    return ChronosNetwork(pipeline)
