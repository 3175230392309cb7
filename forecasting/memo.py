"""Costly answers that are kept for a while."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, Self, TypeVar

Answer = TypeVar("Answer")


class Memo(Generic[Answer]):
    """The `size` answers that were used last. A key must say all that its answer depends on."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._answers: OrderedDict[Hashable, Answer] = OrderedDict()

    def get(self, key: Hashable, work_out: Callable[[], Answer]) -> Answer:
        answer = self._answers.pop(key) if key in self._answers else work_out()
        self._answers[key] = answer
        if len(self._answers) > self._size:
            self._answers.popitem(last=False)
        return answer

    def __deepcopy__(self, _copies: dict) -> Self:
        """A backtest forecasts from copies of one fit. They share what any of them has worked out."""
        return self
