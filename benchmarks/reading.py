"""Times the reader on large synthetic files, against plain `pandas.read_csv` in the same run.

python benchmarks/reading.py [ROWS]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from cashcast.reading import inspect

DAYS = 1000
FORMS = ("daily rows", "day first, decimal commas", "a column for each ATM", "transaction log")


def write(form: str, rows: int, path: Path) -> float:
    """Returns the total amount, to check the reading."""
    rng = np.random.default_rng(0)
    ids = pa.array([f"ATM{number:05d}" for number in range(rows // DAYS)])
    days = pd.date_range("2021-01-01", periods=DAYS)
    atm, day = np.divmod(np.arange(len(ids) * DAYS), DAYS)
    amounts = rng.integers(1, 5000, len(atm)) * 20.0
    columns = {"atm": ids.take(atm), "date": pa.array(days.date).take(day), "amount": amounts}
    if form == "day first, decimal commas":
        amounts = rng.integers(1, 10_000_000, len(atm)) / 100
        columns["date"] = pa.array(days.strftime("%d.%m.%Y")).take(day)
        columns["amount"] = pc.replace_substring(pa.array(amounts).cast(pa.string()), ".", ",")
    elif form == "a column for each ATM":
        columns = {"date": days.date} | dict(zip(ids.to_pylist(), amounts.reshape(-1, DAYS), strict=True))
    elif form == "transaction log":
        columns["atm"] = ids.take(atm % 200)
        columns["date"] = np.datetime64("2021-01-01", "s") + np.sort(rng.integers(365 * 86400, size=len(atm)))
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(delimiter=";", quoting_style="none"))
    return float(amounts.sum())


def measure(path: Path, with_cashcast: bool) -> tuple[float, float, float]:
    """Processor seconds, peak megabytes and the total amount."""
    warnings.simplefilter("ignore")
    started, total = time.process_time(), np.nan
    if with_cashcast:
        inspection = inspect(path)
        total = np.nansum(inspection.panel.amounts) if inspection.headline else total
    else:
        pd.read_csv(path, sep=";")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.process_time() - started, peak, total


def main(rows: int) -> None:
    results = []
    # A new process for each step keeps the peaks of memory apart.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "synthetic.csv"
        for form in FORMS:
            written = pool.submit(write, form, rows, path).result()
            plain_seconds, _, _ = pool.submit(measure, path, False).result()
            seconds, peak, total = pool.submit(measure, path, True).result()
            np.testing.assert_allclose(total, written, rtol=1e-9)
            results.append((form, path.stat().st_size / 2**20, seconds, seconds / plain_seconds, peak))
    table = pd.DataFrame(results, columns=["form", "file MB", "CPU seconds", "× read_csv", "peak MB"])
    print(f"{rows:,} synthetic amounts\n{table.round(1).to_string(index=False)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
