"""The built-in forecasters. Each public module holds one, and the module's name is the model's name."""

import importlib
import pkgutil

from forecasting.base import Forecaster


def model_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_"))


def model_class(name: str) -> type[Forecaster]:
    """The one forecaster that the module of this name defines."""
    module = importlib.import_module(f"{__name__}.{name}")
    (found,) = (member for member in vars(module).values() if _is_own_forecaster(member, module.__name__))
    return found


def _is_own_forecaster(member: object, module: str) -> bool:
    """Whether it is a forecaster's class that the module or a submodule defines, and not just imports."""
    if not (isinstance(member, type) and issubclass(member, Forecaster)):
        return False
    return member.__module__ == module or member.__module__.startswith(f"{module}.")
