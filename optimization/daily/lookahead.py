"""Visits and amounts of least expected cost over the forecast's paths."""

from dataclasses import dataclass

import numpy as np

from optimization.daily.terms import terms_of
from optimization.daily.values import weigh_visits
from optimization.policy import DailyPolicy, Evening, Past


@dataclass
class Lookahead(DailyPolicy):
    """Compares waiting with the best delivery, each followed along every path until the next visit.

    What happens from that visit on is valued by a dynamic program, so the policy knows that it will decide
    again each evening. ATMs on one trip are visited when their gains together pay for it.
    """

    def start(self, past: Past) -> None:
        super().start(past)
        self.terms_ = terms_of(past)

    def order(self, evening: Evening) -> np.ndarray:
        terms, n_atms = self.terms_, len(evening.balance)
        if not evening.serviceable[evening.gap]:
            return np.zeros(n_atms)
        sharing = np.bincount(terms.trip)[terms.trip]
        shared = terms._replace(visit=terms.visit / sharing)
        gains, amounts = np.zeros(n_atms), np.zeros(n_atms)
        urgent = (np.bincount(terms.trip, self._cannot_wait(evening)) > 0)[terms.trip]
        for rows in evening.chunks():
            atms = rows.start + np.flatnonzero(urgent[rows])
            paths = np.ascontiguousarray(evening.paths(atms), dtype=float)
            gains[atms], amounts[atms] = weigh_visits(
                paths,
                np.ascontiguousarray(np.sort(paths.transpose(0, 2, 1)[:, evening.gap :])),
                evening.balance[atms],
                evening.pending[atms],
                evening.since_fill[atms],
                evening.serviceable[evening.gap :].copy(),
                shared,
                atms,
            )
        worthwhile = np.bincount(terms.trip, gains - shared.visit) > 0
        return np.where(worthwhile[terms.trip], amounts, 0.0)

    def _cannot_wait(self, evening: Evening) -> np.ndarray:
        """Where the cash lasts on every path until the next chance to visit, waiting is never dearer."""
        wait = 1 + int(np.argmax(np.append(evening.serviceable[evening.gap + 1 :], True)))
        most = [evening.paths(rows, evening.gap + wait).sum(axis=2).max(axis=1) for rows in evening.chunks()]
        return (np.concatenate(most) > evening.balance) | (evening.since_fill >= self.terms_.max_gap)
