"""Candidate rules in whole notes, and their cost and service on a sample of replications."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from optimization.emergency.simulation import ServiceBy, Simulator, service_sample, standard_error
from optimization.emergency.streams import Streams


class Candidate(NamedTuple):
    """A rule whose `levels` are s, S, r and Q in whole notes."""

    review_hours: float
    levels: tuple[int, ...]

    @property
    def used(self) -> np.ndarray:
        """For each of s, S, r and Q, whether its way of ordering is switched on."""
        _, S, _, Q = self.levels
        return np.array([S > 0, S > 0, Q > 0, Q > 0])


class Score(NamedTuple):
    """The mean cost of a day, the share served, and the standard error of that share."""

    cost: float
    service: float
    error: float


def nearest_rule(simulator: Simulator, review_hours: float, levels: np.ndarray) -> Candidate:
    """The valid rule nearest to any four numbers."""
    within_limits = np.minimum(levels, simulator.limits).tolist()
    s, S, r, Q = (max(round(level), 0) for level in within_limits)
    if Q == 0:
        r = 0
    return Candidate(review_hours, (min(s, S), S, r, Q))


def shifted_rules(simulator: Simulator, rule: Candidate) -> list[Candidate]:
    """The rule with its reorder points and S a little lower, and up to two days' demand higher."""
    notes_a_day = simulator.customers.daily_cash / simulator.customers.note
    rises = np.unique(np.ceil(notes_a_day * np.geomspace(0.004, 2, 18)))
    falls = -rises[:10]
    # Q is a lot and not a level of stock, so it stays.
    direction = np.where(rule.used, [1, 1, 1, 0], 0)
    levels = np.array(rule.levels)
    return [
        nearest_rule(simulator, rule.review_hours, levels + shift * direction)
        for shift in (0, *rises, *falls)
    ]


def score_rules(
    simulator: Simulator, rules: Iterable[Candidate], by: ServiceBy, batches: Iterable[Streams]
) -> dict[Candidate, Score]:
    """Scores each distinct rule, all on the same customers and delays."""
    # One run takes many rules, but only one review period.
    by_period: dict[float, list[Candidate]] = {}
    for rule in dict.fromkeys(rules):
        by_period.setdefault(rule.review_hours, []).append(rule)
    levels_by_period = {
        hours: np.array([rule.levels for rule in group]) for hours, group in by_period.items()
    }

    by_batch = []
    for streams in batches:
        runs = [simulator.run(streams, levels, hours) for hours, levels in levels_by_period.items()]
        by_batch.append(np.concatenate(runs))
    totals_by_rule = np.concatenate(by_batch, axis=1)

    scores = {}
    for rule, totals in zip(itertools.chain(*by_period.values()), totals_by_rule, strict=True):
        served = service_sample(totals, by)
        scores[rule] = Score(simulator.daily_cost(totals).mean(), served.mean(), standard_error(served))
    return scores
