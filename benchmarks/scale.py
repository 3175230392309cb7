"""Whole-process time and memory of the command line, on synthetic fleets. Linux or macOS.

Usage: python benchmarks/scale.py [help] [plan] [backtest] [jobs]
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cashcast


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds, and the peak memory of the main process in GB."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed: {arguments}")
    return time.perf_counter() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def write_fleet(atms: int, path: Path) -> None:
    cashcast.synthetic_fleet(atms, 730).to_frame().to_csv(path, index=False)


def job(command: str, atms: int, *flags: object) -> tuple[float, float]:
    path = Path(f"synthetic_{atms}.csv")
    if not path.exists():
        # In a process of its own: a child inherits its parent's peak memory.
        writer = multiprocessing.Process(target=write_fleet, args=(atms, path))
        writer.start()
        writer.join()
    return measure(
        "-m", "cashcast", command, path, "--country", "GB-ENG", "--overwrite", "--no-mlflow", *flags
    )


def time_help() -> None:
    ours, pandas = (
        min(measure(*words)[0] for _ in range(7))
        for words in (("-m", "cashcast", "--help"), ("-c", "import pandas"))
    )
    print(f"--help: {ours:.2f} s, {ours / pandas:.2f} of the time to import pandas")


def time_plan() -> None:
    small, large = (job("plan", atms, "--out", "orders.csv") for atms in (1000, 10_000))
    print(
        f"plan: 1,000 ATMs {small[0]:.1f} s, {small[1]:.2f} GB; "
        f"10,000 ATMs {large[0]:.1f} s, {large[1]:.2f} GB"
    )
    print(f"      ten times the ATMs take {large[0] / small[0]:.1f} times as long")
    ids = (f"SYN-{number:05d},{number * 7919 % 50_000}\n" for number in range(1, 10_001))
    Path("tonight.csv").write_text("atm,balance\n" + "".join(ids))
    daily = job("plan", 10_000, "--balances", "tonight.csv", "--out", "orders.csv")
    print(f"plan --balances: 10,000 ATMs {daily[0]:.0f} s, {daily[1]:.2f} GB")


def time_backtest() -> None:
    first, again = (job("backtest", 10_000, "--models", "fleet", "--out", "large") for _ in range(2))
    print(f"backtest of 10,000 ATMs at 10 origins: {first[0]:.0f} s, {first[1]:.2f} GB")
    print(f"      from stored pieces: {again[0]:.0f} s, {first[0] / again[0]:.1f} times as fast")


def time_jobs() -> None:
    for model, atms in (("ets", 200), ("arima", 32)):
        flags = ("--models", model, "--freq", "D", "--no-cache", "--out", "slow", "--jobs")
        one, two = (job("backtest", atms, *flags, jobs)[0] for jobs in (1, 2))
        print(
            f"daily {model}, {atms} ATMs: one job {one:.0f} s, two jobs {two:.0f} s, "
            f"{one / two:.2f} times as fast"
        )


if __name__ == "__main__":
    parts = {"help": time_help, "plan": time_plan, "backtest": time_backtest, "jobs": time_jobs}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or parts:
            parts[name]()
