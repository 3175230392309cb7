"""Candidate rules in whole notes, and their cost and service on a sample of replications."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from optimization.emergency.simulation import ServiceBy, Simulator, service_sample, standard_error
from optimization.emergency.streams import Streams


class Candidate(NamedTuple):
    review_hours: float
    levels: tuple[int, ...]

    @property
    def used(self) -> np.ndarray:
        """For each of s, S, r and Q, whether its way of ordering is switched on."""
        return np.repeat(np.array(self.levels[1::2]) > 0, 2)


class Score(NamedTuple):
    cost: float
    service: float
    error: float


def nearest_rule(simulator: Simulator, review_hours: float, levels: np.ndarray) -> Candidate:
    """The valid rule nearest to any four numbers."""
    s, S, r, Q = (max(round(level), 0) for level in np.minimum(levels, simulator.limits).tolist())
    return Candidate(review_hours, (min(s, S), S, r if Q else 0, Q))


def shifted_rules(simulator: Simulator, rule: Candidate) -> list[Candidate]:
    """The rule with its reorder points and S a little lower, and up to two days' demand higher."""
    day = simulator.customers.daily_cash / simulator.customers.note
    rises = np.unique(np.ceil(day * np.geomspace(0.004, 2, 18)))
    return [
        nearest_rule(simulator, rule.review_hours, np.array(rule.levels) + shift * rule.used * [1, 1, 1, 0])
        for shift in (0, *rises, *-rises[:10])
    ]


def score_rules(
    simulator: Simulator, rules: Iterable[Candidate], by: ServiceBy, batches: Iterable[Streams]
) -> dict[Candidate, Score]:
    """All on the same customers and delays."""
    by_period: dict[float, list[Candidate]] = {}
    for rule in dict.fromkeys(rules):
        by_period.setdefault(rule.review_hours, []).append(rule)
    levels = {review: np.array([rule.levels for rule in group]) for review, group in by_period.items()}
    parts = [
        np.concatenate([simulator.run(streams, group, review) for review, group in levels.items()])
        for streams in batches
    ]
    scores = {}
    for rule, totals in zip(itertools.chain(*by_period.values()), np.concatenate(parts, axis=1), strict=True):
        served = service_sample(totals, by)
        scores[rule] = Score(simulator.daily_cost(totals).mean(), served.mean(), standard_error(served))
    return scores
