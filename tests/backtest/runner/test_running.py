"""Workers, chunks, clusters and interruptions change no result."""

import errno
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast

FLEET = cashcast.synthetic_fleet(atms=6, days=200)
# A user's own model. It notes each fit in a file, and stalls once where a test asks it to.
OWN_MODEL = """
import os, time
from dataclasses import dataclass
from pathlib import Path
import cashcast

HERE = Path(__file__).parent

@dataclass
class Noted(cashcast.SeasonalNaive):
    def _fit(self):
        with (HERE / "fits").open("a") as notes:
            notes.write("x")
        if (HERE / "stall").exists() and (HERE / "fits").stat().st_size >= 4:
            (HERE / "stall").unlink()
            (HERE / "pid").write_text(str(os.getpid()))
            (HERE / "pid").rename(HERE / "stalled")
            time.sleep(120)
        super()._fit()
"""


@pytest.fixture
def own_model(tmp_path, monkeypatch):
    name = f"own_{abs(hash(tmp_path))}"
    Path(f"{name}.py").write_text(OWN_MODEL)
    # Code that is newer than the process may differ from what is loaded, so its results are not shared.
    os.utime(f"{name}.py", (0, 0))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    return f"{name}:Noted"


def run(data=FLEET, **settings):
    return cashcast.run_backtest(data, **({"windows": 3, "mlflow": False} | settings))


def fits():
    count = len(Path("fits").read_text()) if Path("fits").exists() else 0
    Path("fits").unlink(missing_ok=True)
    return count


def wait_for(name):
    for _ in range(1200):
        if Path(name).exists() and Path(name).read_text():
            return Path(name).read_text()
        time.sleep(0.1)
    pytest.fail(f"{name} never appeared")


def test_jobs_and_chunks_change_no_result():
    models = ["fleet", "compound_poisson", "lagged_ols"]
    alone, shared = run(models=models), run(models=models, jobs=2, chunk_size=5)
    pd.testing.assert_frame_equal(alone.forecasts, shared.forecasts, check_exact=True)
    pd.testing.assert_frame_equal(alone.decisions, shared.decisions, check_exact=True)


def test_pieces_are_reused_only_while_data_parameters_and_code_stay(own_model):
    def fits_of(data=FLEET, **settings):
        run(data, **({"models": [own_model], "cache": "pieces", "chunk_size": 6} | settings))
        return fits()

    assert fits_of() == 3
    assert fits_of(models=[own_model, "compound_poisson"], policies=["service_level"], holding=0.01) == 0
    assert fits_of(replace(FLEET, amounts=FLEET.amounts + 1)) == 3
    assert fits_of(models=[{"model": own_model, "params": {"season": 2}}]) == 3
    assert fits_of(seed=1) == fits_of(level=80) == fits_of(history=20) == 3
    Path(f"{own_model.partition(':')[0]}.py").write_text(OWN_MODEL + "# edited\n")
    assert fits_of() == 3
    for piece in Path("pieces").iterdir():
        piece.write_bytes(piece.read_bytes()[:100])
    assert fits_of() == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
@pytest.mark.slow
def test_an_interrupted_run_continues_to_the_same_result(own_model, cli, how):
    arguments = [
        "backtest",
        "--models",
        own_model,
        "--chunk-size",
        "24",
        "--windows",
        "6",
        "--out",
        "out",
        "--no-mlflow",
    ]
    Path("stall").touch()
    with subprocess.Popen(
        [sys.executable, "-m", "cashcast", *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for("stalled")
        process.send_signal(getattr(signal, how))
        assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode != 0
    assert fits() == 4 and not Path("out").exists()
    assert cli(*arguments).returncode == 0 and fits() == 3
    expected = cashcast.run_backtest(models=[own_model], windows=6, mlflow=False)
    pd.testing.assert_frame_equal(cashcast.load_result("out").decisions, expected.decisions, check_exact=True)


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_result_whole(cli, monkeypatch):
    arguments = [
        "backtest",
        "--models",
        "seasonal_naive",
        "--windows",
        "3",
        "--out",
        "out",
        "--no-mlflow",
        "--overwrite",
    ]
    assert cli(*arguments).returncode == 0
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}

    def full(file, **_):
        (file.open("wb") if isinstance(file, Path) else file).write(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(np, "savez", full)
    for change in (["--holding", "0.002"], ["--seed", "1"]):
        failed = cli(*arguments, *change)
        assert failed.returncode == 2 and "No space left" in failed.stderr
        assert {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_killed(own_model):
    from concurrent.futures import ThreadPoolExecutor

    distributed = pytest.importorskip("distributed")
    models = [own_model, "fleet"]
    expected = run(models=models)
    fits()
    Path("stall").touch()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, ThreadPoolExecutor(1) as background:
        running = background.submit(run, models=models, cluster=cluster.scheduler_address)
        worker = int(wait_for("stalled"))
        assert worker != os.getpid()
        os.kill(worker, signal.SIGKILL)
        pd.testing.assert_frame_equal(
            running.result(timeout=100).decisions, expected.decisions, check_exact=True
        )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_a_killed_process_is_replaced_and_the_result_is_the_same(own_model):
    from concurrent.futures import ThreadPoolExecutor

    expected = run(models=[own_model])
    fits()
    Path("stall").touch()
    with ThreadPoolExecutor(1) as background:
        running = background.submit(run, models=[own_model], jobs=2)
        os.kill(int(wait_for("stalled")), signal.SIGKILL)
        found = running.result(timeout=100)
    pd.testing.assert_frame_equal(found.decisions, expected.decisions, check_exact=True)


@pytest.mark.slow
def test_an_edit_to_a_helper_in_a_subpackage_or_under_a_running_python_gives_new_forecasts():
    Path("kit/inner").mkdir(parents=True)
    Path("kit/inner/scale.py").write_text("SCALE = 1")
    Path("scaled.py").write_text(
        "import cashcast, numpy as np\nfrom kit.inner.scale import SCALE\n"
        "class Scaled(cashcast.SeasonalNaive):\n    def _predict(self, request):\n"
        "        paths = np.full((len(request.atms), 1, len(request.dates)), SCALE * 1.0)\n"
        "        return cashcast.Forecast(request.atms, request.cutoff, request.dates[0], paths)\n"
    )
    script = """
import cashcast, pathlib, sys
def show():
    fleet = cashcast.synthetic_fleet(1, 120)
    result = cashcast.run_backtest(fleet, models="scaled:Scaled", windows=1, cache="pieces", mlflow=False)
    print(result.forecasts["mean"].mean() / 7)
show()
pathlib.Path("kit/inner/scale.py").write_text("SCALE = 20")
show()
"""
    command = [sys.executable, "-B", "-c", script]
    printed = [subprocess.run(command, capture_output=True, check=True).stdout.split() for _ in range(2)]
    # The first Python goes on with the code that it loaded, and must not store that under the new file's key.
    assert np.array(printed, dtype=float).tolist() == [[1, 1], [20, 20]]


def test_jobs_inside_a_pool_s_worker_run_there(monkeypatch):
    import multiprocessing

    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert len(run(models="seasonal_naive", jobs=2).forecasts) == len(run(models="seasonal_naive").forecasts)
