"""Keeps a user's `mlflow.autolog()` from logging the many fits inside a job as runs of their own."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_autologging() -> Iterator[None]:
    """Also a decorator. Worker processes need none: they start afresh, with autologging off."""
    if "mlflow" not in sys.modules:
        # Then nobody has turned it on, and the import would take seconds.
        yield
        return
    from mlflow.utils import autologging_utils

    if getattr(autologging_utils, "_AUTOLOGGING_GLOBALLY_DISABLED", False):
        # MLflow's switch does not nest: leaving it here would turn autologging on for the outer job.
        yield
        return
    with autologging_utils.disable_autologging():
        yield
