"""All data in these tests is synthetic, unless a test asks for `real_data`."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cashcast


@pytest.fixture(scope="session")
def plain():
    """Makes 60 weeks of steady weekday demand with 12% noise that end on a Sunday: 70,000 a week."""

    def make(atms=4, daily=10_000.0, weeks=60):
        shape = np.tile([1.0, 0.9, 0.95, 1.1, 1.4, 1.0, 0.65], weeks)
        noise = np.random.default_rng(0).normal(1, 0.12, (atms, len(shape)))
        start = pd.Timestamp("2024-06-17") - pd.Timedelta(weeks=weeks)
        return cashcast.Panel(tuple("ABCDEFGHIJ"[:atms]), start, np.reshape(daily, (-1, 1)) * shape * noise)

    return make


@pytest.fixture
def heard():
    """Calls a function, and gives its result and all its warnings as one text."""

    def call(function, *arguments, **settings):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", cashcast.DataWarning)
            result = function(*arguments, **settings)
        return result, "\n".join(str(w.message) for w in caught if w.category is cashcast.DataWarning)

    return call
