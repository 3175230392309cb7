"""What the adapters of statsforecast, mlforecast and sktime need to run a model that is not ours."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np
import pandas as pd

from forecasting.errors import DataWarning, InputError
from forecasting.panel import PERIOD_DAYS, Freq, Panel
from forecasting.threads import one_thread

SeriesKind = Literal["days", "weeks"]
_LONGEST_REASON = 200
_TRIED_ATMS = 10
_DAYS_IN_A_WEEK = 7
# More than two weeks of periods, so that the weekends of a calendar of business days show.
_PERIODS_COMPARED = 15
# polars has its own spelling.
_POLARS_DAYS = {"1d": 1, "1w": 7}


class LibraryModel(ABC):
    """A forecaster that wraps another library's model. A job tries it out before the long work."""

    # Whether one fit serves all ATMs.
    _learns_across_atms = False

    @abstractmethod
    def _trial_failure(self, panel: Panel, freq: Freq) -> str:
        """Fits a copy once. Gives the library's error if it could forecast no ATM, and else ''."""

    def _season_on_weeks(self, freq: Freq) -> Any:
        """The length of the model's season, if it has one and learns from weekly totals."""
        return None


def try_out(name: str, adapter: LibraryModel, known: Panel, freq: Freq) -> None:
    """Refuses a model that fails even on the ATMs with the most days of demand."""
    if np.array_equal(np.ravel(adapter._season_on_weeks(freq)), [_DAYS_IN_A_WEEK]):
        warnings.warn(
            f"{name} learns from weekly totals, so its season of 7 is seven weeks long. For a season of "
            f"seven days, give it as {type(adapter).__name__}(model, series='days'), or use --freq D.",
            DataWarning,
            stacklevel=2,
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
    with one_thread():
        for sample in samples:
            failures.append(adapter._trial_failure(sample, freq))
            if not failures[-1]:
                return
    raise InputError(
        f"{name} cannot forecast this data: {failures[0].rstrip('.')}. It failed on each of the ATMs with "
        f"the most history, using the {known.n_days:,} days up to {known.end:%Y-%m-%d}. "
        "Correct the model's parameters, give it more history, or leave it out."
    )


def require_library(name: str) -> None:
    if find_spec(name) is None:
        raise InputError(
            f"This model needs {name}. Install cashcast with that extra: pip install '.[{name}]'."
        )


def days_of_series(series: SeriesKind | None, freq: Freq) -> int:
    """The days in a period of the series that a model learns from. By default, those of the run."""
    if series is None:
        return PERIOD_DAYS[freq]
    return 1 if series == "days" else 7


def check_series(series: SeriesKind | None, panel: Panel) -> None:
    if panel.weekly_source and series == "days":
        raise InputError(
            "The model learns from days, and the data has weekly totals only. "
            "Give it freq 'W', or leave out series."
        )


def series_of_freq(freq: Any, owner: str) -> SeriesKind | None:
    """From the `freq` of an MLForecast or a StatsForecast. Whole numbers leave the choice to the run."""
    if isinstance(freq, int):
        return None
    try:
        dates = pd.date_range("2024-01-01", periods=_PERIODS_COMPARED, freq=freq)
        steps = set(np.diff(dates) / np.timedelta64(1, "D"))
    except (ValueError, TypeError):
        steps = {_POLARS_DAYS.get(str(freq))}
    if steps == {1}:
        return "days"
    if steps == {7}:
        return "weeks"
    if steps == {1, 3}:
        raise InputError(
            f"The {owner} has freq {freq!r}, which skips weekends, but cash is planned for all seven days. "
            "Give it 'D', and count its lags and seasons in calendar days: 7 for a week, and not 5."
        )
    raise InputError(f"The {owner} has freq {freq!r}. Give it 'D' for days or 'W' for weeks.")


def failure(stage: str, error: Exception) -> str:
    """A library's error on one line, as the reason for a fallback."""
    words = " ".join(str(error).split())
    return f"the {stage} failed: {type(error).__name__}: {words}"[:_LONGEST_REASON]


@contextmanager
def contained() -> Iterator[None]:
    """Some models draw from NumPy's global generator, or reseed it. They get a fixed one on loan."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
