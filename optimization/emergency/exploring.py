"""The global search for order rules, on one small sample of customers.

The cost has several valleys: regular orders alone, emergency orders alone, and both together. Differential
evolution (Storn and Price, 1997) searches each, and a pattern search polishes the best rules that it finds.
"""

import itertools

import numpy as np
from scipy.optimize import differential_evolution

from optimization.emergency.heuristic import highest_levels, starting_levels
from optimization.emergency.scoring import Candidate, Score, nearest_rule, score_rules
from optimization.emergency.simulation import ServiceBy, Simulator

_MOST_CUSTOMERS = 12_000_000
# The positions among s, S, r and Q that a search may move. The others stay at zero.
_REGULAR = (0, 1)
_EMERGENCY = (2, 3)
_BOTH = (0, 1, 2, 3)
_POPULATION = 32
_GENERATIONS_A_LEVEL = 8
_MOST_LEADERS = 3
_MOST_ON_FRONTIER = 25
# Another valley's best rule is kept if it costs at most so many times the best of all.
_CLOSE = 1.08
# Every way to move each of the four levels down, up or not at all.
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
        fitting_in_memory = int(_MOST_CUSTOMERS / simulator.size)
        self.streams = simulator.draw(min(wanted, fitting_in_memory), rng)
        self.scores: dict[Candidate, Score] = {}

    def leaders(self, periods: list[float]) -> list[Candidate]:
        """The best rule, and the best of other valleys that come close."""
        winners: list[Candidate] = []
        for review_hours in periods:
            winners += self._winners(review_hours)

        best_of_valley: dict[tuple, Candidate] = {}
        for rule in sorted(winners, key=self._rank):
            s, _, r, Q = rule.levels
            has_emergency_orders = Q > 0
            regular_comes_first = s > r
            best_of_valley.setdefault((rule.review_hours, has_emergency_orders, regular_comes_first), rule)

        best, *others = best_of_valley.values()
        leaders = [best]
        for rule in others:
            missing_service, cost = self._rank(rule)
            if missing_service == 0 and cost <= _CLOSE * self.scores[best].cost:
                leaders.append(rule)
        polished = [self._polish(rule) for rule in leaders[:_MOST_LEADERS]]
        return list(dict.fromkeys(polished))

    def frontier(self, leader: Candidate) -> list[Candidate]:
        """Rules that no other beats on both cost and service: those near the leader, and the safest."""
        leader_score = self.scores[leader]
        by_cost = sorted(self.scores, key=lambda rule: self.scores[rule].cost)
        front: list[Candidate] = []
        service_to_beat = leader_score.service - 2 * leader_score.error
        for rule in by_cost:
            if self.scores[rule].service > service_to_beat and len(front) < _MOST_ON_FRONTIER:
                front.append(rule)
                service_to_beat = self.scores[rule].service + leader_score.error / 4
        safest = max(by_cost, key=lambda rule: self.scores[rule].service)
        return [*front, safest]

    def _winners(self, review_hours: float) -> list[Candidate]:
        """Each valley is searched once. Those with regular orders are then searched from all three finds."""
        both = self._evolve(review_hours, _BOTH, earlier=[])
        regular = self._evolve(review_hours, _REGULAR, earlier=[])
        emergency = self._evolve(review_hours, _EMERGENCY, earlier=[])
        earlier = [both, regular, emergency]
        both_again = self._evolve(review_hours, _BOTH, earlier)
        regular_again = self._evolve(review_hours, _REGULAR, earlier)
        return [both, emergency, both_again, regular_again]

    def _rank(self, rule: Candidate) -> tuple[float, float]:
        """Lower is better: first by the service that is missing, then by cost."""
        score = self.scores[rule]
        missing_service = max(self.service - score.service, 0.0)
        return missing_service, score.cost

    def _scored(self, review_hours: float, points: np.ndarray) -> list[Candidate]:
        """The valid rule nearest to each row of levels. All of them are in `scores` afterwards."""
        rules = [nearest_rule(self.simulator, review_hours, levels) for levels in points]
        new = [rule for rule in rules if rule not in self.scores]
        if new:
            self.scores |= score_rules(self.simulator, new, self.by, [self.streams])
        return rules

    def _evolve(self, review_hours: float, positions: tuple[int, ...], earlier: list[Candidate]) -> Candidate:
        """Differential evolution of the levels at `positions`. The `earlier` rules join its population."""
        free = list(positions)
        start = starting_levels(self.simulator, self.service, review_hours)[free]
        highest = highest_levels(self.simulator, review_hours)[free] + 1.0
        lowest = np.zeros(len(free))
        if positions == _BOTH and not earlier:
            # Left to itself, a search over both drifts to emergency orders alone, whose valley is the wider.
            lowest = start * [0.5, 0.5, 0, 0]

        def rules_at(points: np.ndarray) -> list[Candidate]:
            points = np.atleast_2d(points)
            levels = np.zeros((len(points), 4))
            levels[:, free] = points
            return self._scored(review_hours, levels)

        starting_cost = self.scores[rules_at(start)[0]].cost or 1.0

        def objective(points: np.ndarray) -> list[float]:
            """The rank as one number: below 1 for a rule that meets the service level, and above 1 if not."""
            values = []
            for rule in rules_at(points.T):
                missing_service, cost = self._rank(rule)
                values.append(1 + missing_service if missing_service else cost / (cost + starting_cost))
            return values

        shape = (_POPULATION // 2, len(free))
        near_start = start * self.rng.lognormal(0, 0.5, shape)
        anywhere = self.rng.uniform(0, highest, shape)
        known = [np.array(rule.levels)[free] for rule in earlier]
        population = np.vstack([start, *known, near_start, anywhere])
        found = differential_evolution(
            objective,
            bounds=list(zip(lowest, highest, strict=True)),
            strategy="randtobest1bin",
            maxiter=_GENERATIONS_A_LEVEL * len(free),
            init=np.clip(population, lowest, highest),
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
            s, S, r, Q = best.levels
            # Ties go to the first, so plainer rules lead: one way of ordering, or an order at each review.
            plainer = [(s, S, 0, 0), (0, 0, r, Q), (S, S, r, Q)]
            neighbours = best.levels + step * np.where(best.used, _MOVES, 0)
            points = np.vstack([*plainer, best.levels, neighbours])
            winner = min(self._scored(best.review_hours, points), key=self._rank)
            if winner == best:
                step = step // 3 if step > 2 else step // 2
            best = winner
        return best
