"""R² for every l1, l2 and l3 at once."""

from itertools import pairwise

import numpy as np


def r_squared_grid(amounts: np.ndarray, fixed: np.ndarray, candidates: list[np.ndarray]) -> np.ndarray:
    """The R² of least squares on `fixed` and one column from each of three candidate sets, in a 3-D array.

    Nothing is refitted: the fixed columns are projected out once, and the three chosen columns are then
    eliminated from one matrix of cross-products, for all combinations together.
    """
    columns = np.column_stack([*candidates, amounts])
    negligible = 1e-10 * (columns**2).sum(axis=0) + 1e-300
    residuals = columns - fixed @ np.linalg.lstsq(fixed, columns)[0]
    cross_products = residuals.T @ residuals

    # Variables 0 to 2 are the chosen columns, each along its own axis of the grid. Variable 3 is the amounts.
    ends = np.cumsum([0, *(candidate.shape[1] for candidate in candidates)])
    positions = [np.arange(first, stop) for first, stop in pairwise(ends)]
    variables = [*np.ix_(*positions), ends[-1]]
    # The upper triangle of every combination's 4 × 4 matrix.
    matrix = {(i, j): cross_products[variables[i], variables[j]] for i in range(4) for j in range(i, 4)}

    for pivot in range(3):
        # A column that repeats the earlier ones explains nothing more.
        is_new = matrix[pivot, pivot] > negligible[variables[pivot]]
        divisor = np.where(is_new, matrix[pivot, pivot], np.inf)
        for i, j in matrix:
            if i > pivot:
                matrix[i, j] = matrix[i, j] - matrix[pivot, i] * matrix[pivot, j] / divisor

    unexplained_squares = matrix[3, 3]
    total_squares = ((amounts - amounts.mean()) ** 2).sum()
    return 1 - unexplained_squares / total_squares
