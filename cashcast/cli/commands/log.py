from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    folder: Annotated[Path, Argument(help="The --out folder of a backtest.")],
    experiment: Annotated[str | None, Option(metavar="NAME", help="In MLflow, as for backtest.")] = None,
) -> None:
    """Log a stored backtest to MLflow, as when the server was down during the run.

    Example: cashcast log runs/first
    """
    from cashcast.result import load_result
    from cashcast.tracking.backtests import as_runs
    from cashcast.tracking.store import log_tree, reachable

    runs = as_runs(load_result(folder), folder, folder.resolve().name)
    with reachable():
        run_id = log_tree(runs, experiment)
    print(f"Logged as run {run_id}. Browse it with: cashcast ui")
