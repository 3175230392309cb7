"""General forecasters that `fleet` is measured against. They need `pip install -e '.[peers]'`."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import cashcast
from forecasting.calendar import DAY
from forecasting.forecast import DECILES
from forecasting.models._history import fill_gaps
from forecasting.models.chronos.checkpoint import find_checkpoint
from forecasting.models.chronos.network import Network, NetworkTask

_EARLIER_ORIGINS, _TRIAL_DAYS = 3, 28
_TIMESFM_PATCH = 32
_TIMESFM_HORIZON = 128


def wql(actual: np.ndarray, quantiles: np.ndarray) -> float:
    """For forecasts made outside a backtest, with the deciles last. Missing actuals are skipped."""
    errors, deciles = actual[..., None] - quantiles, np.array(DECILES)
    pinball = np.maximum(deciles * errors, (deciles - 1) * errors).mean(axis=-1)
    return 2 * np.nansum(pinball) / np.nansum(actual)


def filled_frame(panel: cashcast.Panel) -> pd.DataFrame:
    """`unique_id, ds, y`, with gaps filled from earlier days: neither library can take a gap."""
    return cashcast.Panel(panel.atms, panel.start, fill_gaps(panel.demand)).to_frame(nixtla=True)


def direct_lightgbm() -> cashcast.Boosted:
    """LightGBM as a practitioner sets it up, untuned, on the inputs and with the spread of `boosted`."""
    from lightgbm import LGBMRegressor

    trees = {"n_estimators": 300, "num_leaves": 63, "learning_rate": 0.05, "colsample_bytree": 0.7}
    return cashcast.Boosted(LGBMRegressor(objective="poisson", n_jobs=1, verbose=-1, random_state=0, **trees))


def boosted_trees():
    """An untuned LightGBM over the whole fleet, through mlforecast."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    return MLForecast(
        {"trees": LGBMRegressor(n_estimators=200, n_jobs=1, verbose=-1, random_state=0)},
        freq="D",
        lags=[1, 7, 14, 28],
        lag_transforms={1: [RollingMean(7), RollingMean(28)]},
        date_features=["dayofweek", "day", "dayofyear"],
    )


@dataclass
class RecursiveLightGBM(cashcast.Forecaster):
    """`boosted_trees` on demand over each ATM's mean. Paths replay its errors at three earlier origins."""

    def _fit(self) -> None:
        pass

    def _means(self, panel: cashcast.Panel, days: int) -> np.ndarray:
        frame = filled_frame(panel)
        sizes = frame.groupby("unique_id")["y"].mean()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = boosted_trees().fit(frame.assign(y=frame["y"] / frame["unique_id"].map(sizes)))
            wide = model.predict(days).pivot(index="unique_id", columns="ds", values="trees")
        return wide.clip(lower=0.01).mul(sizes, axis=0).reindex(list(panel.atms)).to_numpy()

    def _predict(self, request: cashcast.Request) -> cashcast.Forecast:
        panel, days = self.panel_, len(request.dates)
        period = 7 if self.freq_ == "W" else 1

        def totals(daily: np.ndarray) -> np.ndarray:
            return daily.reshape(len(daily), -1, period).sum(axis=2)

        if not hasattr(self, "ratios_"):
            earlier = [panel.end - (days + back * _TRIAL_DAYS) * DAY for back in range(_EARLIER_ORIGINS)]
            self.ratios_ = np.vstack(
                [
                    panel.totals(cutoff + DAY, days // period, period)
                    / totals(self._means(panel.until(cutoff), days))
                    for cutoff in earlier
                ]
            )
            self.means_ = totals(self._means(panel, days))
        # Only quantiles of single periods are scored, so the errors need no order.
        ratios = np.nanquantile(self.ratios_, (np.arange(request.n_paths) + 0.5) / request.n_paths)
        paths = self.means_[request.rows, None] * ratios[:, None]
        return cashcast.Forecast(request.atms, request.cutoff, request.cutoff + DAY, paths, period)


def plain_chronos(run: str) -> cashcast.Forecaster:
    """One of the two runs of `chronos` alone, "on days" or "on weeks": Chronos-2 with no calibration."""
    (found,) = (part.model for part in cashcast.Chronos()._parts() if part.name == run)
    return found


@dataclass
class TimesFM(cashcast.Chronos):
    """TimesFM 2.5 in the place of Chronos-2: the same two runs, weighing and calibration."""

    model: str = "google/timesfm-2.5-200m-pytorch"

    def _network(self) -> Network:
        return _timesfm_network(str(find_checkpoint(self.model, self.revision).folder))


class TimesFMNetwork(Network):
    """It reads each series alone, and has no calendar: a ridge regression on ours did more harm than good."""

    levels = DECILES
    takes_covariates = False

    def __init__(self, folder: str) -> None:
        from timesfm import TimesFM_2p5_200M_torch

        super().__init__()
        self._model = TimesFM_2p5_200M_torch(torch_compile=False)
        self._model.load_checkpoint(folder)

    def _forecast(self, task: NetworkTask) -> np.ndarray:
        from timesfm import ForecastConfig

        past_steps = task.targets.shape[1]
        # The settings of the model's card, less flip invariance, which doubled the time and gained nothing.
        config = ForecastConfig(
            max_context=-(-past_steps // _TIMESFM_PATCH) * _TIMESFM_PATCH,
            max_horizon=-(-task.horizon // _TIMESFM_HORIZON) * _TIMESFM_HORIZON,
            per_core_batch_size=len(task.targets),
            normalize_inputs=True,
            use_continuous_quantile_head=True,
            force_flip_invariance=False,
            infer_is_positive=True,
            fix_quantile_crossing=True,
        )
        self._model.compile(config)
        _, mean_and_deciles = self._model.forecast(task.horizon, list(task.targets))
        return mean_and_deciles[..., 1:]


@cache
def _timesfm_network(folder: str) -> Network:
    return TimesFMNetwork(folder)
