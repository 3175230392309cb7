"""What every combination of forecasters has in common."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.member import Member, require_forecasters
from forecasting.panel import Freq, Panel


class Combination(Forecaster):
    """A forecaster that needs, and can do, whatever its members do."""

    @abstractmethod
    def _members(self) -> Sequence[Forecaster]:
        """The models that are combined, unfitted."""

    @property
    def ignores(self) -> frozenset[str]:
        return frozenset.intersection(*(model.ignores for model in self._members()))

    @property
    def uses_regressors(self) -> bool:
        return any(model.uses_regressors for model in self._members())

    def check(self, panel: Panel, freq: Freq) -> None:
        for model in self._members():
            model.check(panel, freq)


class FixedCombination(Combination):
    """Its weights are given, so each member simply moves forward as it would alone."""

    models: Sequence[Forecaster]

    def _members(self) -> Sequence[Forecaster]:
        return self.models

    @property
    def pooled(self) -> bool:
        return any(model.pooled for model in self.models)

    @property
    def refit_days(self) -> float:
        return max(model.refit_days for model in self.models)

    def _fit(self) -> None:
        self.members_ = [Member(model, self.panel_, self.freq_) for model in self.models]

    def _update(self) -> None:
        for member in self.members_:
            member.move_to(self.panel_)


def check_members(models: Sequence[Forecaster], weights: Sequence[float] | None) -> None:
    if not isinstance(models, Sequence) or not models:
        raise InputError("models is empty or not a list. Give a list of forecasters.")
    require_forecasters("models", models)
    if weights is None:
        return
    has_one_each = len(weights) == len(models)
    if not has_one_each or not all(0 < weight < np.inf for weight in weights):
        raise InputError(
            f"weights is {list(weights)}. Give a positive number for each of the {len(models)} models."
        )


def failures(forecasts: Sequence[Forecast]) -> np.ndarray:
    """Members × ATMs: whether the member fell back."""
    return np.array([forecast.fallback for forecast in forecasts]) != ""


def weights_by_atm(weights: Sequence[float] | np.ndarray, has_failed: np.ndarray) -> np.ndarray:
    """Members × ATMs, adding up to 1 for each ATM. A member that failed gets none, unless all did."""
    is_left_out = has_failed & ~has_failed.all(axis=0)
    kept = np.where(is_left_out, 0, np.array(weights, dtype=float)[:, None])
    return kept / kept.sum(axis=0)


def weighted_mean(values: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Of the members' arrays, which have ATMs first and two more axes. `weights` are members × ATMs."""
    mean = np.zeros(values[0].shape)
    for weight, own in zip(weights, values, strict=True):
        mean += weight[:, None, None] * own
    return mean


def methods_of(forecasts: Sequence[Forecast]) -> str:
    return "; ".join(dict.fromkeys(forecast.method for forecast in forecasts))
