"""Reading YAML into validated settings."""

import re
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from forecasting.errors import InputError, suggest


class ConfigModel(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, allow_inf_nan=False)


AnyConfig = TypeVar("AnyConfig", bound=ConfigModel)


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would silently override, and keeps `NO` and `007` as text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.YAMLError(f"'{key.value}' is given twice, on line {key.start_mark.line + 1}")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        tag = super().resolve(kind, value, implicit)
        is_word = tag.endswith(":bool") and value.lower() not in ("true", "false")
        is_code = tag.endswith(":int") and (":" in value or (value.startswith("0") and len(value) > 1))
        return "tag:yaml.org,2002:str" if is_word or is_code else tag


def read_yaml(path: Path | str) -> dict[str, Any]:
    try:
        content = yaml.load(Path(path).read_bytes(), _Loader)
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}. Check the path.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {error}. Correct it, and save it as UTF-8.") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} does not hold settings. Write one `key: value` on each line.")
    return {str(key).replace("-", "_"): value for key, value in (content or {}).items()}


def load_config(model: type[AnyConfig], path: Path | str | None = None, /, **flags: Any) -> AnyConfig:
    """The file's settings, overridden by the flags that are not None."""
    given = read_yaml(path) if path else {}
    given |= {name: value for name, value in flags.items() if value is not None}
    try:
        return model.model_validate(given)
    except ValidationError as error:
        # A union reports each of its branches. The first problem of each setting is enough.
        first_problems: dict[tuple, Any] = {}
        for problem in error.errors():
            first_problems.setdefault(problem["loc"][:1], problem)
        lines = [_explain(model, problem) for problem in first_problems.values()]
        raise InputError("\n".join(lines)) from None


def _locate(model: type[BaseModel], problem: Any) -> tuple[list[str], type[BaseModel]]:
    """The keys that lead to a problem, such as regular and fixed, and the innermost model on that way."""
    keys: list[str] = []
    for key in problem["loc"]:
        is_field = key in model.model_fields
        if keys and not is_field and problem["type"] != "extra_forbidden":
            # The rest names a position in a list, or a branch of a union.
            break
        keys.append(str(key))
        if is_field:
            model = _model_in(model.model_fields[key].annotation) or model
    return keys, model


def _model_in(annotation: Any) -> type[BaseModel] | None:
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind
    return None


def _explain(model: type[BaseModel], problem: Any) -> str:
    keys, model = _locate(model, problem)
    name = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return f"Unknown setting '{name}'. {suggest(keys[-1], model.model_fields)}"
    if problem["type"] == "missing":
        return f"The setting '{name}' is missing. Give it."
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    # A number is shown as one, though a flag gave it as text.
    shown = re.sub(r"^'(-?[\d.]+|nan|inf)'$", r"\1", repr(problem["input"]))
    return f"{name} is {shown:.80}. {message}." if name else f"{message}."
