"""How much cash to put in each ATM, and what that advice would have cost.

Everything public is offered here, as `__init__.pyi` lists it. Names are imported on first use, so that the
command line starts quickly.
"""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from cashcast._shadowing import refuse_shadowed_packages

refuse_shadowed_packages()

import forecasting  # noqa: E402, F401  It notes when it was imported.

_STUB = Path(__file__).with_suffix(".pyi").read_text("utf-8")
_HOME_OF = {name: module for module, name in re.findall(r"^from (\S+) import (\w+) as", _STUB, re.MULTILINE)}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("cashcast")
    if name == "plots":
        return import_module("cashcast.plots")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'cashcast' has no attribute '{name}'")
    return getattr(import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
