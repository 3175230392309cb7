"""Response surfaces: moving a rule to where smooth fits of its cost and service say it should be.

At a high service level a small sample holds few refusals, and a search learns to dodge just those.
Quadratics fitted to a large sample cannot.
"""

import itertools

import numpy as np

from optimization.emergency.scoring import Candidate, Score, nearest_rule, score_rules
from optimization.emergency.simulation import ServiceBy, Simulator

# How far s, S, r and Q may move in one round, as a share of each.
_REACH = np.array([0.12, 0.12, 0.4, 0.5])
_ROUNDS = 2
_POINTS_A_LEVEL = 10
_PROBES = 4000
_PAIRS = np.array(list(itertools.combinations_with_replacement(range(5), 2))).T


def refine(
    simulator: Simulator,
    rules: list[Candidate],
    service: float,
    by: ServiceBy,
    replications: int,
    rng: np.random.Generator,
) -> list[Candidate]:
    """A moved rule for each of `rules`. Nothing promises that it is better: it has yet to be tried."""
    for _ in range(_ROUNDS):
        designs = [
            [nearest_rule(simulator, rule.review_hours, levels) for levels in _around(simulator, rule, rng)]
            for rule in rules
        ]
        scores = score_rules(simulator, itertools.chain(*designs), by, simulator.batches(replications, rng))
        rules = [
            _fitted_best(simulator, rule, {point: scores[point] for point in design}, service, rng)
            for rule, design in zip(rules, designs, strict=True)
        ]
    return rules


def _around(simulator: Simulator, rule: Candidate, rng: np.random.Generator, count: int = 0) -> np.ndarray:
    count = count or _POINTS_A_LEVEL * max(int(rule.used.sum()), 1)
    levels = np.minimum(
        rule.levels + rng.uniform(-1, 1, (count, 4)) * _reach(rule) * rule.used, simulator.limits
    )
    levels[:, 0] = np.minimum(levels[:, 0], levels[:, 1])
    return np.maximum(levels, 0)


def _reach(rule: Candidate) -> np.ndarray:
    return _REACH * rule.levels + 1


def _fitted_best(
    simulator: Simulator,
    rule: Candidate,
    scores: dict[Candidate, Score],
    service: float,
    rng: np.random.Generator,
) -> Candidate:
    def terms(levels: np.ndarray) -> np.ndarray:
        linear = np.column_stack([np.ones(len(levels)), (levels - rule.levels) / _reach(rule)])
        return linear[:, _PAIRS[0]] * linear[:, _PAIRS[1]]

    costs, served, _ = np.array(list(scores.values())).T
    # Refusals fall about exponentially with the stock. The offset keeps a rule with none finite.
    refusals = np.log((1 - served) / (1 - service) + 0.1)
    tried = terms(np.array([point.levels for point in scores]))
    fit = np.linalg.lstsq(tried, np.column_stack([costs, refusals]), rcond=1e-6)[0]
    probes = _around(simulator, rule, rng, _PROBES)
    cost, refusal = (terms(probes) @ fit).T
    best = np.lexsort((cost, np.maximum(refusal, 0)))[0]
    return nearest_rule(simulator, rule.review_hours, probes[best])
