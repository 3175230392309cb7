"""What every forecaster does."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.errors import InputError, suggest
from forecasting.fallback import with_fallback
from forecasting.forecast import Forecast
from forecasting.moves import since_moves
from forecasting.panel import PERIOD_DAYS, Freq, Panel
from forecasting.request import Request
from forecasting.sampler import PathSampler
from forecasting.shares import split_weeks

CALENDAR_SETTINGS = frozenset({"country", "events", "paydays"})
_WAYS_TO_FORECAST = frozenset({"fit", "update", "predict", "_fit", "_update", "_predict"})


class Forecaster(ABC):
    """Parameters in the constructor, then `fit` and `predict`.

    A subclass stores each constructor argument under its own name, as a dataclass does, and implements
    `_fit` and `_predict`. Both find the history in `panel_` and the frequency in `freq_`. That history lacks
    what an ATM paid out before it moved; `whole_panel_` is the panel as it was given.
    """

    whole_panel_: Panel
    panel_: Panel
    freq_: Freq
    # Whether its forecasts stand as they are, even for an ATM that seems dead.
    _is_final = False
    #: Set by a pooled model whose `fit` and `update` learn only what the fleet shares, and whose `predict`
    #: does the rest for sections of so many ATMs. Several workers can then forecast from one fit.
    section_size: ClassVar[int | None] = None
    #: The class of what `sampler` gives, if the model has one.
    sampler_type: ClassVar[type[PathSampler] | None] = None
    #: True of forecasts from a file. They have no time of their own, and know nothing of deposits.
    made_elsewhere: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """Sections and a sampler are inherited, unless the subclass changes how forecasts are made."""
        super().__init_subclass__(**options)
        for promise in ("section_size", "sampler_type"):
            for ancestor in cls.__mro__:
                if promise in vars(ancestor):
                    break
                if not _WAYS_TO_FORECAST.isdisjoint(vars(ancestor)):
                    setattr(cls, promise, None)
                    break

    @property
    def pooled(self) -> bool:
        """Whether one ATM's forecast can depend on another's data. If not, runs are split by ATM."""
        return True

    @property
    def joint(self) -> bool:
        """Whether paths hold the shocks that ATMs share. If not, the intervals of totals are too narrow."""
        return False

    @property
    def uses_regressors(self) -> bool:
        """Whether it reads the panel's regressors, and so needs their future."""
        return False

    @property
    def refit_days(self) -> float:
        """How long a backtest or a plan may move a fit forward with `update` before it fits anew."""
        return 0

    @property
    def ignores(self) -> frozenset[str]:
        """Those of `CALENDAR_SETTINGS` that cannot change a forecast, so that users can be told."""
        return frozenset()

    def check(self, panel: Panel, freq: Freq) -> None:
        """Raises `InputError` if the parameters do not suit this data. Called before the long work."""
        if freq not in PERIOD_DAYS:
            raise InputError(f"freq is {freq!r}. Give 'D' for days or 'W' for weeks.")
        if panel.weekly_source and freq == "D":
            raise InputError("The data has weekly totals only, so days cannot be forecast. Use freq W.")

    def fit(self, panel: Panel | pd.DataFrame, freq: Freq = "W") -> Self:
        """Learns from the whole panel, whose last day is the cutoff, for questions about days or weeks.

        A DataFrame or a path is read as `cashcast.read` reads it.
        """
        panel = self.as_panel(panel)
        self.check(panel, freq)
        self.whole_panel_ = panel
        self.panel_ = since_moves(panel)
        self.freq_ = freq
        self._fit()
        return self

    def update(self, panel: Panel | pd.DataFrame) -> Self:
        """Moves the cutoff forward to the end of `panel`, and keeps what was costly to learn.

        If earlier days were corrected, or are hidden after a move, it fits anew.
        """
        self._require_fit()
        panel = self.as_panel(panel)
        if panel.atms != self.panel_.atms or panel.end < self.panel_.end:
            raise InputError(
                "update needs the same ATMs and a cutoff no earlier than before. Use fit instead."
            )
        self.whole_panel_ = panel
        panel = since_moves(panel)
        names = {getattr(one.regressors, "names", ()) for one in (panel, self.panel_)}
        is_revised = panel.revises(self.panel_) or len(names) > 1
        self.panel_ = panel
        (self._fit if is_revised else self._update)()
        return self

    def predict(
        self,
        horizon: int,
        *,
        freq: Freq | None = None,
        gap: int = 0,
        atms: Sequence[str | int] | None = None,
        n_paths: int = 1000,
        seed: int = 0,
    ) -> Forecast:
        """The `horizon` whole periods that follow the cutoff and a `gap` of periods.

        `freq` is that of `fit` unless given. An ATM that the model cannot forecast gets a simple model's
        paths, and the reason in `fallback`.
        """
        self._require_fit()
        panel = self.panel_
        freq = freq or self.freq_
        Forecaster.check(self, panel, freq)
        if horizon < 1 or gap < 0 or n_paths < 1:
            raise InputError("horizon and n_paths must be 1 or more, and gap 0 or more.")
        days = PERIOD_DAYS[freq]
        first = panel.end + DAY if freq == "D" else panel.calendar.next_week_start(panel.end + DAY)
        first += gap * days * DAY
        atms = (
            panel.atms if atms is None else tuple(map(str, [atms] if isinstance(atms, str | int) else atms))
        )
        rows = panel.ids.get_indexer(list(atms))
        if (rows < 0).any():
            raise InputError(f"ATM {atms[rows.argmin()]!r} was not in the fitted data. Check its id.")
        request = Request(rows, atms, panel.end, first + (horizon * days - 1) * DAY, n_paths, seed)
        if self.uses_regressors and panel.regressors:
            needed = np.isin(np.arange(panel.n_atms), rows)[:, None] & np.ones(len(request.dates), dtype=bool)
            panel.regressors.require(np.array(panel.atms), panel.end + DAY, needed)
        forecast = self._predict(request)
        if forecast.period_days == 7 and freq == "D":
            forecast = split_weeks(forecast, panel, request)
        return with_fallback(forecast.totals(days, first, horizon), panel, request, self._is_final)

    @abstractmethod
    def _fit(self) -> None:
        """Learns from `panel_`. A short or odd ATM must not raise: `_predict` reports it."""

    def _update(self) -> None:
        """Takes in a later `panel_`, whose start may have moved too."""
        self._fit()

    @abstractmethod
    def _predict(self, request: Request) -> Forecast:
        """Daily or weekly paths that cover the day after the cutoff to `request.end`, or more.

        An ATM that cannot be forecast gets NaN paths, and a reason in `fallback`.
        """

    def sampler(self, request: Request) -> PathSampler | None:
        """What the paths of `_predict` are drawn from. A replay stores it in place of the paths.

        It is asked for only if the model names its `sampler_type`. None has the paths stored after all.
        """
        return None

    def lacks(self, cutoff: pd.Timestamp) -> np.ndarray | bool:
        """For each ATM, whether no forecast is to be had at this cutoff. Every model then skips the ATM."""
        return False

    def for_deposits(self) -> "Forecaster":
        """The model that forecasts cash paid in, where the data has any."""
        return self

    @staticmethod
    def as_panel(data: Any) -> Panel:
        """How `fit` and `update` take their data: a table or a path is read as `cashcast.read` reads it."""
        if isinstance(data, Panel):
            return data
        if data is None:
            raise InputError(
                "The data is None. Give a table, a path, or the Panel that cashcast.read returns."
            )
        # The reader stands above the forecasters. This is the one import that goes upwards.
        from cashcast.reading import read

        return read(data)

    def tables(self) -> dict[str, pd.DataFrame]:
        """What a pooled model tells of its fit, by name. A backtest stores those of its last origin."""
        return {}

    def revisions(self) -> dict[str, str]:
        """What its forecasts depend on besides code, parameters and data, such as a file of weights.

        Each name maps to a version or a hash. The cache is keyed on them, and a result records them.
        """
        found: dict[str, str] = {}
        for value in self.get_params().values():
            for inner in value if isinstance(value, list | tuple) else [value]:
                if isinstance(inner, Forecaster):
                    found |= inner.revisions()
        return found

    def get_params(self, deep: bool = False) -> dict[str, Any]:
        """With `deep`, also those of the estimators inside it, as `model__name`."""
        params = {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}
        for name, value in list(params.items()) if deep else ():
            if hasattr(value, "get_params") and not isinstance(value, type):
                params |= {f"{name}__{key}": inner for key, inner in value.get_params(deep=True).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Checks them as the constructor does, and forgets the fit. `model__name` sets an inner one."""
        changed = copy.deepcopy(self.get_params())
        for key in sorted(params, key=len):
            name, _, inner = key.partition("__")
            if name not in changed or (inner and not hasattr(changed[name], "set_params")):
                known = self.get_params(deep=True)
                raise InputError(f"{type(self).__name__} has no parameter '{key}'. {suggest(key, known)}")
            if inner:
                changed[name].set_params(**{inner: params[key]})
            else:
                changed[name] = params[key]
        self.__dict__ = vars(type(self)(**changed))
        return self

    def clone(self) -> Self:
        """An unfitted forecaster with the same parameters."""
        return type(self)(**copy.deepcopy(self.get_params()))

    def __sklearn_clone__(self) -> Self:
        return self.clone()

    def _require_fit(self) -> None:
        if not hasattr(self, "panel_"):
            raise InputError(f"{type(self).__name__} is not fitted. Call fit(panel) first.")


class Failed(Forecaster):
    """Stands in for a forecaster that raised, so that every ATM falls back with that reason."""

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def _fit(self) -> None:
        pass

    def _predict(self, request: Request) -> Forecast:
        paths = np.full((len(request.atms), request.n_paths, len(request.dates)), np.nan)
        reasons = (self.reason,) * len(request.atms)
        return Forecast(
            request.atms, request.cutoff, request.cutoff + DAY, paths, fallback=reasons, method=""
        )
