"""Who comes to the ATM: how many each day, at what hours, and for how many notes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from optimization.errors import ParameterError, require_non_negative, require_positive

MOST_NOTES = 10_000


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Customers:
    """A Poisson stream of withdrawals, with the symbols of Miranda and Muñoz (2005).

    Args:
        per_day: C, the expected number of customers. A list is a cycle of days, such as a week. A table
            holds several cycles, such as past weeks or forecast paths, drawn at random one after another.
        notes: the weights of asking for 0, 1, … M notes; or a table, with a row for each day of the cycle.
        note: the value of one note.
        hourly: P1 … P24, the weights of the hours from midnight. All are alike by default.
        variation: the coefficient of variation of a gamma factor on each day's C. The paper has none.
        dirichlet: take `notes` as a Dirichlet's parameters, from which each replication draws its chances.
    """

    per_day: np.ndarray
    notes: np.ndarray
    note: float
    hourly: np.ndarray
    variation: float
    dirichlet: bool

    def __init__(
        self,
        per_day: ArrayLike,
        notes: ArrayLike,
        note: float,
        *,
        hourly: ArrayLike | None = None,
        variation: float = 0.0,
        dirichlet: bool = False,
    ) -> None:
        require_positive(note=note)
        require_non_negative(note=note, variation=variation)
        days = _weights("customers per_day", per_day)
        sizes = _weights("notes", notes)
        if not sizes[:, 1:].any(axis=1).all():
            raise ParameterError("notes gives no weight to one note or more. Its first entry is for 0 notes.")
        if days.shape[1] == 1:
            days = np.repeat(days, len(sizes), axis=1)
        if len(sizes) not in (1, days.shape[1]):
            raise ParameterError(
                f"The number of customers is given for {days.shape[1]} days and their withdrawals for "
                f"{len(sizes)}. Give both for the same days, or one value for all."
            )
        # The class is frozen, so its fields cannot be assigned.
        vars(self).update(
            per_day=days,
            notes=sizes,
            note=float(note),
            hourly=hourly_shares(np.ones(24) if hourly is None else hourly),
            variation=variation,
            dirichlet=dirichlet,
        )

    @classmethod
    def binomial(
        cls,
        per_day: ArrayLike,
        withdrawal: ArrayLike,
        note: float,
        max_notes: int,
        *,
        hourly: ArrayLike | None = None,
        variation: float = 0.0,
    ) -> Self:
        """Each asks for Binomial(M, p) notes: M is `max_notes` and p gives the mean amount `withdrawal`."""
        return cls(
            per_day, binomial_notes(withdrawal, note, max_notes), note, hourly=hourly, variation=variation
        )

    def __repr__(self) -> str:
        return f"Customers({self.per_day.mean():,.1f} a day, for {self.daily_cash:,.0f})"

    def notes_moment(self, power: int) -> np.ndarray:
        """E[notes ** power], for each row of `notes`."""
        powers = np.arange(self.notes.shape[1], dtype=float) ** power
        return self.notes @ powers / self.notes.sum(axis=1)

    @property
    def daily_cash(self) -> float:
        """The mean demand of a day, in money."""
        return float((self.per_day * self.notes_moment(1)).mean() * self.note)

    @property
    def daily_sd(self) -> float:
        """The standard deviation of the demand of a day picked at random, in money."""
        means = self.per_day * self.notes_moment(1)
        # A compound Poisson sum has the variance C·E[notes²], and the gamma factor on C adds to that.
        variances = self.per_day * self.notes_moment(2) + (self.variation * means) ** 2
        # The variance between days, and the mean variance within one.
        variance = means.var() + variances.mean()
        return float(np.sqrt(variance) * self.note)


def binomial_notes(withdrawal: ArrayLike, note: float, max_notes: int) -> np.ndarray:
    """The chances of 0 … max_notes notes, with a row for each mean amount in `withdrawal`."""
    require_positive(withdrawal=withdrawal, note=note)
    if max_notes != int(max_notes) or not 1 <= max_notes <= MOST_NOTES:
        raise ParameterError(f"max_notes is {max_notes:g}. Give a whole number from 1 to {MOST_NOTES:,}.")
    means = np.asarray(withdrawal, dtype=float).reshape(-1, 1)
    if means.max() > note * max_notes:
        raise ParameterError(
            f"The mean withdrawal ({means.max():g}) is above max_notes × note ({max_notes} × {note:g}). "
            "Raise max_notes or note."
        )
    return stats.binom.pmf(np.arange(max_notes + 1), max_notes, means / (note * max_notes))


def hourly_shares(hourly: ArrayLike) -> np.ndarray:
    hours = _weights("hourly", hourly)
    if hours.shape != (1, 24):
        raise ParameterError(f"hourly has {hours.size} values. Give 24, one for each hour from midnight.")
    return hours[0] / hours.sum()


def _weights(name: str, values: ArrayLike) -> np.ndarray:
    table = np.array(values, dtype=float, ndmin=2)
    require_non_negative(**{name: table})
    if table.ndim != 2 or not table.any():
        raise ParameterError(f"{name} must be a number, a list or a table, with some value above zero.")
    return table
