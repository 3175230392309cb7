"""The global search for order rules, on one small sample of customers."""

import itertools

import numpy as np
from scipy.optimize import differential_evolution

from optimization.emergency.heuristic import highest_levels, starting_levels
from optimization.emergency.scoring import Candidate, Score, nearest_rule, score_rules
from optimization.emergency.simulation import ServiceBy, Simulator

_MOST_CUSTOMERS = 12_000_000
# The levels left free. Each way of ordering alone, and both together, has its own valley.
_REGULAR = (0, 1)
_EMERGENCY = (2, 3)
_BOTH = (0, 1, 2, 3)
_POPULATION = 32
_GENERATIONS_A_LEVEL = 8
_MOST_LEADERS = 3
_CLOSE = 1.08
_MOVES = np.array([move for move in itertools.product((-1, 0, 1), repeat=4) if any(move)])


class Explorer:
    """Scores rules on the same customers and delays (common random numbers), and remembers them."""

    def __init__(
        self, simulator: Simulator, service: float, by: ServiceBy, replications: int, rng: np.random.Generator
    ) -> None:
        self.simulator = simulator
        self.service = service
        self.by = by
        self.rng = rng
        wanted = max(replications // 10, min(replications, 10))
        self.streams = simulator.draw(min(wanted, int(_MOST_CUSTOMERS / simulator.size)), rng)
        self.scores: dict[Candidate, Score] = {}

    def leaders(self, periods: list[float]) -> list[Candidate]:
        """The best rule, and the best of other valleys that come close."""
        winners: list[Candidate] = []
        for review in periods:
            found = [self._evolve(review, regime, []) for regime in (_BOTH, _REGULAR, _EMERGENCY)]
            winners += [
                found[0],
                found[2],
                *(self._evolve(review, regime, found) for regime in (_BOTH, _REGULAR)),
            ]
        valleys: dict[tuple, Candidate] = {}
        for rule in sorted(winners, key=self._rank):
            s, _, r, Q = rule.levels
            valleys.setdefault((rule.review_hours, Q > 0, s > r), rule)
        first, *others = valleys.values()
        close = [rule for rule in others if self._rank(rule) <= (0, _CLOSE * self.scores[first].cost)]
        return list(dict.fromkeys(self._polish(rule) for rule in [first, *close][:_MOST_LEADERS]))

    def frontier(self, leader: Candidate) -> list[Candidate]:
        """Rules that no other beats on both cost and service: those near the leader, and the safest."""
        here = self.scores[leader]
        by_cost = sorted(self.scores, key=lambda rule: self.scores[rule].cost)
        front: list[Candidate] = []
        served = here.service - 2 * here.error
        for rule in by_cost:
            if self.scores[rule].service > served and len(front) < 25:
                front.append(rule)
                served = self.scores[rule].service + here.error / 4
        return [*front, max(by_cost, key=lambda rule: self.scores[rule].service)]

    def _rank(self, rule: Candidate) -> tuple[float, float]:
        """Lower is better: first by the service that is missing, then by cost."""
        return max(self.service - self.scores[rule].service, 0.0), self.scores[rule].cost

    def _scored(self, review: float, points: np.ndarray) -> list[Candidate]:
        rules = [nearest_rule(self.simulator, review, levels) for levels in points]
        if new := [rule for rule in rules if rule not in self.scores]:
            self.scores |= score_rules(self.simulator, new, self.by, [self.streams])
        return rules

    def _evolve(self, review: float, regime: tuple[int, ...], earlier: list[Candidate]) -> Candidate:
        free = list(regime)
        top = highest_levels(self.simulator, review)[free] + 1.0
        start = starting_levels(self.simulator, self.service, review)[free]

        def rules_at(points: np.ndarray) -> list[Candidate]:
            return self._scored(review, np.atleast_2d(points) @ np.eye(4)[free])

        scale = self.scores[rules_at(start)[0]].cost or 1.0

        def objective(points: np.ndarray) -> list[float]:
            ranks = map(self._rank, rules_at(points.T))
            return [1 + missing if missing else cost / (cost + scale) for missing, cost in ranks]

        shape = (_POPULATION // 2, len(free))
        near = start * self.rng.lognormal(0, 0.5, shape)
        anywhere = self.rng.uniform(0, top, shape)
        # Left to itself, a search over both drifts to emergency orders alone, whose valley is the wider.
        least = start * [0.5, 0.5, 0, 0] if regime == _BOTH and not earlier else 0 * start
        population = np.vstack([start, *(np.array(rule.levels)[free] for rule in earlier), near, anywhere])
        found = differential_evolution(
            objective,
            list(zip(least, top, strict=True)),
            strategy="randtobest1bin",
            maxiter=_GENERATIONS_A_LEVEL * len(free),
            init=np.clip(population, least, top),
            recombination=0.9,
            tol=3e-4,
            polish=False,
            seed=self.rng,
            vectorized=True,
            updating="deferred",
        )
        return rules_at(found.x)[0]

    def _polish(self, best: Candidate) -> Candidate:
        """A pattern search, with steps down to one note or about a thousandth of the largest level."""
        step = max(best.levels) // 32 + 1
        finest = max(best.levels) // 1000
        while step > finest:
            levels = np.array(best.levels)
            # Ties go to the plainer rule: one way of ordering, or an order at every review.
            plainer = [levels * [1, 1, 0, 0], levels * [0, 0, 1, 1], levels[[1, 1, 2, 3]]]
            around = np.vstack([*plainer, levels, levels + step * best.used * _MOVES])
            nearest = min(self._scored(best.review_hours, around), key=self._rank)
            if nearest == best:
                step //= 3 if step > 2 else 2
            best = nearest
        return best
