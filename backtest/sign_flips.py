"""The randomization behind every verdict: flipping the signs of blocks of dates.

If two choices cost the same on average, each block's difference might as well have had the other sign. The
observed total is set against the totals that flipping any subset of the blocks gives. This assumes no
distribution, so one very dear holiday week neither fakes a lead nor hides one.
"""

from functools import lru_cache

import numpy as np

# Verdicts promise to be wrong at most one time in twenty. Errors that persist across the edges of blocks make
# the test a little too eager, so it is run at a stricter level than that.
TEST_LEVEL = 1 / 32
# With fewer blocks, even winning or losing them all happens by chance more often than that.
LEAST_BLOCKS = 6
# Blocks are shortened, as far as they may be, until there are this many.
_ENOUGH_BLOCKS = 8
# With more blocks than this, a sample of the subsets stands for them all.
_MOST_BLOCKS_IN_FULL = 13


def block_length(n_dates: int, shortest: int, longest: int) -> int:
    """The dates in a block. Long blocks allow for errors that persist, but the test needs several."""
    return int(np.clip(n_dates // _ENOUGH_BLOCKS, shortest, longest))


def block_totals(costs: np.ndarray, block: int) -> np.ndarray:
    """Dates × choices, summed to blocks × choices. Dates that are left over lengthen some of the blocks."""
    n_blocks = len(costs) // block
    if n_blocks == 0:
        return costs[:0]
    return np.array([dates.sum(axis=0) for dates in np.array_split(costs, n_blocks)])


@lru_cache(maxsize=4)
def subsets(n_blocks: int) -> np.ndarray:
    """Subsets × blocks, with 1 where a block is flipped. The first is empty, and so is what was observed."""
    if n_blocks <= _MOST_BLOCKS_IN_FULL:
        numbers = np.arange(2**n_blocks)[:, None]
        binary_digits = (numbers >> np.arange(n_blocks)) & 1
        return binary_digits.astype(float)
    # The sample is always the same, so that a verdict depends on the costs alone.
    sample = np.random.default_rng(0).integers(2, size=(2**_MOST_BLOCKS_IN_FULL, n_blocks))
    sample[0] = 0
    return sample.astype(float)


def flipped_totals(differences: np.ndarray) -> np.ndarray:
    """Blocks × columns → subsets × columns: each column's total, with that subset's signs flipped."""
    signs = 1 - 2 * subsets(len(differences))
    return signs @ differences
