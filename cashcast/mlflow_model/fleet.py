"""The forecast of a `fleet` that 0.1.0 fitted, read off its pickled state.

Today's `fleet` would order other amounts from the same history, and a logged model must not change. So the
formulas and numbers here are those of 0.1.0, and stay so. The pickles fix the names in the state.

A step is a day, or a week if the model was fitted on weekly totals. A path scales each week's mean by an
error drawn from past four-week runs of errors (`courses`), and then shares the week out among its steps.
"""

from typing import Any, NamedTuple

import numpy as np

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import Forecast
from forecasting.request import Request

#: The state reaches no further than this.
READY_WEEKS = 9
_RUN_WEEKS = 4
# The correlation of a run's errors with the last error of the run before.
_CARRY_OVER = 0.45
# The standard deviation, in logs, of the share of its demand that a disrupted ATM keeps.
_DEPTH_SD = 0.7


class _ComingWeeks(NamedTuple):
    """One ATM's coming weeks. The first three are weeks × steps; the others describe each week's error."""

    mean: np.ndarray
    chance_open: np.ndarray
    step_sd: np.ndarray
    centre: np.ndarray
    scale: np.ndarray


class PickledFleet(Forecaster):
    def __init__(self, pickled: Any) -> None:
        self.pickled = pickled
        self.panel_ = pickled.panel_
        self.freq_ = pickled.freq_

    def _fit(self) -> None:
        raise NotImplementedError("A logged model cannot be fitted again.")

    def _predict(self, request: Request) -> Forecast:
        snapshot = self.pickled._snapshot
        disruptions = self.pickled._disruptions
        courses = snapshot.calibration.courses
        step_days = snapshot._history.step_days
        start = snapshot._history.start + snapshot._state.now * step_days * DAY
        n_atms = len(request.atms)
        n_paths = request.n_paths
        weeks = (request.end - start).days // 7 + 1
        paths = np.full((n_atms, n_paths, weeks, 7 // step_days), np.nan, dtype=np.float32)
        expected = np.full((n_atms, weeks, 7 // step_days), np.nan)

        for position, row in enumerate(request.rows):
            if not snapshot._state.started[row]:
                continue
            outlook = _weeks_ahead(snapshot, row, weeks)
            age = disruptions.age[row]
            depth = disruptions.depth[row]
            # The longer a disruption has lasted, the likelier it is to go on.
            chance_disrupted = np.zeros(weeks)
            if age > 0:
                chance_disrupted = (age + 3) / (age + 4 + np.arange(weeks))

            mean_depth = depth * np.exp(_DEPTH_SD**2 / 2)
            week_factors = _mean_ratio(outlook, courses) * (1 - chance_disrupted * (1 - mean_depth))
            expected[position] = step_days * outlook.mean * week_factors[:, None]

            rng = request.rng(request.atms[position])
            errors, shapes = _draw_errors(courses, n_paths, weeks, rng)
            totals = _ratio(outlook.centre + outlook.scale * errors) * step_days * outlook.mean.sum(axis=1)
            if age:
                is_disrupted = rng.random((n_paths, 1)) < chance_disrupted
                depths = depth * rng.lognormal(0, _DEPTH_SD, (n_paths, 1))
                totals *= np.where(is_disrupted, depths, 1)
            paths[position] = _shared_out(totals, shapes, outlook, rng)

        reasons = ["no withdrawals to learn from" if np.isnan(mean) else "" for mean in expected[:, 0, 0]]
        return Forecast(
            request.atms,
            request.cutoff,
            start,
            paths.reshape(n_atms, n_paths, -1),
            step_days,
            expected=expected.reshape(n_atms, -1),
            fallback=tuple(reasons),
        )


def _ratio(error: np.ndarray) -> np.ndarray:
    """A week's demand over its mean. Errors are on the scale of square roots."""
    return np.maximum(1 + error / 2, 0) ** 2


def _mean_ratio(outlook: _ComingWeeks, courses: Any) -> np.ndarray:
    """The mean of `_ratio` in each week, from the first two moments of the errors."""
    week_in_run = np.arange(len(outlook.scale)) % _RUN_WEEKS
    mean = (courses.chances @ courses.weeks)[week_in_run]
    mean_square = (courses.chances @ courses.weeks**2)[week_in_run]
    variance = mean_square - mean**2 + courses.blur**2
    return _ratio(outlook.centre + outlook.scale * mean) + outlook.scale**2 * variance / 4


def _shared_out(
    totals: np.ndarray, shapes: np.ndarray, outlook: _ComingWeeks, rng: np.random.Generator
) -> np.ndarray:
    """Paths × weeks × steps, which add up to `totals` over the steps on which the ATM is open."""
    weights = np.maximum(1 + shapes * outlook.step_sd, 1e-6) * outlook.mean
    if (outlook.chance_open < 1).any():
        is_open = rng.random(weights.shape, dtype=np.float32) < outlook.chance_open
        # The mean allows for closures already, so a step that is open gets that back.
        weights *= is_open / outlook.chance_open
    per_weight = totals / np.maximum(weights.sum(axis=2), 1e-300)
    return weights * per_weight[..., None]


def _weeks_ahead(snapshot: Any, row: int, weeks: int) -> _ComingWeeks:
    state = snapshot._state
    n_steps = weeks * state.per_week
    coming = slice(state.now, state.now + n_steps)
    since_history_end = state.now - snapshot._history.amounts.shape[1] + np.arange(n_steps)

    # The chances of being open are those of seven weekdays, and then that of a holiday.
    chances = snapshot._chances[row]
    on_holidays = np.where(snapshot._holiday[coming], chances[7], 1)
    chance_open = np.minimum(chances[since_history_end % 7], on_holidays)

    log_mean, variance = _filtered_ahead(state, row, weeks)
    week_ahead = np.minimum(since_history_end // state.per_week, 3)
    log_mean += (snapshot._level + snapshot._yearly)[row, week_ahead]
    mean = np.exp(log_mean) * chance_open

    noise = state.noise[row]
    weekly_mean = mean.reshape(weeks, -1).mean(axis=1)
    centre, scale = _weekly_errors(snapshot.calibration, row, weekly_mean, variance, noise)
    step_sd = state._sd[coming, state._cohort[row]] * noise
    return _ComingWeeks(
        mean=(mean * snapshot._factors[row, coming]).reshape(weeks, -1),
        chance_open=chance_open.reshape(weeks, -1),
        step_sd=step_sd.reshape(weeks, -1),
        centre=centre,
        scale=scale,
    )


def _filtered_ahead(state: Any, row: int, weeks: int) -> tuple[np.ndarray, np.ndarray]:
    """From the fleet's filter and the ATM's own: the log mean of each step, and the variance of each week."""
    n_steps = weeks * state.per_week
    log_mean = np.full(n_steps, state._base[row], dtype=float)
    variance = np.zeros(weeks)
    of_fleet = (state._fleet, state._common_surprises)
    of_atm = (state._cohorts[state._cohort[row]], state._own_surprises[:, row])
    for process, surprises in (of_fleet, of_atm):
        seen = state.now - process.first
        if seen <= 0:
            continue
        coming = slice(seen, seen + n_steps)
        log_mean += surprises[process.first : state.now] @ process.gain[:seen, coming]
        weekly_gains = process.gain[coming, coming].reshape(-1, weeks, state.per_week).mean(axis=2)
        variance += process.sd[coming] ** 2 @ weekly_gains**2
    return log_mean, variance


def _weekly_errors(
    calibration: Any, row: int, weekly_mean: np.ndarray, variance: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the scale of each week's error, by the regressions that were fitted to past errors."""
    form = calibration.form
    spread = calibration.spread
    unusualness = np.log(weekly_mean / max(form.usual[row], 1e-30) + 1e-9).clip(-1, 1)
    weeks_ahead = np.minimum(np.arange(len(weekly_mean)) + 1, 4)
    predictors = np.broadcast_arrays(
        1,
        np.log(0.8 * np.sqrt(variance) / spread.typical),
        np.log(form.long_error[row] / spread.typical),
        np.log(form.short_error[row] / spread.typical),
        np.log(noise),
        form.unseen[row],
        unusualness,
        np.log(weeks_ahead / 2),
    )
    scale = spread.typical * np.exp(spread.scale_weights @ predictors)
    centre = spread.centre_weights[0] + spread.centre_weights[1] * unusualness
    return centre, scale.clip(0.002, 0.6)


def _draw_errors(
    courses: Any, n_paths: int, weeks: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Past runs of errors, end to end: paths × weeks for the totals, and × steps for their shapes."""
    mean = (courses.chances @ courses.weeks).astype(np.float32)
    runs: list[np.ndarray] = []
    shapes = []
    for _ in range(0, weeks, _RUN_WEEKS):
        # Evenly spaced levels with one random offset make a systematic sample.
        levels = (np.arange(n_paths) + rng.random()) / n_paths
        picks = rng.permutation(np.searchsorted(courses.chances.cumsum()[:-1], levels))
        blur = courses.blur * rng.standard_normal((n_paths, _RUN_WEEKS), dtype=np.float32)
        run = courses.weeks[picks] - mean + blur
        if runs:
            last_error = runs[-1][:, -1:]
            run = _CARRY_OVER * last_error + (1 - _CARRY_OVER**2) ** 0.5 * run
        runs.append(run)
        shapes.append(courses.shapes[picks])
    errors = np.hstack([run + mean for run in runs])
    return errors[:, :weeks], np.hstack(shapes)[:, :weeks]
