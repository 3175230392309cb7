"""Loads as whole notes, mixed so that the cassettes empty together."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Cassettes:
    """The notes of a fleet. Cash that is in an ATM already is taken to be in its mix.

    Args:
        denominations: the value of each kind of note.
        bundles: for each denomination, the notes that are packed together.
        sizes: ATMs × denominations, the notes that fit; infinite for no limit.
        shares: ATMs × denominations, of the cash paid out.
    """

    denominations: np.ndarray
    bundles: np.ndarray
    sizes: np.ndarray
    shares: np.ndarray

    @property
    def columns(self) -> list[str]:
        return [f"notes_{value:g}" for value in self.denominations]

    @property
    def step(self) -> float:
        """The greatest common divisor of the bundles' values. Every load is a multiple of it."""
        # Denominations may be fractions, and a divisor needs whole numbers.
        millionths = np.rint(1e6 * self.denominations * self.bundles).astype(np.int64)
        return float(np.gcd.reduce(millionths)) / 1e6

    @property
    def capacity(self) -> np.ndarray:
        """The cash in the mix that fills the first cassette. More of the others would never be paid out."""
        with np.errstate(divide="ignore", invalid="ignore"):
            cash_when_full = self.sizes * self.denominations / self.shares
        return np.where(self.shares > 0, cash_when_full, np.inf).min(axis=1)

    def take(self, rows: np.ndarray | slice) -> "Cassettes":
        return replace(self, sizes=self.sizes[rows], shares=self.shares[rows])

    def round(
        self, loads: np.ndarray, room: np.ndarray, held: np.ndarray, bundle: np.ndarray, up: bool
    ) -> np.ndarray:
        """The nearest loads that can be packed, within `room`, and that fit each cassette beside `held`."""
        from optimization.packing import packable

        rounded = packable(
            loads=_by_atm_and_period(loads, loads.shape),
            room=_by_atm_and_period(room, loads.shape),
            held=_by_atm_and_period(held, loads.shape),
            bundle=_by_atm_and_period(bundle, loads.shape),
            bundle_values=self.denominations * self.bundles,
            step=self.step,
            shares=self.shares,
            space=self.sizes * self.denominations,
            up=up,
        )
        return rounded.reshape(loads.shape)

    def notes(self, loads: np.ndarray) -> dict[str, np.ndarray]:
        """By column, the notes of each of `loads`, which have been rounded. A pick-up's are negative."""
        from optimization.packing import packings

        amounts = _by_atm_and_period(np.abs(loads), loads.shape)
        bundle_counts = packings(amounts, self.denominations * self.bundles, self.step, self.shares)
        note_counts = bundle_counts * self.bundles
        columns = {}
        for kind, column in enumerate(self.columns):
            counts = note_counts[..., kind].reshape(loads.shape)
            columns[column] = (np.sign(loads) * counts).astype(np.int64)
        return columns


def _by_atm_and_period(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A new ATMs × periods array of floats, so that the compiled code always meets one type."""
    return np.broadcast_to(values, shape).reshape(shape[0], -1).astype(float, order="C")
