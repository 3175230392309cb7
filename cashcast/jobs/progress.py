"""A progress bar on standard error, where someone is watching."""

from collections.abc import Iterator
from contextlib import contextmanager

from backtest.runner.run import Progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
    )
    shown = bars.Progress(
        *columns, bars.TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False
    )
    if not console.is_terminal or console.is_jupyter:
        yield lambda *_: None
        return
    with shown:
        task = shown.add_task("Starting", total=None)
        yield lambda stage, done, total: shown.update(task, description=stage, completed=done, total=total)
