import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def _own_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture(autouse=True)
def _quick_reports(request, monkeypatch):
    """Pictures take longer than a small backtest. Their own tests have them."""
    if not request.node.get_closest_marker("whole_report"):
        monkeypatch.setattr("cashcast.report.png", lambda figure: b"")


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
    import warnings

    from cashcast.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cashcast", *map(str, arguments)])
        capsys.readouterr()
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, stopped.value.code or 0, printed.out, printed.err)

    return run
