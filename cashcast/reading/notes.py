"""The record of how a source was read."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import SupportsInt

from forecasting.errors import DataWarning


@dataclass
class Notes:
    """`facts` say how the source was read; `cautions` say what was dropped, changed or assumed."""

    facts: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        if message not in self.cautions:
            self.cautions.append(message)

    def emit(self) -> None:
        for message in self.cautions:
            warnings.warn(message, DataWarning, stacklevel=3)


def counted(number: SupportsInt, noun: str) -> str:
    """As in '1 row' and '1,200 rows'."""
    ending = "" if number == 1 or noun.endswith("series") else "s"
    return f"{int(number):,} {noun}{ending}"


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first `most` names in quotes, and the number of the others."""
    quoted = [f"'{str(name)[:60]}'" for name in names]
    shown = ", ".join(quoted[:most])
    if len(quoted) <= most:
        return shown
    return f"{shown} and {len(quoted) - most:,} more"
