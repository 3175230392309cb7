"""Workers on a Dask cluster."""

import ctypes
import os
import pickle
import platform
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from backtest.runner.cache import code_key
from forecasting.errors import InputError

_CONNECT_SECONDS = 10
# The numbers of glibc's options, and their values.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_KEPT_BYTES = 256 << 20
_LARGEST_REUSED = 32 << 20
_GLIBC_MMAP_BYTES = 128 << 10


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--cluster needs Dask. Install cashcast with its dask extra: pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
            same = set(client.run(code_key).values()) == {code_key()}
        except TimeoutError:
            raise InputError(
                f"The Dask cluster at {address} has no workers. Start one: dask worker {address}"
            ) from None
        except Exception:
            same = False
        if not same:
            raise InputError(
                "The cluster's workers do not have this version of cashcast and its libraries, so results "
                "would differ. Install the same versions on every worker."
            )
        with _losses_explained(client, address):
            client.run(_keep_freed_memory, True)
            try:
                yield client
            finally:
                if client.status == "running":
                    with suppress(OSError):
                        client.run(_keep_freed_memory, False, on_error="ignore")


def _keep_freed_memory(keep: bool) -> None:
    """Dask has glibc return every freed array to the system, which doubles the time of our tasks."""
    limit = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    library, _ = platform.libc_ver()
    if limit.isdigit() and library == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_TRIM_THRESHOLD, _KEPT_BYTES if keep else int(limit))
        set_option(_MMAP_THRESHOLD, _LARGEST_REUSED if keep else _GLIBC_MMAP_BYTES)


@contextmanager
def _losses_explained(client: Any, address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) or (client.status == "running" and not _is_from_dask(error)):
            raise
        raise InputError(
            f"The Dask cluster at {address} was lost, or its workers keep dying "
            f"({type(error).__name__}). Restart it and run the command again: "
            "the cache keeps the finished work."
        ) from None


@contextmanager
def sending_data() -> Iterator[None]:
    """Dask would have the data loaded on the workers, but they need not see the user's files."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _is_from_dask(error: Exception) -> bool:
    return isinstance(error, CancelledError) or type(error).__module__.startswith("distributed")


def require_importable(client: Any, models: Sequence[object]) -> None:
    import cloudpickle

    def problem(pickled: bytes) -> str:
        try:
            pickle.loads(pickled)
        except Exception as error:
            return str(error)
        return ""

    for found in filter(None, client.run(problem, cloudpickle.dumps(list(models))).values()):
        raise InputError(
            f"The cluster's workers cannot load a model or a policy ({found}). "
            "Install its code on every worker, or use --jobs."
        )
