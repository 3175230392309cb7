"""The choices of model, policy and parameters that a search may try."""

import copy
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, is_dataclass, replace
from inspect import signature
from typing import Any

from pydantic import ValidationError

from cashcast.config.job import Job
from cashcast.config.loading import ConfigModel
from cashcast.config.specs import argument_from, build_forecasters, build_policies, describe
from cashcast.tuning.parameter_types import takes_fractions
from forecasting.base import Forecaster
from forecasting.errors import InputError, suggest
from optimization.daily.yardsticks import why_no_plan
from optimization.errors import ParameterError


class Range(ConfigModel):
    """The values from `low` to `high`. They are whole numbers if both ends are."""

    low: int | float
    high: int | float
    log: bool = False

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)


Search = dict[str, Range | list]
_MARGIN = {"margin": Range(low=0.0, high=0.8)}
# Searched where a config names nothing. Promises, such as a service level, are never tuned away.
_USUAL: dict[str, Mapping[str, Range | list]] = {
    "fleet": {"history_days": Range(low=182, high=1500)},
    "ets": {"arrangement": ["single", "weekday", "average"]},
    "lagged_ols": {"ridge": Range(low=0.1, high=1000.0, log=True), "by_month": [False, True], "l4": [0, 1]},
    "compound_poisson": {"overdispersed": [False, True], "window": Range(low=28, high=364, log=True)},
    "cluster_regression": {"detrend": [True, False], "random_effect": [True, False]},
    "calibrated": {
        "half_life": Range(low=28.0, high=728.0, log=True),
        "adaptation": Range(low=0.0, high=1.0),
    },
    "mean": _MARGIN,
    "schedule": _MARGIN,
    "fixed_cycle": _MARGIN | {"every": Range(low=1, high=14)},
}


@dataclass(frozen=True, eq=False)
class Entry:
    """A config's model or policy, and what may be changed in it."""

    built: Any
    search: Search

    @property
    def size(self) -> float:
        return math.prod(_count(values) for values in self.search.values())

    def with_params(self, params: Mapping[str, Any]) -> Any:
        values = {key: argument_from(value) for key, value in params.items()}
        if isinstance(self.built, Forecaster):
            return self.built.clone().set_params(**values) if values else self.built
        if is_dataclass(self.built):
            return replace(self.built, **values)  # type: ignore[type-var]
        own = {name: getattr(self.built, name) for name in signature(type(self.built)).parameters}
        arguments = copy.deepcopy(own) | values
        return type(self.built)(**arguments)


@dataclass(frozen=True, eq=False)
class Space:
    """`entries` are by kind, which is model or policy, and then by name."""

    entries: dict[str, dict[str, Entry]]

    @classmethod
    def of(cls, job: Job) -> "Space":
        """What the config asks to search. If it asks for nothing, the usual parameters of what it names."""
        given = {
            "model": _given_searches(job.settings.models or [], build_forecasters),
            "policy": _given_searches(job.settings.policies or [], build_policies),
        }
        nothing_is_given = not any(given.values())
        real_policies = {name: policy for name, policy in job.policies.items() if not why_no_plan(policy)}

        entries: dict[str, dict[str, Entry]] = {"model": {}, "policy": {}}
        for kind, by_name in (("model", job.models), ("policy", real_policies)):
            for name, built in by_name.items():
                if nothing_is_given:
                    search = _USUAL.get(describe(built)[kind], {})
                else:
                    search = given[kind].get(name, {})
                entries[kind][name] = _checked(name, built, search)

        all_entries = [*entries["model"].values(), *entries["policy"].values()]
        if not real_policies or not any(entry.search for entry in all_entries):
            raise InputError(
                "There is nothing to search. Give a model or a policy of the config a key such as "
                "search: {margin: {low: 0.0, high: 0.5}}, or search: {arrangement: [single, weekday]}."
            )
        return cls(entries)

    @property
    def size(self) -> float:
        """The number of different trials. It is infinite where a range has fractions."""
        models = sum(entry.size for entry in self.entries["model"].values())
        policies = sum(entry.size for entry in self.entries["policy"].values())
        return models * policies

    def suggest(self, trial: Any) -> dict[str, Any]:
        """The name of a `model` and a `policy`, and their `model_params` and `policy_params`."""
        choice: dict[str, Any] = {}
        for kind, entries in self.entries.items():
            name = trial.suggest_categorical(kind, list(entries))
            choice[kind] = name
            choice[f"{kind}_params"] = {
                key: _suggested(trial, f"{kind}/{name}/{key}", values)
                for key, values in entries[name].search.items()
            }
        return choice

    def built(self, choice: Mapping[str, Any], kind: str) -> Any:
        return self.entries[kind][choice[kind]].with_params(choice[f"{kind}_params"])

    def described(self) -> dict[str, Any]:
        return {
            kind: {name: describe(entry.search) for name, entry in own.items()}
            for kind, own in self.entries.items()
        }


def _given_searches(specs: Iterable[Any], build: Callable[[list], Mapping[str, Any]]) -> dict[str, Any]:
    """The key `search` of each of a config's models or policies that has one, by name."""
    searches = {}
    for spec in specs:
        if isinstance(spec, Mapping) and "search" in spec:
            # A spec with a grid stands for several names.
            for name in build([spec]):
                searches[name] = spec["search"]
    return searches


def _count(values: Range | list) -> float:
    if isinstance(values, list):
        return len(values)
    return values.high - values.low + 1 if values.is_whole else math.inf


def _suggested(trial: Any, name: str, values: Range | list) -> Any:
    if isinstance(values, list):
        # Optuna takes only plain values, so it chooses a position.
        return describe(values[trial.suggest_categorical(name, range(len(values)))])
    if values.is_whole:
        return trial.suggest_int(name, values.low, values.high, log=values.log)
    found = trial.suggest_float(name, values.low, values.high, log=values.log)
    return float(f"{found:.4g}")


def _checked(name: str, built: Any, given: Any) -> Entry:
    if not isinstance(given, Mapping):
        raise InputError(
            f"search of '{name}' must be a mapping, such as {{margin: {{low: 0.0, high: 0.5}}}}."
        )
    known = (
        built.get_params(deep=True) if isinstance(built, Forecaster) else signature(type(built)).parameters
    )
    entry = Entry(built, {})
    for key, values in given.items():
        if key not in known:
            raise InputError(
                f"Unknown parameter '{key}' in the search of '{name}'. {suggest(str(key), known)}"
            )
        values = _list_or_range(values, f"{key} of '{name}'")
        if isinstance(values, Range):
            # Nobody means just 0 and 1 by that range.
            is_unit_range = (values.low, values.high) == (0, 1)
            if is_unit_range or takes_fractions(built, key):
                values = Range(low=float(values.low), high=float(values.high), log=values.log)
        to_try = values if isinstance(values, list) else [values.low, values.high]
        for value in to_try:
            try:
                entry.with_params({key: describe(value)})
            except (InputError, ParameterError, TypeError) as error:
                raise InputError(
                    f"The search for {key} of '{name}' holds {value!r}, which is refused: {error}"
                ) from None
        entry.search[key] = values
    return entry


def _list_or_range(given: Any, subject: str) -> Range | list:
    if isinstance(given, list | tuple | range) and len(given):
        # A value that is listed twice is one choice.
        distinct = {json.dumps(describe(value)): value for value in given}
        return list(distinct.values())
    try:
        found = Range.model_validate(given)
    except ValidationError:
        found = None
    if found is None or found.low >= found.high or (found.log and found.low <= 0):
        raise InputError(
            f"The search for {subject} is {given!r}. Give a list of values, or "
            "{low: …, high: …} with low below high, and above zero for log: true."
        )
    return found
