"""Ten daily origins, 28 days apart and ahead: the whole-process time of `fleet` and its peers on one core.

python benchmarks/fleet_speed.py DATA [COUNTRY]

`fleet` runs as the command, which also calibrates, draws paths, chooses loads, scores and writes the report.
The peers only cross-validate, on a prepared file without gaps: LightGBM gives means, AutoETS intervals too.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from peers import filled_frame

import cashcast

ORIGINS = "h=28, step_size=28, n_windows=10, df=pd.read_parquet('filled.parquet')"
PEERS = {
    "mlforecast LightGBM": f"from peers import boosted_trees; boosted_trees().cross_validation({ORIGINS})",
    "statsforecast AutoETS": "from statsforecast import StatsForecast, models; "
    f"StatsForecast([models.AutoETS(season_length=7)], 'D').cross_validation({ORIGINS}, level=[95])",
}


def seconds(folder: str, *arguments: str) -> float:
    one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    settings = os.environ | one_core | {"PYTHONPATH": str(Path(__file__).parent.resolve())}
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, env=settings, check=True, capture_output=True)
    return time.perf_counter() - started


def main(data: str, country: str | None = None) -> None:
    data = str(Path(data).resolve()) if Path(data).exists() else data
    settings = {"models": "fleet", "policies": "expected_cost", "freq": "D", "windows": 10}
    settings |= {"country": country} if country else {}
    flags = [f"--{name}={value}" for name, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        filled_frame(cashcast.read(data)).to_parquet(Path(folder) / "filled.parquet")
        ours = {
            "the command": seconds(
                folder, "-m", "cashcast", "backtest", data, *flags, "--no-mlflow", "--out=a"
            ),
            "run_backtest": seconds(
                folder, "-c", f"import cashcast; cashcast.run_backtest({data!r}, mlflow=False, **{settings})"
            ),
        }
        print(", ".join(f"fleet by {way}: {spent:.1f} s" for way, spent in ours.items()))
        for name, code in PEERS.items():
            theirs = seconds(folder, "-c", f"import pandas as pd; {code}")
            ratios = ", ".join(f"{theirs / spent:.1f} times {way}'s" for way, spent in ours.items())
            print(f"{name}: {theirs:.1f} s, {ratios}")


if __name__ == "__main__":
    main(*sys.argv[1:])
