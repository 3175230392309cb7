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
# Rules that are simulated to fit a surface, for each level in use.
_POINTS_A_LEVEL = 10
# Rules that are only read off the fitted surface.
_PROBES = 4000
# The terms of a quadratic are the products of any two of 1, s, S, r and Q.
_FIRST_FACTOR, _SECOND_FACTOR = np.array(list(itertools.combinations_with_replacement(range(5), 2))).T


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
        designs = [_design(simulator, rule, rng) for rule in rules]
        scores = score_rules(simulator, itertools.chain(*designs), by, simulator.batches(replications, rng))
        rules = [
            _fitted_best(simulator, rule, {point: scores[point] for point in design}, service, rng)
            for rule, design in zip(rules, designs, strict=True)
        ]
    return rules


def _design(simulator: Simulator, rule: Candidate, rng: np.random.Generator) -> list[Candidate]:
    """The neighbours of a rule that are simulated."""
    count = _POINTS_A_LEVEL * max(int(rule.used.sum()), 1)
    points = _random_levels_near(simulator, rule, count, rng)
    return [nearest_rule(simulator, rule.review_hours, levels) for levels in points]


def _random_levels_near(
    simulator: Simulator, rule: Candidate, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Rows of s, S, r and Q, uniform within the rule's reach. A way of ordering that is off stays off."""
    moves = np.where(rule.used, rng.uniform(-1, 1, (count, 4)) * _reach(rule), 0)
    levels = np.minimum(rule.levels + moves, simulator.limits)
    # s may not be above S.
    levels[:, 0] = np.minimum(levels[:, 0], levels[:, 1])
    return np.maximum(levels, 0)


def _reach(rule: Candidate) -> np.ndarray:
    return _REACH * rule.levels + 1


def _quadratic_terms(levels: np.ndarray, centre: Candidate) -> np.ndarray:
    scaled = (levels - centre.levels) / _reach(centre)
    linear = np.column_stack([np.ones(len(levels)), scaled])
    return linear[:, _FIRST_FACTOR] * linear[:, _SECOND_FACTOR]


def _fitted_best(
    simulator: Simulator,
    rule: Candidate,
    scores: dict[Candidate, Score],
    service: float,
    rng: np.random.Generator,
) -> Candidate:
    """The cheapest rule near `rule` that meets the service level, by quadratics fitted to `scores`."""
    costs = np.array([score.cost for score in scores.values()])
    served = np.array([score.service for score in scores.values()])
    # Refusals fall about exponentially with the stock, so their ratio to those allowed is fitted in logs.
    # The offset keeps a rule with none finite.
    log_refusals = np.log((1 - served) / (1 - service) + 0.1)
    terms = _quadratic_terms(np.array([point.levels for point in scores]), rule)
    coefficients = np.linalg.lstsq(terms, np.column_stack([costs, log_refusals]), rcond=1e-6)[0]

    probes = _random_levels_near(simulator, rule, _PROBES, rng)
    fitted_cost, fitted_log_refusals = (_quadratic_terms(probes, rule) @ coefficients).T
    excess_refusals = np.maximum(fitted_log_refusals, 0)
    # lexsort sorts by its last key first.
    best = np.lexsort((fitted_cost, excess_refusals))[0]
    return nearest_rule(simulator, rule.review_hours, probes[best])
