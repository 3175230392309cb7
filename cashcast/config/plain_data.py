"""Objects as the plain data that a config holds, and back.

| In a config | Stands for |
|---|---|
| `{import: path}` | A function, or an instance of a class |
| `{import: path, params: {…}}` | An instance with those arguments |
| `{import: path, call: false}` | The class itself |
| `{tuple: […]}` | A tuple, where a library takes no list |
| `{import: path, unsaved: […]}` | An instance that did not keep those arguments, and cannot be made again |
"""

import importlib
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.given import GivenForecasts
from optimization.policy import Policy
from optimization.registry import POLICIES

#: How a stored config names a model whose forecasts come from the file in `forecasts`.
FROM_FORECASTS = "from_forecasts"
_UFUNC_HOMES = ("numpy", "scipy.special")
_GIVE_IT_AGAIN = "give the model again in Python"


def import_object(path: str) -> Any:
    """The object at `module:name` or `module.name`. Modules in the working folder are found too."""
    module, _, name = path.rpartition(":" if ":" in path else ".")
    remedy = f"Define it at the top of a module of its own, or {_GIVE_IT_AGAIN}."
    if name.endswith("<lambda>"):
        raise InputError(f"A lambda ('{path}') cannot be saved in a config, as it has no name. {remedy}")
    if "<locals>" in name:
        raise InputError(f"'{path}' was defined inside a function, where a config cannot find it. {remedy}")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        if module == "__main__":
            raise InputError(
                f"'{name}' was defined in a script or a notebook, where a config cannot find it. {remedy}"
            ) from None
        raise InputError(
            f"Cannot import '{path}': {error}. Write module:Name, for a module that is installed or in the "
            "working folder."
        ) from None


def object_from(value: Any) -> Any:
    """The reverse of `describe`, for all but forecasters and policies."""
    if isinstance(value, list | tuple):
        return [object_from(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if list(value) == ["tuple"] and isinstance(value["tuple"], list):
        return tuple(object_from(value["tuple"]))
    if "import" not in value:
        return {key: object_from(item) for key, item in value.items()}
    path = value["import"]
    if "unsaved" in value:
        raise InputError(
            f"A config cannot hold a {path.rpartition(':')[2]}, which does not keep its arguments "
            f"({', '.join(value['unsaved'])}). Write them in the config as params, or {_GIVE_IT_AGAIN}."
        )
    found = import_object(path)
    if not isinstance(found, type) or not value.get("call", True):
        return found
    params = object_from(value.get("params") or {})
    try:
        return found(**params)
    except Exception as error:  # Each library refuses in its own way.
        raise InputError(f"Cannot create '{path}': {error}. Check its params.") from None


def describe(value: Any, keep_tuples: bool = False) -> Any:
    """Plain data from which the builders make an equal object, given that its class can be imported."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, pd.offsets.BaseOffset):
        return value.freqstr
    if isinstance(value, GivenForecasts):
        return {"model": FROM_FORECASTS, "params": {}}
    if isinstance(value, Mapping):
        return {describe(key): describe(item, keep_tuples) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        items = [describe(item, keep_tuples) for item in value]
        return {"tuple": items} if keep_tuples and isinstance(value, tuple) else items
    if isinstance(value, type):
        return {"import": _path_of(value), "call": False}
    if isinstance(value, np.ufunc) or inspect.isroutine(value):
        return {"import": _path_of(value)}
    return _describe_instance(value)


def name_of(cls: Any) -> str:
    """A built-in model's or policy's name, and any other class's import path."""
    path = _path_of(cls)
    if path.startswith("forecasting.models."):
        return cls.__module__.split(".")[2]
    return next((name for name, known in POLICIES.items() if known == path), path)


def _path_of(code: Any) -> str:
    name = getattr(code, "__qualname__", "") or code.__name__
    if isinstance(code, np.ufunc):
        # A ufunc need not know its module.
        for home in _UFUNC_HOMES:
            if getattr(sys.modules.get(home), name, None) is code:
                return f"{home}:{name}"
    module = getattr(code, "__module__", None) or "builtins"
    return f"{module}:{name}"


def _describe_instance(value: Any) -> dict[str, Any]:
    name = name_of(type(value))
    arguments, unsaved = _arguments_of(value)
    if isinstance(value, Forecaster):
        return {"model": name, "params": describe(arguments)}
    if isinstance(value, Policy):
        return {"policy": name, "params": describe(arguments)}
    # scikit-learn and sktime refuse a list in many places where they want a tuple.
    described = {"import": name, "params": describe(arguments, keep_tuples=True)}
    if unsaved:
        described["unsaved"] = unsaved
    return described


def _arguments_of(value: Any) -> tuple[dict[str, Any], list[str]]:
    """The constructor's arguments that the object has kept, and the names of the others."""
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return {}, ["data"]
    try:
        parameters = inspect.signature(type(value)).parameters
    except ValueError:
        return {}, ["all"]
    if "kwargs" in parameters and hasattr(value, "get_params"):
        # LightGBM, for one, keeps its extra arguments there.
        return value.get_params(deep=False), []
    arguments = {}
    unsaved = []
    elsewhere = _kept_elsewhere(value)
    for name, parameter in parameters.items():
        if hasattr(value, name):
            arguments[name] = getattr(value, name)
        elif name in elsewhere:
            arguments[name] = elsewhere[name]
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            unsaved.append(name)
    return arguments, unsaved


def _kept_elsewhere(value: Any) -> Mapping[str, Any]:
    """The arguments of those of Nixtla's classes that do not keep them under their own names."""
    library = type(value).__module__.partition(".")[0]
    name = type(value).__name__
    if (library, name) == ("statsforecast", "AutoRegressive"):
        # The lags that a list left out are held at zero in `fixed`.
        return {"lags": value.order[0]}
    if (library, name) == ("mlforecast", "LocalRobustScaler"):
        kind = getattr(value.scaler_factory(), "_scaler_type", None)
        return {"scale": kind.removeprefix("robust_")} if kind else {}
    # An MLForecast keeps most of its arguments in `ts`, and its automatic differences theirs in `scaler_`.
    for holder in ("ts", "scaler_"):
        if hasattr(value, holder):
            return getattr(getattr(value, holder), "__dict__", {})
    return {}
