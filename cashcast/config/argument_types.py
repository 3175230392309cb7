"""What can be given in Python as data, as a model and as a policy."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Protocol, TypeAlias

import pandas as pd

from forecasting.base import Forecaster
from forecasting.panel import Panel
from optimization.policy import Policy


class _ArrowTable(Protocol):
    """A table of polars or Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source: TypeAlias = str | PathLike | pd.DataFrame | _ArrowTable
Data: TypeAlias = Source | Panel | None
ModelSpec: TypeAlias = str | Forecaster | Mapping[str, Any]
PolicySpec: TypeAlias = str | Policy | Mapping[str, Any]
