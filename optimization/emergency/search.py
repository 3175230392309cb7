"""The cheapest rule (s, S, r, Q) that meets a service level: the problem of Miranda and Muñoz (2005).

Each stage has its own replications, because a sample flatters the rule that was chosen on it. A small one
is explored widely. Large ones refine the leaders and pick among the finalists. A last one checks the pick,
and only its figures are reported.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optimization.emergency.customers import Customers
from optimization.emergency.exploring import Explorer
from optimization.emergency.heuristic import starting_levels
from optimization.emergency.model import Atm, OrderRule, check_review
from optimization.emergency.scoring import Candidate, Score, nearest_rule, score_rules, shifted_rules
from optimization.emergency.simulation import Performance, ServiceBy, Simulator, check_effort
from optimization.emergency.surface import refine
from optimization.errors import ParameterError

# A pick should clear the service level by so many standard errors.
_SAFETY_ERRORS = 2.5
# So many picks may be checked, each safer than the one before.
_CHECKS = 4
# A second way of ordering must save something, or levels that never set off an order get reported.
_BOTH_WAYS_HANDICAP = 1.002


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The rule that was found.

    Args:
        best: the rule and its figures, from replications that played no part in finding it.
        start: the heuristic rule and its figures, on the same replications.
    """

    best: Performance
    start: Performance

    @property
    def rule(self) -> OrderRule:
        return self.best.rule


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
    search_seed, *check_seeds = np.random.SeedSequence(seed).spawn(1 + _CHECKS)
    rng = np.random.default_rng(search_seed)

    starts = {
        hours: nearest_rule(simulator, hours, starting_levels(simulator, service, hours)) for hours in periods
    }
    finalists = [
        *_promising_rules(simulator, periods, service, service_by, replications, rng),
        *starts.values(),
    ]
    scores = score_rules(simulator, finalists, service_by, simulator.batches(replications, rng))

    def measure(rule: Candidate, check_seed: np.random.SeedSequence) -> Performance:
        s, S, r, Q = (notes * customers.note for notes in rule.levels)
        in_money = OrderRule(s, S, r, Q, rule.review_hours)
        return simulator.measure(in_money, replications, np.random.default_rng(check_seed))

    for check_seed in check_seeds:
        pick = _pick(scores, service)
        best = measure(pick, check_seed)
        if best.served(service_by).mean >= service:
            return SearchResult(best, start=measure(starts[pick.review_hours], check_seed))
        # The pick fell short, so only rules that clearly served more stay in.
        service_to_beat = scores[pick].service + scores[pick].error
        scores = {rule: score for rule, score in scores.items() if score.service > service_to_beat}
        if not scores:
            break
    raise ParameterError(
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


def _promising_rules(
    simulator: Simulator,
    periods: list[float],
    service: float,
    by: ServiceBy,
    replications: int,
    rng: np.random.Generator,
) -> list[Candidate]:
    """The leaders of the global search, their refinements, and safer neighbours to fall back on."""
    explorer = Explorer(simulator, service, by, replications, rng)
    leaders = explorer.leaders(periods)
    refined = refine(simulator, leaders, service, by, replications, rng)
    rules = list(leaders)
    for rule in (leaders[0], *refined):
        rules += shifted_rules(simulator, rule)
    return rules + explorer.frontier(leaders[0])


def _pick(scores: dict[Candidate, Score], service: float) -> Candidate:
    """The cheapest that clears the level by a safe margin; failing that, the one that serves most."""

    def handicapped_cost(rule: Candidate) -> float:
        cost = scores[rule].cost
        return cost * _BOTH_WAYS_HANDICAP if rule.used.all() else cost

    safe = [rule for rule, score in scores.items() if score.service - _SAFETY_ERRORS * score.error >= service]
    if safe:
        return min(safe, key=handicapped_cost)
    if service == 0:
        return min(scores, key=handicapped_cost)
    return max(scores, key=lambda rule: (scores[rule].service, -scores[rule].cost))
