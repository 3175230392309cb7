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
        """Every load is a multiple of this."""
        return float(np.gcd.reduce(np.rint(1e6 * self.denominations * self.bundles).astype(np.int64))) / 1e6

    @property
    def capacity(self) -> np.ndarray:
        """The cash in the mix that fills the first cassette. More of the others would never be paid out."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.shares > 0, self.sizes * self.denominations / self.shares, np.inf).min(
                axis=1
            )

    def take(self, rows: np.ndarray | slice) -> "Cassettes":
        return replace(self, sizes=self.sizes[rows], shares=self.shares[rows])

    def round(
        self, loads: np.ndarray, room: np.ndarray, held: np.ndarray, bundle: np.ndarray, up: bool
    ) -> np.ndarray:
        """The nearest loads that can be packed, within `room`, and that fit each cassette beside `held`."""
        from optimization.packing import packable

        facts = (
            np.broadcast_to(one, loads.shape).reshape(len(loads), -1) * 1.0
            for one in (loads, room, held, bundle)
        )
        units = self.denominations * self.bundles
        space = self.sizes * self.denominations
        return packable(*facts, units, self.step, self.shares, space, up).reshape(loads.shape)

    def notes(self, loads: np.ndarray) -> dict[str, np.ndarray]:
        """By column, the notes of each of `loads`, which have been rounded. A pick-up's are negative."""
        from optimization.packing import packings

        sizes = np.abs(loads).reshape(len(loads), -1) * 1.0
        found = packings(sizes, self.denominations * self.bundles, self.step, self.shares) * self.bundles
        return {
            column: (np.sign(loads) * found[..., kind].reshape(loads.shape)).astype(np.int64)
            for kind, column in enumerate(self.columns)
        }
