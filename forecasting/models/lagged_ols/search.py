"""R² for every l1, l2 and l3 at once."""

import numpy as np


def r_squared_grid(amounts: np.ndarray, fixed: np.ndarray, candidates: list[np.ndarray]) -> np.ndarray:
    """The R² of least squares on `fixed` and one column from each of three candidate sets, in a 3-D array.

    Nothing is refitted: the fixed columns are projected out once, and the three chosen columns are then
    eliminated from one matrix of cross-products, for all combinations together.
    """
    columns = np.column_stack([*candidates, amounts])
    negligible = 1e-10 * (columns**2).sum(axis=0) + 1e-300
    columns = columns - fixed @ np.linalg.lstsq(fixed, columns)[0]
    products = columns.T @ columns
    ends = np.cumsum([0, *(candidate.shape[1] for candidate in candidates)])
    axes = [*np.ix_(*map(np.arange, ends[:-1], ends[1:])), ends[-1]]
    left = {(i, j): products[axes[i], axes[j]] for i in range(4) for j in range(i, 4)}
    for pivot in range(3):
        # A column that repeats the earlier ones explains nothing more.
        size = np.where(left[pivot, pivot] > negligible[axes[pivot]], left[pivot, pivot], np.inf)
        for i, j in left:
            if i > pivot:
                left[i, j] = left[i, j] - left[pivot, i] * left[pivot, j] / size
    return 1 - left[3, 3] / ((amounts - amounts.mean()) ** 2).sum()
