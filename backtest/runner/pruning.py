"""Keeps a cache within a size, by dropping the entries that were used longest ago."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

# The folder may be one that holds the user's files too. 0.1.0 wrote .npz.
_ENTRY = re.compile(r"[0-9a-f]{32}(\.raised)?\.(arrays|npz|part)")
_RUN = re.compile(r"[0-9a-f]{32}\.run")
_GATE = "pruning.lock"


def mark_as_used(entry: Path) -> None:
    with suppress(OSError):
        os.utime(entry)


@contextmanager
def kept_within(folder: Path, limit: float) -> Iterator[None]:
    """Prunes to `limit` bytes when the run has succeeded, unless another is using the folder: that one will.

    A run that was stopped drops nothing, so that it can be continued.
    """
    gate = FileLock(folder / _GATE)
    path = folder / f"{uuid.uuid4().hex}.run"
    running = FileLock(path)
    try:
        with gate:
            running.acquire()
    except (OSError, NotImplementedError):
        # A folder that cannot be locked may still be read from.
        yield
        return
    try:
        yield
    finally:
        running.release()
        path.unlink(missing_ok=True)
    with suppress(OSError), gate:
        if not any(_is_running(path) for path in folder.iterdir() if _RUN.fullmatch(path.name)):
            _prune(folder, limit)


def _is_running(path: Path) -> bool:
    """The system lifts the lock of a run that was killed."""
    try:
        with FileLock(path, timeout=0):
            pass
    except Timeout:
        return True
    path.unlink(missing_ok=True)
    return False


def _prune(folder: Path, limit: float) -> None:
    entries = [(path.stat(), path) for path in folder.iterdir() if _ENTRY.fullmatch(path.name)]
    size = 0
    newest_first = sorted(entries, key=lambda entry: -entry[0].st_mtime_ns)
    for facts, path in newest_first:
        # No run is under way, so a draft was left by one that was killed.
        is_draft = path.suffix == ".part"
        if not is_draft:
            size += facts.st_size
        if is_draft or size > limit:
            path.unlink(missing_ok=True)
