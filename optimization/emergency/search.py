"""The cheapest rule that meets a service level.

Three independent samples are used. A small one is explored, by differential evolution and a pattern search.
A large one picks among the finalists, because the explored sample flatters its own winner. A third checks
the pick, and only its figures are reported.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from optimization.emergency.customers import Customers
from optimization.emergency.heuristic import highest_levels, starting_levels
from optimization.emergency.model import Atm, OrderRule, check_review
from optimization.emergency.simulation import (
    Performance,
    ServiceBy,
    Simulator,
    check_effort,
    service_sample,
    standard_error,
)
from optimization.emergency.streams import Streams
from optimization.errors import ParameterError

_EXPLORED_CUSTOMERS = 12_000_000
_SAFETY_ERRORS = 2.5
_CHECKS = 4
# The levels left free. Each way of ordering alone, and both together, has its own valley.
_REGULAR, _EMERGENCY, _BOTH = (0, 1), (2, 3), (0, 1, 2, 3)
_POPULATION = 32
_MOVES = np.array([move for move in itertools.product((-1, 0, 1), repeat=4) if any(move)])


class ServiceError(ParameterError):
    """No rule was found that meets the service level."""


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The rule that was found.

    Args:
        best: the rule and its figures, from replications that played no part in finding it.
        start: the heuristic rule and its figures, on the same replications.
        evaluations: how many rules were simulated.
    """

    best: Performance
    start: Performance
    evaluations: int

    @property
    def rule(self) -> OrderRule:
        return self.best.rule


class _Candidate(NamedTuple):
    review_hours: float
    levels: tuple[int, ...]


class _Score(NamedTuple):
    cost: float
    service: float
    error: float


def best_order_rule(
    atm: Atm,
    customers: Customers,
    service: float,
    *,
    service_by: ServiceBy = "customers",
    review_hours: float | Sequence[float] = 24,
    days: int = 364,
    replications: int = 400,
    seed: int = 0,
) -> SearchResult:
    """Searches s, S, r and Q for the least daily cost. Raises `ParameterError` if none meets `service`.

    Args:
        service: the least share of the customers, or of the cash asked for, that must be served.
        review_hours: the time between reviews, or several to choose from.
        days, replications: the size of the final check. The search explores a tenth as many replications.
    """
    periods = [float(hours) for hours in dict.fromkeys(np.atleast_1d(review_hours))]
    check_search(service, service_by, periods)
    check_effort(replications, seed)
    simulator = Simulator(atm, customers, days)
    exploring, selecting, *checking = np.random.SeedSequence(seed).spawn(2 + _CHECKS)

    explorer = _Explorer(simulator, service, service_by, replications, np.random.default_rng(exploring))
    finalists = explorer.finalists(periods)
    scores = _score(
        simulator, finalists, service_by, simulator.batches(replications, np.random.default_rng(selecting))
    )

    def as_rule(review: float, levels: Sequence[int] | np.ndarray) -> OrderRule:
        s, S, r, Q = (float(notes * customers.note) for notes in levels)
        return OrderRule(s, S, r, Q, review)

    for fresh in checking:
        pick = _pick(scores, service)
        best = simulator.measure(as_rule(*pick), replications, np.random.default_rng(fresh))
        if best.served(service_by).mean >= service:
            start = as_rule(pick.review_hours, starting_levels(simulator, service, pick.review_hours))
            beside = simulator.measure(start, replications, np.random.default_rng(fresh))
            return SearchResult(best, beside, len(explorer.scores.keys() | set(finalists)))
        bar = scores[pick].service + scores[pick].error
        if not (scores := {rule: score for rule, score in scores.items() if score.service > bar}):
            break
    raise ServiceError(
        f"No rule was found that meets the service level of {service:g}: the last one checked served "
        f"{best.served(service_by).mean:.5f} of the {service_by}. "
        "Lower service, raise capacity or the opening stock, or shorten the delays or review_hours."
    )


def check_search(service: float, service_by: str, periods: list[float]) -> None:
    if not 0 <= service < 1:
        raise ParameterError(
            f"service is {service:g}. Give a share below 1, such as 0.99: no rule can serve everyone."
        )
    if service_by not in ("customers", "cash"):
        raise ParameterError(f"service_by is {service_by!r}. Give 'customers' or 'cash'.")
    if not periods:
        raise ParameterError("review_hours is empty. Give at least one period, such as 24.")
    for hours in periods:
        check_review(hours)


def _pick(scores: dict[_Candidate, _Score], service: float) -> _Candidate:
    """The cheapest that clears the level by a safe margin; failing that, the one that serves most."""
    safe = [rule for rule, score in scores.items() if score.service - _SAFETY_ERRORS * score.error >= service]
    if safe or service == 0:
        # A second way of ordering must save something, or levels that never set off an order get reported.
        return min(
            safe or scores, key=lambda rule: scores[rule].cost * (1.002 if all(rule.levels[1::2]) else 1)
        )
    return max(scores, key=lambda rule: (scores[rule].service, -scores[rule].cost))


def _score(
    simulator: Simulator, rules: list[_Candidate], by: ServiceBy, batches: Iterable[Streams]
) -> dict[_Candidate, _Score]:
    by_period: dict[float, list[_Candidate]] = {}
    for rule in rules:
        by_period.setdefault(rule.review_hours, []).append(rule)
    levels = {review: np.array([rule.levels for rule in group]) for review, group in by_period.items()}
    parts = [
        np.concatenate([simulator.run(streams, group, review) for review, group in levels.items()])
        for streams in batches
    ]
    scores = {}
    for rule, totals in zip(itertools.chain(*by_period.values()), np.concatenate(parts, axis=1), strict=True):
        served = service_sample(totals, by)
        scores[rule] = _Score(simulator.daily_cost(totals).mean(), served.mean(), standard_error(served))
    return scores


class _Explorer:
    """Scores rules on one set of customers and delays (common random numbers), and remembers them."""

    def __init__(
        self, simulator: Simulator, service: float, by: ServiceBy, replications: int, rng: np.random.Generator
    ) -> None:
        self.simulator, self.service, self.by, self.rng = simulator, service, by, rng
        wanted = max(replications // 10, min(replications, 10))
        self.streams = simulator.draw(min(wanted, int(_EXPLORED_CUSTOMERS / simulator.size)), rng)
        self.scores: dict[_Candidate, _Score] = {}

    def finalists(self, periods: list[float]) -> list[_Candidate]:
        """The best of each valley that may win, each with neighbours that serve somewhat more or less."""
        winners: list[_Candidate] = []
        for review in periods:
            found = [self._evolve(review, regime, []) for regime in (_BOTH, _REGULAR, _EMERGENCY)]
            winners += [
                found[0],
                found[2],
                *(self._evolve(review, regime, found) for regime in (_BOTH, _REGULAR)),
            ]
        winners = sorted(dict.fromkeys(winners), key=self._rank)
        limit = 1.05 * self.scores[winners[0]].cost
        close = [rule for rule in winners[1:4] if self._rank(rule) <= (0, limit)]
        finalists = [max(self.scores, key=lambda rule: (self.scores[rule].service, -self.scores[rule].cost))]
        for review in periods:
            finalists.append(self._candidate(review, starting_levels(self.simulator, self.service, review)))
        for winner in (winners[0], *close):
            finalists += self._ladder(self._polish(winner))
        return list(dict.fromkeys(finalists))

    def _candidate(self, review: float, levels: np.ndarray) -> _Candidate:
        s, S, r, Q = (max(round(level), 0) for level in np.minimum(levels, self.simulator.limits).tolist())
        return _Candidate(review, (min(s, S), S, r if Q else 0, Q))

    def _rank(self, rule: _Candidate) -> tuple[float, float]:
        """Lower is better: first by the service that is missing, then by cost."""
        return max(self.service - self.scores[rule].service, 0.0), self.scores[rule].cost

    def _scored(self, rules: list[_Candidate]) -> list[_Candidate]:
        if new := [rule for rule in dict.fromkeys(rules) if rule not in self.scores]:
            self.scores |= _score(self.simulator, new, self.by, [self.streams])
        return rules

    def _evolve(self, review: float, regime: tuple[int, ...], earlier: list[_Candidate]) -> _Candidate:
        free = list(regime)
        top = highest_levels(self.simulator, review)[free] + 1.0
        start = starting_levels(self.simulator, self.service, review)[free]

        def candidate(point: np.ndarray) -> _Candidate:
            levels = np.zeros(4)
            levels[free] = point
            return self._candidate(review, levels)

        scale = self._rank(self._scored([candidate(start)])[0])[1] or 1.0

        def objective(points: np.ndarray) -> list[float]:
            ranks = map(self._rank, self._scored([candidate(point) for point in points.T]))
            return [1 + missing if missing else cost / (cost + scale) for missing, cost in ranks]

        shape = (_POPULATION // 2, len(free))
        near, anywhere = start * self.rng.lognormal(0, 0.5, shape), self.rng.uniform(0, top, shape)
        population = np.vstack([start, *(np.array(rule.levels)[free] for rule in earlier), near, anywhere])
        found = differential_evolution(
            objective,
            [(0, limit) for limit in top],
            strategy="randtobest1bin",
            maxiter=12 * len(free),
            init=np.minimum(population, top),
            recombination=0.9,
            tol=3e-4,
            polish=False,
            seed=self.rng,
            vectorized=True,
            updating="deferred",
        )
        return candidate(found.x)

    def _polish(self, best: _Candidate) -> _Candidate:
        """A pattern search, down to steps of one note."""
        step = max(best.levels) // 32 + 1
        while step:
            levels = np.array(best.levels)
            used = np.repeat(levels[[1, 3]] > 0, 2)
            # Ties go to the plainer rule: one way of ordering, or an order at every review.
            plainer = [levels * [1, 1, 0, 0], levels * [0, 0, 1, 1], levels[[1, 1, 2, 3]]]
            around = [*plainer, levels, *(levels + step * used * _MOVES)]
            nearest = min(
                self._scored([self._candidate(best.review_hours, point) for point in around]), key=self._rank
            )
            if nearest == best:
                step //= 3 if step > 2 else 2
            best = nearest
        return best

    def _ladder(self, rule: _Candidate) -> list[_Candidate]:
        """The rule with less and more stock, and explored rules that no other beats on cost and service."""
        levels = np.array(rule.levels)
        used = np.repeat(levels[[1, 3]] > 0, 2)
        day = self.simulator.customers.daily_cash / self.simulator.customers.note
        rises = np.unique(np.ceil(day * np.geomspace(0.004, 2, 18)))
        shifts = [0, *rises, *-rises[:10]]
        ladder = [
            self._candidate(rule.review_hours, levels + shift * used * [1, 1, 1, 0]) for shift in shifts
        ]

        here = self.scores[rule]
        front: list[_Candidate] = []
        served = here.service - 2 * here.error
        for other, score in sorted(self.scores.items(), key=lambda item: item[1].cost):
            if score.service > served and len(front) < 25:
                front.append(other)
                served = score.service + here.error / 4
        return ladder + front
