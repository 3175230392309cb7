"""All data in these tests is synthetic, except in test_real_fleets.py."""

import warnings
from pathlib import Path

import pandas as pd
import pytest

from cashcast.reading import inspect


@pytest.fixture
def look():
    """Writes text, bytes or lines to a file and inspects it. Warnings are kept in the result."""

    def run(content, name="export.csv", **options):
        source = Path(name)
        if isinstance(content, pd.DataFrame | pd.Series | Path):
            source = content
        else:
            content = "\n".join(content) + "\n" if isinstance(content, list) else content
            source.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", category=UserWarning)
            return inspect(source, **options)

    return run


@pytest.fixture
def rows(look):
    """As `look`, but gives the observed rows as (atm, ISO date, amount)."""

    def run(content, **options):
        frame = look(content, **options).panel.to_frame()
        return [(atm, f"{date:%Y-%m-%d}", amount) for atm, date, amount in frame.itertuples(index=False)]

    return run
