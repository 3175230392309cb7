"""One thread for linear algebra: workers do not fight over cores, and sums round alike everywhere."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager:
    return _controller(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _controller(_modules_loaded: int) -> ThreadpoolController:
    """Finding the libraries takes longer than many a forecast, and only an import can add one."""
    return ThreadpoolController()
