"""Finds the stretches of time in which a series is higher or lower than its covariance can explain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_SIZE_SD, _MOST_CHOSEN = 0.4, 40


@dataclass(frozen=True, eq=False)
class Stretches:
    """Candidates. Each raises the series by one amount on one or more spans of steps.

    Args:
        starts, stops: candidates × spans. A span that does not exist is empty.
        prices: the log Bayes factor that a candidate needs to be chosen.
    """

    starts: np.ndarray
    stops: np.ndarray
    prices: np.ndarray

    @classmethod
    def of(cls, starts: np.ndarray, stops: np.ndarray, price: float) -> "Stretches":
        return cls(starts, stops, np.full(len(starts), price))

    @classmethod
    def join(cls, parts: Sequence["Stretches"]) -> "Stretches":
        most = max(part.starts.shape[1] for part in parts)
        starts, stops = (
            np.vstack([np.pad(edges, ((0, 0), (0, most - edges.shape[1]))) for edges in side])
            for side in ([part.starts for part in parts], [part.stops for part in parts])
        )
        return cls(starts, stops, np.concatenate([part.prices for part in parts]))


class Chosen(NamedTuple):
    """A candidate's position and size, and the size and its standard error on each span alone."""

    at: int
    size: float
    sizes: np.ndarray
    errors: np.ndarray


class Search:
    """Chooses greedily, each time the candidate that raises the marginal likelihood most over its price.

    All sums over spans are differences of running totals, so that a candidate costs a few look-ups.
    """

    def __init__(self, precision: np.ndarray, candidates: Stretches) -> None:
        from scipy.sparse import csr_array

        count, spans = candidates.starts.shape
        self._precision, self._prices = precision, candidates.prices
        edges = np.clip(np.hstack([candidates.starts, candidates.stops]), 0, len(precision))
        signs = np.repeat([-1.0, 1.0], spans)
        pointers = 2 * spans * np.arange(count + 1)
        self._edges = csr_array((np.tile(signs, count), edges.ravel(), pointers), (count, len(precision) + 1))
        self._where, self._signs = edges, signs
        self._totals = np.pad(precision.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        self._information = sum(
            sign * self._totals[column[:, None], edges] @ signs
            for sign, column in zip(signs, edges.T, strict=True)
        )

    def scores(self, series: np.ndarray) -> np.ndarray:
        """Candidates × series, from steps × series."""
        return self._edges @ np.pad((self._precision @ series).cumsum(axis=0), ((1, 0), (0, 0)))

    def gains(self, scores: np.ndarray, information: np.ndarray | None = None) -> np.ndarray:
        """The first candidates × series: the log Bayes factor less the price."""
        own = np.s_[: len(scores), None]
        information = np.maximum(self._information if information is None else information, 0)[own]
        cost = np.log1p(information * _SIZE_SD**2) / 2 + self._prices[own]
        return scores**2 / (information + _SIZE_SD**-2) / 2 - cost

    def choose(self, series: np.ndarray) -> list[Chosen]:
        first = self.scores(series[:, None])[:, 0]
        scores, information = first.copy(), np.array(self._information)
        chosen: list[int] = []
        explained = np.zeros((0, len(first)))
        while len(chosen) < _MOST_CHOSEN:
            gains = self.gains(scores[:, None], information)[:, 0]
            if gains[best := int(gains.argmax())] <= 0:
                break
            chosen.append(best)
            root = np.sqrt(information[best] + _SIZE_SD**-2)
            overlap = self._edges @ (self._signs @ self._totals[self._where[best]])
            direction = (overlap - explained[:, best] @ explained) / root
            scores -= direction * scores[best] / root
            information -= direction**2
            explained = np.vstack([explained, direction])
        return self._fitted_together(np.array(chosen, dtype=int), series)

    def _fitted_together(self, chosen: np.ndarray, series: np.ndarray) -> list[Chosen]:
        starts, stops = np.split(self._where[chosen, :, None], 2, axis=1)
        spans = ((starts <= np.arange(len(series))) & (np.arange(len(series)) < stops)).astype(float)
        weighted = spans @ self._precision
        columns, pulls = spans.sum(axis=1), weighted.sum(axis=1)
        sizes = np.linalg.solve(pulls @ columns.T + np.eye(len(chosen)) / _SIZE_SD**2, pulls @ series)
        information = np.einsum("cst,cst->cs", weighted, spans)
        misses = weighted @ (series - sizes @ columns) / np.maximum(information, 1e-12)
        return [
            Chosen(at, size, size + miss[known > 0], known[known > 0] ** -0.5)
            for at, size, miss, known in zip(chosen, sizes, misses, information, strict=True)
        ]
