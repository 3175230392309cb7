"""The forecast of a `fleet` that 0.1.0 fitted, read off its pickled state.

Today's `fleet` would order other amounts from the same history, and a logged model must not change. So the
formulas and numbers here are those of 0.1.0, and stay so.
"""

from typing import Any

import numpy as np

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import Forecast
from forecasting.request import Request

#: The state reaches no further than this.
READY_WEEKS = 9


class PickledFleet(Forecaster):
    def __init__(self, pickled: Any) -> None:
        self.pickled = pickled
        self.panel_ = pickled.panel_
        self.freq_ = pickled.freq_

    def _fit(self) -> None:
        raise NotImplementedError("A logged model cannot be fitted again.")

    def _predict(self, request: Request) -> Forecast:
        snapshot = self.pickled._snapshot
        spells = self.pickled._disruptions
        count = request.n_paths
        days = snapshot._history.step_days
        courses = snapshot.calibration.courses
        start = snapshot._history.start + snapshot._state.now * days * DAY
        weeks = (request.end - start).days // 7 + 1
        paths = np.full((len(request.atms), count, weeks, 7 // days), np.nan, dtype=np.float32)
        expected = np.full((len(request.atms), weeks, 7 // days), np.nan)
        lead = np.arange(weeks) % 4
        first, second = ((courses.chances @ courses.weeks**power)[lead] for power in (1, 2))
        for at, row in enumerate(request.rows):
            if not snapshot._state.started[row]:
                continue
            mean, is_open, step_sd, centre, scale = _weeks_ahead(snapshot, row, weeks)
            age = spells.age[row]
            depth = spells.depth[row]
            rng = request.rng(request.atms[at])
            lasting = (age > 0) * (age + 3) / (age + 4 + np.arange(weeks))
            ratio = _ratio(centre + scale * first) + scale**2 * (second - first**2 + courses.blur**2) / 4
            expected[at] = days * mean * (ratio * (1 - lasting * (1 - depth * np.exp(0.7**2 / 2))))[:, None]
            errors, shapes = _draw(courses, count, weeks, rng)
            totals = _ratio(centre + scale * errors) * days * mean.sum(axis=1)
            if age:
                totals *= np.where(
                    rng.random((count, 1)) < lasting, depth * rng.lognormal(0, 0.7, (count, 1)), 1
                )
            shares = np.maximum(1 + shapes * step_sd, 1e-6) * mean
            if (is_open < 1).any():
                shares *= (rng.random(shares.shape, dtype=np.float32) < is_open) / is_open
            paths[at] = shares * (totals / np.maximum(shares.sum(axis=2), 1e-300))[..., None]
        reasons = tuple("no withdrawals to learn from" * bool(np.isnan(one)) for one in expected[:, 0, 0])
        return Forecast(
            request.atms, request.cutoff, start, paths.reshape(len(paths), count, -1), days,
            expected=expected.reshape(len(paths), -1), fallback=reasons,
        )  # fmt: skip


def _ratio(error: np.ndarray) -> np.ndarray:
    return np.maximum(1 + error / 2, 0) ** 2


def _weeks_ahead(snapshot: Any, row: int, weeks: int) -> tuple[np.ndarray, ...]:
    """The mean, the chance of being open and the spread of each step; the centre and scale of each week."""
    state = snapshot._state
    per_week = snapshot._state.per_week
    now = state.now
    count = weeks * state.per_week
    cohort = state._cohort[row]
    logs = np.full(count, state._base[row], dtype=float)
    variance = np.zeros(weeks)
    for process, surprises in (
        (state._fleet, state._common_surprises),
        (state._cohorts[cohort], state._own_surprises[:, row]),
    ):
        if process.first < now:
            seen = now - process.first
            coming = slice(now - process.first, now - process.first + count)
            logs += surprises[process.first : now] @ process.gain[:seen, coming]
            gains = process.gain[coming, coming].reshape(-1, weeks, per_week).mean(axis=2)
            variance += process.sd[coming] ** 2 @ gains**2
    steps = now - snapshot._history.amounts.shape[1] + np.arange(count)
    coming = slice(now, now + count)
    chances = snapshot._chances[row]
    noise = state.noise[row]
    is_open = np.minimum(chances[steps % 7], np.where(snapshot._holiday[coming], chances[7], 1))
    logs += (snapshot._level + snapshot._yearly)[row, np.minimum(steps // per_week, 3)]
    mean = np.exp(logs) * is_open
    form = snapshot.calibration.form
    spread = snapshot.calibration.spread
    unusual = np.log(mean.reshape(weeks, -1).mean(axis=1) / max(form.usual[row], 1e-30) + 1e-9).clip(-1, 1)
    sizes = (0.8 * np.sqrt(variance), form.long_error[row], form.short_error[row])
    terms = (1, *(np.log(size / spread.typical) for size in sizes), np.log(noise), form.unseen[row], unusual)
    terms += (np.log(np.minimum(np.arange(weeks) + 1, 4) / 2),)
    scale = spread.typical * np.exp(spread.scale_weights @ np.broadcast_arrays(*terms))
    by_step = (mean * snapshot._factors[row, coming], is_open, state._sd[coming, cohort] * noise)
    centre = spread.centre_weights[0] + spread.centre_weights[1] * unusual
    return *(values.reshape(weeks, -1) for values in by_step), centre, scale.clip(0.002, 0.6)


def _draw(courses: Any, count: int, weeks: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    mean = (courses.chances @ courses.weeks).astype(np.float32)
    errors: list[np.ndarray] = []
    shapes = []
    for _ in range(0, weeks, 4):
        levels = (np.arange(count) + rng.random()) / count
        picks = rng.permutation(np.searchsorted(courses.chances.cumsum()[:-1], levels))
        run = courses.weeks[picks] - mean + courses.blur * rng.standard_normal((count, 4), dtype=np.float32)
        errors.append(0.45 * errors[-1][:, -1:] + (1 - 0.45**2) ** 0.5 * run if errors else run)
        shapes.append(courses.shapes[picks])
    return np.hstack([run + mean for run in errors])[:, :weeks], np.hstack(shapes)[:, :weeks]
