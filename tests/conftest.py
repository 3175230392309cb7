"""All data in the tests is synthetic, unless a test asks for `real_data`."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from forecasting.models.chronos.checkpoint import is_installed

ROOT = Path(__file__).parent.parent


# These models hold a pretrained network by default.
PRETRAINED = {"chronos", "stacked"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that is run for every model's name needs the extra for some of them."""
    for item in items:
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if any(isinstance(value, str) and value in PRETRAINED for value in parameters):
            item.add_marker(pytest.mark.pretrained)
        if item.get_closest_marker("pretrained") and not is_installed():
            item.add_marker(pytest.mark.skip("needs the extra pretrained: make test-pretrained"))


@pytest.fixture(autouse=True)
def _no_chronos_unless_marked(request, monkeypatch):
    """Other tests must pass without the extra, so they do not see it where it is installed."""
    if not request.node.get_closest_marker("pretrained"):
        monkeypatch.setitem(sys.modules, "chronos", None)


@pytest.fixture(autouse=True)
def _own_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture(scope="session")
def real_data():
    """A function from a file name to that real fleet's path. It skips the test where the file is absent."""

    def find(name):
        folder = os.environ.get("CASHCAST_REAL_DATA")
        if not folder or not (ROOT / folder / name).exists():
            pytest.skip(f"{name} is real data that cannot be shipped: set CASHCAST_REAL_DATA to its folder")
        return (ROOT / folder / name).resolve()

    return find


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command line in this process, and gives `returncode`, `stdout` and `stderr`."""
    from cashcast.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cashcast", *map(str, arguments)])
        capsys.readouterr()
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, stopped.value.code or 0, printed.out, printed.err)

    return run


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
