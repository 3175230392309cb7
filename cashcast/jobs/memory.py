"""Whether a job's sample paths fit in the memory that this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from cashcast.config.job import Job
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS

# Drawing and sorting paths takes several copies of them. The built-in models peak at 48 to 83 bytes for each
# value. A fleet is forecast a few ATMs at a time, so it is one ATM's paths that must fit.
_BYTES_PER_VALUE = 64
_GIGABYTE = 10**9


def require_memory(job: Job) -> None:
    settings = job.settings
    if settings.cluster:
        # The paths are drawn on other machines.
        return
    periods = settings.gap + (settings.horizon or 1)
    if job.replay:
        periods *= PERIOD_DAYS[settings.freq or "D"]
    paths = settings.paths or 1
    needed = _BYTES_PER_VALUE * periods * paths
    room = memory_left()
    if needed > room:
        raise InputError(
            f"{paths:,} paths over {periods:,} periods need about {needed / _GIGABYTE:.2g} GB of memory, and "
            f"this process has {room / _GIGABYTE:.2g} GB left. Lower --paths or --horizon: the usual 1,000 "
            "paths are enough for most purposes."
        )


def memory_left(root: Path = Path("/")) -> float:
    """In bytes, under the machine's memory, a container's cap and `ulimit`. Infinite where unknown."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    pages = _text(root / "proc/self/statm").split() or ["0", "0"]
    mapped = page * int(pages[0])
    resident = page * int(pages[1])

    room = min([page * os.sysconf("SC_PHYS_PAGES"), *_cgroup_caps(root)]) - resident
    for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, resident)):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            room = min(room, limit - used)
    return max(room, 0)


def _cgroup_caps(root: Path) -> Iterator[int]:
    """Those of this process's control group and of the groups above it, in either version of Linux's."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            top = root / "sys/fs/cgroup"
            file = "memory.max"
        elif "memory" in controllers.split(","):
            top = root / "sys/fs/cgroup/memory"
            file = "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            cap = _text(top / folder / file).strip()
            if cap.isdigit():
                yield int(cap)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except (OSError, UnicodeDecodeError):
        return ""
