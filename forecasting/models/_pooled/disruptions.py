"""Spells in which an ATM pays out a fraction of its usual cash: a shortage of notes, a fault, a curfew.

They say little about demand before or after, so the model learns nothing from them. While one lasts, the
forecast is a mixture of its going on and its having ended.
"""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.models._pooled.history import History

# A spell lasts while demand is below this share of the usual week.
_LOW_SHARE = 0.25
# A shorter spell may be a feast, and a longer one is the new level.
_LEAST_WEEKS = 2
_MOST_WEEKS = 13
# The usual week is recent, and needs a month behind it.
_USUAL_HALF_LIFE_WEEKS = 8
_LEAST_USUAL_WEEKS = 4
# The chance that a spell ends in a week is one in its age in weeks plus this.
_PATIENCE = 4
# A spell's depth is uncertain by a factor of about two.
_DEPTH_SD = 0.7
# A run of zeros lasts d days or more with a chance of d to this power, or for good with this one.
_OUTAGE_POWER = -2
_CLOSED_FOR_GOOD = 0.01


@dataclass(frozen=True, eq=False)
class Disruptions:
    """The spells of a history.

    Args:
        steps: ATMs × steps, true during a spell.
        age: for each ATM, the weeks that its present spell has lasted, or 0.
        depth: for each ATM, its latest demand as a share of the usual.
    """

    steps: np.ndarray
    age: np.ndarray
    depth: np.ndarray

    @classmethod
    def find(cls, history: History) -> "Disruptions":
        weeks = _log_week_means(history)
        marked = np.zeros(weeks.shape, dtype=bool)
        # For each ATM: its usual log demand, and the weeks that this rests on.
        usual = np.zeros(history.n_atms)
        weight = np.zeros(history.n_atms)
        # Its present spell: the weeks that it has lasted, those of them that were seen, and its depth.
        age = np.zeros(history.n_atms, dtype=int)
        low_weeks = np.zeros(history.n_atms, dtype=int)
        depth = np.zeros(history.n_atms)
        for week, logs in enumerate(weeks):
            is_seen = np.isfinite(logs)
            change = logs - usual
            share = np.exp(change)
            is_low = (share < _LOW_SHARE) & (weight >= _LEAST_USUAL_WEEKS)
            depth = np.where(is_low, np.where(age > 0, (depth + share) / 2, share), depth)
            goes_on = is_low | ((age > 0) & ~is_seen)
            age = np.where(goes_on, age + 1, 0)
            low_weeks = np.where(goes_on, low_weeks + is_low, 0)
            for row in np.flatnonzero(age):
                marked[week + 1 - age[row] : week + 1, row] = _LEAST_WEEKS <= low_weeks[row] <= _MOST_WEEKS
            is_new_level = low_weeks > _MOST_WEEKS
            age[is_new_level] = 0
            weight[is_new_level] = 0
            is_usual = is_seen & (age == 0)
            weight = np.where(is_usual, weight * 0.5 ** (1 / _USUAL_HALF_LIFE_WEEKS) + 1, weight)
            usual += np.where(is_usual, change, 0) / np.maximum(weight, 1)
        steps = np.repeat(marked.T, history.per_week, axis=1)[:, -history.n_steps :]
        return cls(steps, age * marked[-1], depth)

    def seen_once(self, per_week: int) -> "Disruptions":
        """Without the spells that came at the same time of another year. Those belong to a season."""
        has_returned = np.zeros_like(self.steps)
        for weeks in (51, 52, 53):
            lag = weeks * per_week
            has_returned[:, lag:] |= self.steps[:, :-lag]
            has_returned[:, :-lag] |= self.steps[:, lag:]
        return replace(self, steps=self.steps & ~has_returned)

    def hidden_from(self, history: History) -> History:
        return replace(history, amounts=np.where(self.steps, np.nan, history.amounts))


def spell_means(age: np.ndarray, depth: np.ndarray, weeks: int) -> np.ndarray:
    """The mean of `spell_factors`, ATMs × weeks ahead."""
    return 1 - _chance_lasting(age[:, None], weeks) * (1 - depth[:, None] * np.exp(_DEPTH_SD**2 / 2))


def spell_factors(
    age: np.ndarray, depth: float, weeks: int, n_paths: int, rng: np.random.Generator
) -> np.ndarray:
    """Weeks × paths: the share of one ATM's usual demand."""
    lasting = rng.random(n_paths) < _chance_lasting(age, weeks)[:, None]
    return np.where(lasting, depth * rng.lognormal(0, _DEPTH_SD, n_paths), 1)


def _chance_lasting(age: np.ndarray, weeks: int) -> np.ndarray:
    return (age > 0) * (age + _PATIENCE - 1) / (age + _PATIENCE + np.arange(weeks))


def still_idle(days: np.ndarray, steps: int, step_days: int) -> np.ndarray:
    """ATMs × steps: after so many days of zero, the chance that a step has no withdrawals either."""
    days = days[:, None]
    lasting = _CLOSED_FOR_GOOD + (np.maximum(days, 1) + step_days * np.arange(steps + 1.0)) ** _OUTAGE_POWER
    return (days > 0) * lasting[:, 1:] / lasting[:, :1]


def _log_week_means(history: History) -> np.ndarray:
    """Weeks × ATMs, over the steps with any demand."""
    weeks = history.by_week(np.nan_to_num(history.demand), 0)
    counts = (weeks > 0).sum(axis=2)
    # A single day may be the broken-off first or last day of an outage.
    return np.log(weeks.sum(axis=2) / np.where(counts >= min(history.per_week, 2), counts, np.nan)).T
