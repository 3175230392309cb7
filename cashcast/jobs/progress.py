"""The long part of a job: a progress bar where someone is watching, and no autologging."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from backtest.runner.workers import Progress, quietly
from cashcast.tracking.autologging import without_autologging

# A job inside another leaves the bar to the outer one.
_is_shown = ContextVar("is_shown", default=False)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Every job fits its models inside this, so it is also where MLflow's autologging pauses."""
    with without_autologging(), _bar() as progress:
        yield progress


@contextmanager
def _bar() -> Iterator[Progress]:
    # rich's own test is fooled by Jupyter, which asks for colour but cannot redraw a line.
    if sys.stderr is None or not sys.stderr.isatty() or _is_shown.get():
        yield quietly
        return
    from rich import progress as bars
    from rich.console import Console

    shown = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True, force_jupyter=False),
        transient=True,
        redirect_stdout=False,
    )
    task = shown.add_task("Starting", total=None)

    def update(stage: str, done: int, total: int) -> None:
        shown.update(task, description=stage, completed=done, total=total)

    token = _is_shown.set(True)
    try:
        with shown:
            yield update
    finally:
        _is_shown.reset(token)
