"""Forecasters and policies from their names or descriptions, and back.

A spec is a name, an import path such as `my_models:Drift`, an object, or a mapping with the keys `model`
(or `policy`), `name`, `params`, `grid` and, for `tune`, `search`.
"""

import copy
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from cashcast.config.plain_data import FROM_FORECASTS, describe, import_object, name_of, object_from
from forecasting.base import Forecaster
from forecasting.errors import InputError, suggest
from forecasting.library import series_of_freq
from forecasting.models import model_class, model_names
from optimization.policy import Policy
from optimization.registry import POLICIES

__all__ = [
    "FROM_FORECASTS",
    "argument_from",
    "build_forecaster",
    "build_forecasters",
    "build_policies",
    "describe",
    "import_object",
]

_CALIBRATED = "calibrated_"
_STACKED = "stacked_"
# An object of one of these libraries is wrapped in the built-in model of that name.
_ADAPTED = ("mlforecast", "sktime", "statsforecast")


def build_forecaster(spec: Any) -> Forecaster:
    first, *others = build_forecasters([spec]).values()
    if others:
        raise InputError(
            f"One model is needed here, and {len(others) + 1} were given. Choose one, without a grid."
        )
    return first


def build_forecasters(specs: Iterable[Any]) -> dict[str, Forecaster]:
    """By name, with a grid expanded to one forecaster for each combination."""
    return _build_all(specs, "model", _make_forecaster, Forecaster)


def build_policies(specs: Iterable[Any]) -> dict[str, Policy]:
    return _build_all(specs, "policy", _make_policy, Policy)


def _build_all(
    specs: Iterable[Any], kind: str, make: Callable[[str, dict], Any], base: Any
) -> dict[str, Any]:
    built: dict[str, Any] = {}
    for spec in specs:
        mapping = spec if isinstance(spec, Mapping) else {kind: spec}
        for name, made in _variants(mapping, kind, make):
            if not isinstance(made, base):
                parents = "Forecaster" if kind == "model" else "LoadPolicy or DailyPolicy"
                raise InputError(
                    f"'{name}' is not a {kind}. Give a name, or an instance of cashcast's {parents}."
                )
            if name in built:
                raise InputError(f"Two {kind} entries are called '{name}'. Give one of them a `name`.")
            built[name] = made
    return built


def _variants(spec: Mapping, kind: str, make: Callable[[str, dict], Any]) -> Iterable[tuple[str, Any]]:
    """The names and objects that one spec stands for: several if it has a grid, or holds several models."""
    keys = (kind, "name", "params", "grid", "search")
    unknown = [str(key) for key in spec if key not in keys]
    if unknown:
        raise InputError(f"Unknown key '{unknown[0]}' in a {kind}. {suggest(unknown[0], keys)}")
    target = spec.get(kind, spec.get("name"))
    params = spec.get("params") or {}
    grid = spec.get("grid") or {}
    if not isinstance(params, Mapping) or not isinstance(grid, Mapping):
        raise InputError(f"params and grid of '{target}' must be mappings, such as {{margin: 0.2}}.")
    if any(not isinstance(values, list | tuple) or not values for values in grid.values()):
        raise InputError(
            f"The grid of '{target}' needs a list of values for each parameter. Use params for one."
        )
    if not isinstance(target, str):
        if params or grid:
            raise InputError(f"params and grid go with a {kind}'s name. Set an object's in its constructor.")
        if kind == "model" and _library_of(target):
            yield from _adapted(target, spec.get("name"))
        else:
            yield str(spec.get("name") or _label(target)), target
        return
    for values in itertools.product(*grid.values()):
        chosen = dict(zip(grid, values, strict=True))
        yield f"{spec.get('name') or target}{_bracketed(chosen)}", make(target, {**params, **chosen})


def _adapted(target: Any, name: str | None) -> Iterable[tuple[str, Forecaster]]:
    """Another library's object in its adapter. One with several models gives a forecaster for each."""
    library = str(_library_of(target))
    adapter: Any = model_class(library)
    if library == "statsforecast" and hasattr(target, "cross_validation"):
        series = series_of_freq(target.freq, "StatsForecast")
        members = {getattr(one, "alias", repr(one)): adapter(one, series) for one in target.models}
    elif library == "mlforecast" and len(getattr(target, "models", ())) > 1:
        members = {alias: adapter(_with_only(target, alias)) for alias in target.models}
    else:
        members = {type(target).__name__: adapter(target)}
    if not members:
        raise InputError(f"The {type(target).__name__} holds no models. Give it one or more.")
    for alias, member in members.items():
        if not name:
            yield str(alias), member
        elif len(members) == 1:
            yield str(name), member
        else:
            yield f"{name}[{alias}]", member


def _with_only(ml_forecast: Any, alias: str) -> Any:
    single = copy.copy(ml_forecast)
    single.models = {alias: ml_forecast.models[alias]}
    return single


def _library_of(value: object) -> str | None:
    homes = (cls.__module__.partition(".")[0] for cls in type(value).__mro__)
    return next((home for home in homes if home in _ADAPTED), None)


def _bracketed(params: Mapping[str, Any]) -> str:
    return f"[{', '.join(f'{key}={value}' for key, value in params.items())}]" if params else ""


def _label(made: Any) -> str:
    """An object's name, with the parameters that differ from the defaults."""
    if not isinstance(made, Forecaster | Policy):
        return repr(made)
    changed = {}
    for name, parameter in inspect.signature(type(made)).parameters.items():
        value = getattr(made, name)
        if describe(value) != describe(parameter.default):
            changed[name] = _short(value)
    _, _, class_name = name_of(type(made)).rpartition(":")
    return class_name + _bracketed(changed)


def _short(value: Any) -> Any:
    if isinstance(value, Forecaster):
        return _label(value)
    return type(value).__name__ if _library_of(value) in ("mlforecast", "sktime") else describe(value)


def _make_forecaster(name: str, params: dict) -> Any:
    if name in model_names():
        return _construct(model_class(name), name, params)
    if name.startswith(_STACKED) and "+" in name:
        members = name.removeprefix(_STACKED).split("+")
        return _construct(model_class("stacked"), name, {"models": members, **params})
    if name.startswith(_CALIBRATED) and ":" not in name:
        inner = _make_forecaster(name.removeprefix(_CALIBRATED), params)
        return _construct(model_class("calibrated"), name, {"model": inner})
    if ":" not in name and "." not in name:
        raise InputError(f"Unknown model '{name}'. {suggest(name, model_names())} Or give an import path.")
    return _construct(import_object(name), name, params)


def _make_policy(name: str, params: dict) -> Any:
    if name not in POLICIES and ":" not in name and "." not in name:
        raise InputError(f"Unknown policy '{name}'. {suggest(name, POLICIES)} Or give an import path.")
    return _construct(import_object(POLICIES.get(name, name)), name, params)


def _construct(cls: Any, name: str, params: Mapping[str, Any]) -> Any:
    """An instance, once each parameter is checked against the type that the class declares for it."""
    if not isinstance(cls, type) or not issubclass(cls, Forecaster | Policy):
        raise InputError(
            f"'{name}' is not a model or a policy. Subclass Forecaster, LoadPolicy or DailyPolicy."
        )
    accepted = inspect.signature(cls).parameters
    try:
        hints = get_type_hints(cls) | get_type_hints(cls.__init__)
    except NameError:
        hints = {}
    checked = {}
    for key, value in params.items():
        if key not in accepted:
            raise InputError(f"Unknown parameter '{key}' of '{name}'. {suggest(str(key), accepted)}")
        hint = hints.get(key, Any)
        try:
            adapter = TypeAdapter(hint, config=ConfigDict(arbitrary_types_allowed=True))
            argument = argument_from(value, holds_forecasters="Forecaster" in str(hint))
            checked[key] = adapter.validate_python(argument)
        except ValidationError as error:
            raise InputError(f"{key} of '{name}' is {value!r:.80}. {error.errors()[0]['msg']}.") from None
    try:
        return cls(**checked)
    except TypeError as error:
        raise InputError(f"Cannot create '{name}': {error}. Check its params and its methods.") from None


def argument_from(value: Any, holds_forecasters: bool = False) -> Any:
    """The argument that a config's value stands for. See `object_from`."""
    if not holds_forecasters or value is None:
        return object_from(value)
    if isinstance(value, list | tuple):
        return [argument_from(item, holds_forecasters) for item in value]
    return build_forecaster(value)
