"""Whole-process time and memory of the command line on large fleets. Linux or macOS, in a git clone.

python benchmarks/scale.py DATA COUNTRY [help] [plan] [replay] [national] [workers] [models]

The fleets are synthetic: noisy copies of the ATMs in DATA. `plan` and `replay` also run release 0.1.0.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import cashcast

REPOSITORY, FIRST_RELEASE = Path(__file__).resolve().parent.parent, "7fbaf3e"
ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL")}
WEEKLY = ("--models", "fleet", "--no-cache")
REPLAY = (*WEEKLY, "--policies", "lookahead")


class Usage(NamedTuple):
    """Seconds on the clock and on a processor, and the peak memory in GB."""

    seconds: float
    busy: float
    memory: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.memory:.2f} GB"


def measure(*arguments: object, source: Path = REPOSITORY) -> Usage:
    settings = os.environ | ONE_THREAD | {"PYTHONPATH": str(source)}
    started = time.perf_counter()
    with Path("output.txt").open("w") as output:
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=output, env=settings)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(Path("output.txt").read_text())
    memory = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return Usage(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, memory)


def write_fleet(data: str, atms: int) -> None:
    """With balances of up to eight days' demand."""
    real, rng = cashcast.read(data), np.random.default_rng(0)
    amounts = real.amounts[np.arange(atms) % real.n_atms] * rng.lognormal(0, 0.3, (atms, 1))
    amounts = (amounts * rng.lognormal(0, 0.1, amounts.shape)).round(3)
    copies = cashcast.Panel([f"COPY-{number:05d}" for number in range(atms)], real.start, amounts)
    copies.to_frame().to_parquet(f"synthetic_{atms}.parquet")
    balances = (np.nanmean(amounts, axis=1) * rng.uniform(0, 8, atms)).round(2)
    pd.DataFrame({"atm": copies.atms, "balance": balances}).to_csv(f"tonight_{atms}.csv", index=False)


@contextmanager
def dask_cluster(workers: int) -> Iterator[str]:
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with LocalCluster(n_workers=workers, **options) as cluster:
        yield cluster.scheduler_address


class Benchmarks:
    def __init__(self, data: str, country: str) -> None:
        self.data, self.country = str(Path(data).resolve()) if Path(data).exists() else data, country

    def job(self, command: str, atms: int, *flags: object, source: Path = REPOSITORY) -> Usage:
        if not (path := Path(f"synthetic_{atms}.parquet")).exists():
            # In a process of its own: a child inherits its parent's peak memory.
            writer = multiprocessing.Process(target=write_fleet, args=(self.data, atms))
            writer.start()
            writer.join()
        out = "result" if command == "backtest" else "orders.csv"
        usual = ("--country", self.country, "--out", out, "--overwrite", "--no-mlflow")
        return measure("-m", "cashcast", command, path, *usual, *flags, source=source)

    def compile(self, source: Path = REPOSITORY) -> None:
        """So that no timed run has to."""
        self.job("backtest", 20, *REPLAY, "--windows", 7, source=source)
        self.job("plan", 20, "--balances", "tonight_20.csv", source=source)

    def both_releases(self) -> list[Path]:
        if not (first := Path("first_release").resolve()).exists():
            first.mkdir()
            archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=REPOSITORY)
            subprocess.run(["tar", "-x"], input=archive, cwd=first, check=True)
            self.compile(first)
        return [REPOSITORY, first]

    def help(self) -> None:
        ours, pandas = (
            min(measure(*words).seconds for _ in range(7))
            for words in (("-m", "cashcast", "--help"), ("-c", "import pandas"))
        )
        print(f"--help: {ours:.2f} s, {ours / pandas:.2f} of the time to import pandas")

    def plan(self) -> None:
        small, large = (self.job("plan", atms) for atms in (1000, 10_000))
        longer = large.seconds / small.seconds
        print(f"plan: 1,000 ATMs {small}; 10,000 ATMs {large}, {longer:.1f} times as long")
        now, first = (
            self.job("plan", 10_000, "--balances", "tonight_10000.csv", source=source)
            for source in self.both_releases()
        )
        faster = first.seconds / now.seconds
        print(f"plan --balances, 10,000 ATMs: {now}; 0.1.0 {first}; {faster:.1f} times as fast")

    def replay(self) -> None:
        runs = []
        for source in self.both_releases():
            runs.append(self.job("backtest", 1000, *REPLAY, source=source))
            cost = pd.read_csv("result/summary.csv")["cost_bp"][0]
            print(f"replay, 1,000 ATMs, {source.name}: {runs[-1]}, {cost:.3f} basis points")
        thinned = self.job("backtest", 1000, *REPLAY, "--score-every", 8)
        faster, fastest = (runs[1].seconds / one.seconds for one in (runs[0], thinned))
        print(f"  {faster:.1f} times as fast; with --score-every 8, {thinned} and {fastest:.1f}")

    def national(self) -> None:
        first, again = (self.job("backtest", 10_000, "--models", "fleet") for _ in range(2))
        faster = first.seconds / again.seconds
        print(f"weekly, 10,000 ATMs: {first}; from the cache {again}, {faster:.1f} times as fast")
        usage = self.job(
            "backtest", 10_000, "--models", "fleet", "--policies", "lookahead", "--cache", "large"
        )
        stored = sum(path.stat().st_size for path in Path("large").iterdir()) / 1e9
        print(f"replay, 10,000 ATMs: {usage}, and {stored:.1f} GB in the cache")

    def workers(self) -> None:
        """Dask's workers are no children of the command, so there its processor time is the serial work."""
        for name, atms, flags in (("weekly", 4000, WEEKLY), ("replay", 2000, REPLAY)):
            one, two = (self.job("backtest", atms, *flags, "--jobs", jobs) for jobs in (1, 2))
            with dask_cluster(2) as address:
                dask = self.job("backtest", atms, *flags, "--cluster", address)
            serial = dask.busy / one.seconds
            print(
                f"{name}, {atms:,} ATMs: one job {one}; two jobs {two.seconds:.1f} s, "
                f"{one.seconds / two.seconds:.2f} times as fast; two Dask workers {dask.seconds:.1f} s, "
                f"{one.seconds / dask.seconds:.2f}\n  the main process does {serial:.0%} of one job's work, "
                f"so 32 workers would be about {1 / (serial + (1 - serial) / 32):.1f} times as fast"
            )

    def models(self) -> None:
        for model, atms in (("ets", 200), ("arima", 32)):
            flags = ("--models", model, "--freq", "D", "--no-cache", "--jobs")
            one, two = (self.job("backtest", atms, *flags, jobs).seconds for jobs in (1, 2))
            print(f"daily {model}, {atms} ATMs: one job {one:.0f} s, two jobs {one / two:.2f} times as fast")


if __name__ == "__main__":
    benchmarks = Benchmarks(*sys.argv[1:3])
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        benchmarks.compile()
        for part in sys.argv[3:] or ("help", "plan", "replay", "national", "workers", "models"):
            getattr(benchmarks, part)()
