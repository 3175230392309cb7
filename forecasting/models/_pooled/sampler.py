"""Draws the paths of any ATMs on demand. An ATM's paths do not depend on which others, or how many days."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.models._pooled.disruptions import spell_factors, still_idle
from forecasting.models._pooled.history import RECORD_WEEKS
from forecasting.models._pooled.shocks import MULTIPLIER_UNITS, SHOCK_UNITS, following, persistent
from forecasting.models._pooled.spread import to_ratio
from forecasting.sampler import PathSampler
from forecasting.threads import one_thread

# So many values stay in the processor's cache.
_VALUES_AT_ONCE = 400_000
# Two ATMs take the same stretch of the pooled random numbers once in 2 to the power of this many draws.
_POOL_BITS = 16
# With more paths, a position would take too many of the bits of a score in single precision.
_MOST_SHORT_KEYS = 4096
# Streams of an ATM's random numbers. Those of weeks and steps count on from these.
_SCORES, _SHAPES, _CLOSURES = 0, 1 << 20, 2 << 20


class _SharedNumbers(NamedTuple):
    """The random numbers that all ATMs share. Each ends with the paths.

    Args:
        multipliers: runs of weeks × origins, in `MULTIPLIER_UNITS`.
        weeks: the errors of the made-up origins, for each week.
        steps: weeks × steps, the shared part of a week's shape.
    """

    multipliers: np.ndarray
    weeks: np.ndarray
    steps: np.ndarray


class _Pools(NamedTuple):
    """Places × weeks × paths of made-up `errors`, and places × paths of `uniforms`."""

    errors: np.ndarray
    uniforms: np.ndarray


@dataclass(frozen=True, eq=False)
class BootstrapSampler(PathSampler):
    """A path's week takes the quantile of the errors that the shocks give it, and a past week's shape.

    All fields are arrays. Those whose names begin with `fleet_` are shared, and the others begin with ATMs.

    Args:
        expected: ATMs × steps, the exact mean; NaN for an ATM that has no paths.
        mean, is_open, step_sd, centre, scale, alike: as in `WeeksAhead`, with `mean` for a whole step.
        shocks, unknown, fleet_steps, fleet_variances: `Shocks` has them.
        age, depth: as in `Disruptions`.
        idle: the days of zero that the history ends with.
        fleet_errors, fleet_shapes: from `Residuals`, with one error for each path.
    """

    seeds: np.ndarray
    expected: np.ndarray
    mean: np.ndarray
    is_open: np.ndarray
    step_sd: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    alike: np.ndarray
    shocks: np.ndarray
    unknown: np.ndarray
    age: np.ndarray
    depth: np.ndarray
    idle: np.ndarray
    fleet_seed: np.ndarray
    fleet_elapsed: np.ndarray
    fleet_errors: np.ndarray
    fleet_shapes: np.ndarray
    fleet_steps: np.ndarray
    fleet_variances: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["BootstrapSampler"], order: np.ndarray) -> "BootstrapSampler":
        """The ATMs of all `parts`, which are of one fleet and evening, taken in this `order`."""
        own = (field.name for field in fields(cls) if not field.name.startswith("fleet_"))
        return replace(
            parts[0], **{name: np.concatenate([vars(one)[name] for one in parts])[order] for name in own}
        )

    def paths(self, rows: np.ndarray, steps: int) -> np.ndarray:
        """ATMs × paths × the first `steps`, NaN for an ATM that has none."""
        per_week = self.mean.shape[2]
        n_paths = len(self.fleet_errors)
        weeks = -(-steps // per_week)
        drawn = np.empty((len(rows), weeks, per_week, n_paths), dtype=np.float32)
        size = max(_VALUES_AT_ONCE // max(weeks * per_week * n_paths, 1), 1)
        with one_thread():
            for first in range(0, len(rows) if weeks else 0, size):
                self._draw(rows[first : first + size], drawn[first : first + size])
        drawn[np.isnan(self.expected[rows, 0])] = np.nan
        return drawn.reshape(len(rows), weeks * per_week, n_paths)[:, :steps].transpose(0, 2, 1)

    def _draw(self, rows: np.ndarray, paths: np.ndarray) -> None:
        """Fills ATMs × weeks × steps × paths: each week's total is drawn, and then shared over its steps."""
        _, weeks, per_week, n_paths = paths.shape
        ranks = self._ranks(rows, weeks)
        self._fill_with_shapes(rows, ranks, paths)
        sums = paths[:, :, 0].copy()
        for step in range(1, per_week):
            sums += paths[:, :, step]
        paths *= (self._totals(rows, ranks) / np.where(sums > 0, sums, 1))[:, :, None]

        for at in np.flatnonzero(self.idle[rows]):
            chances = still_idle(self.idle[rows[at], None], weeks * per_week, 7 // per_week)
            levels = (np.random.default_rng(self.seeds[rows[at]]).permutation(n_paths) + 0.5) / n_paths
            paths[at] *= levels > chances.reshape(weeks, per_week, 1)

    def _totals(self, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """ATMs × weeks × paths, as `ranks` is."""
        _, weeks, n_paths = ranks.shape
        own = np.s_[rows, :weeks]
        errors = self.centre[own][..., None] + self.scale[own][..., None] * self.fleet_errors.take(ranks)
        totals = to_ratio(errors) * self.mean[own].sum(axis=2, keepdims=True)
        for at in np.flatnonzero(self.age[rows]):
            age = self.age[rows[at]]
            # Spells that began together are likely to have one cause, and to end together.
            rng = np.random.default_rng([*self.fleet_seed, np.uint64(age)])
            totals[at] *= spell_factors(age, self.depth[rows[at]], weeks, n_paths, rng)
        return totals

    def _fill_with_shapes(self, rows: np.ndarray, ranks: np.ndarray, shares: np.ndarray) -> None:
        """A week's steps stray from their means as those of a past week of that rank did."""
        _, weeks, per_week, n_paths = shares.shape
        own = np.s_[rows, :weeks]
        mean = self.mean[own]
        uniforms = _pools(n_paths).uniforms
        levels = ranks.astype(np.float32) + uniforms[self._places(rows, _SHAPES, weeks)]
        picks = (levels * np.float32(self.fleet_shapes.shape[1] / n_paths)).astype(np.intp)
        for step in range(per_week):
            of_week = (step + self.fleet_elapsed[0]) % per_week
            shape = self.fleet_shapes[of_week].take(picks, mode="clip")
            np.add(shape, self._shared.steps[:weeks, of_week], out=shares[:, :, step])
        shares *= (self.step_sd[own] * mean)[..., None]
        shares += mean[..., None]
        np.maximum(shares, 1e-6 * mean[..., None], out=shares)

        may_close = self.is_open[own] < 1
        if may_close.any():
            places = self._places(rows, _CLOSURES, weeks * per_week).reshape(may_close.shape)[may_close]
            chances = self.is_open[own][may_close][:, None]
            # The mean allows for closures already, so a step that is open gets that back.
            shares[may_close] *= (uniforms[places] < chances) / chances

    def _ranks(self, rows: np.ndarray, weeks: int) -> np.ndarray:
        """ATMs × weeks × paths: each path's place among that week's totals."""
        n_paths = len(self.fleet_errors)
        # Past errors reach `RECORD_WEEKS` ahead, so a longer horizon is made of several such runs.
        runs: list[np.ndarray] = []
        for number, places in enumerate(self._places(rows, _SCORES, -(-weeks // RECORD_WEEKS)).T):
            inside = slice(number * RECORD_WEEKS, min((number + 1) * RECORD_WEEKS, weeks))
            length = inside.stop - inside.start
            shocks = self.shocks[rows, :length].reshape(len(rows) * length, -1).astype(np.float32)
            past = (shocks @ self._shared.multipliers[number]).reshape(len(rows), length, n_paths)
            own_sd = np.sqrt(self.unknown[rows, :length, None])
            shared_sd = np.sqrt(np.float32(self.fleet_variances[0]) + self.alike[rows, inside, None])
            made_up = (
                own_sd * _pools(n_paths).errors[places, :length] + shared_sd * self._shared.weeks[inside]
            )
            run = past / (SHOCK_UNITS * MULTIPLIER_UNITS) + made_up
            runs.append(following(runs[-1], run) if runs else run)
        order = _rising_order(np.concatenate(runs, axis=1).reshape(-1, n_paths))
        ranks = np.empty(order.size, dtype=np.intp)
        ranks[order + np.arange(0, order.size, n_paths)[:, None]] = np.arange(n_paths)
        return ranks.reshape(len(rows), weeks, n_paths)

    @cached_property
    def _shared(self) -> _SharedNumbers:
        _, weeks, per_week = self.mean.shape
        normals, multipliers, of_weeks, of_steps = _shared_numbers(
            int(self.fleet_seed[0]), weeks, len(self.fleet_steps), per_week, len(self.fleet_errors)
        )
        past = np.concatenate([np.tensordot(self.fleet_steps, normal, (0, 0)) for normal in normals])
        made_up = np.sqrt(self.fleet_variances[1], dtype=np.float32) * of_steps
        return _SharedNumbers(multipliers, of_weeks, past + made_up)

    def _places(self, rows: np.ndarray, stream: int, count: int) -> np.ndarray:
        """ATMs × `count`: where in a pool their numbers begin. The mixing is that of SplitMix64."""
        mixed = self.seeds[rows, None] + np.arange(stream, stream + count, dtype=np.uint64) * np.uint64(
            0x9E3779B97F4A7C15
        )
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        return (mixed >> np.uint64(64 - _POOL_BITS)).astype(np.intp)


@lru_cache(maxsize=1)
def _shared_numbers(
    seed: int, weeks: int, origins: int, per_week: int, n_paths: int
) -> tuple[np.ndarray, ...]:
    """Runs × origins × paths of multipliers, plain and whole; and made-up errors of weeks and of steps."""
    rng = np.random.default_rng(seed)
    normals = []
    of_weeks = []
    of_steps = []
    for _ in range(0, weeks, RECORD_WEEKS):
        normals.append(rng.standard_normal((origins, n_paths), dtype=np.float32))
        of_steps.append(rng.standard_normal((RECORD_WEEKS, per_week, n_paths), dtype=np.float32))
        of_weeks.append(persistent(n_paths, rng))
    multipliers = np.array(normals)
    return (
        multipliers,
        np.rint(MULTIPLIER_UNITS * multipliers),
        np.concatenate(of_weeks),
        np.concatenate(of_steps),
    )


def _rising_order(scores: np.ndarray) -> np.ndarray:
    """As `argsort`, in a fifth of its time: each score's last bits give way to its position."""
    count = scores.shape[1]
    size = 4 if count <= _MOST_SHORT_KEYS else 8
    keys = scores.astype(f"f{size}").view(f"i{size}")
    positions = (1 << (count - 1).bit_length()) - 1
    # The bits of negative numbers run the other way.
    keys ^= (keys >> 8 * size - 1) & np.iinfo(keys.dtype).max
    keys &= ~positions
    keys |= np.arange(count, dtype=keys.dtype)
    keys.sort(axis=1)
    return keys & positions


@lru_cache(maxsize=4)
def _pools(n_paths: int) -> _Pools:
    """Seeding a generator for each ATM would take longer than its paths. So each takes stretches of these."""
    rng = np.random.default_rng(0)
    count = 2**_POOL_BITS + n_paths
    errors = sliding_window_view(persistent(count, rng), n_paths, axis=1).transpose(1, 0, 2)
    return _Pools(errors, sliding_window_view(rng.random(count, dtype=np.float32), n_paths))
