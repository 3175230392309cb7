"""The built-in forecasters. Each public module holds one, and the module's name is the model's name."""

import importlib
import pkgutil

from forecasting.base import Forecaster


def model_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_"))


def model_class(name: str) -> type[Forecaster]:
    module = importlib.import_module(f"{__name__}.{name}")
    (found,) = (
        member
        for member in vars(module).values()
        if isinstance(member, type)
        and issubclass(member, Forecaster)
        and f"{member.__module__}.".startswith(f"{module.__name__}.")
    )
    return found
