"""Whether a parameter takes fractions, so that a range such as 1 to 3 is not cut down to whole numbers."""

from inspect import signature
from numbers import Integral, Real
from typing import Any, get_args, get_type_hints


def takes_fractions(built: Any, key: str) -> bool:
    """`key` may name a parameter of an inner estimator, as `regressor__alpha` does."""
    path, _, name = key.rpartition("__")
    owner = built.get_params(deep=True)[path] if path else built
    declared = _declared_types(owner, name)
    if declared & {int, Integral}:
        # Where both are allowed, as in a forest's `max_features`, whole numbers have their own meaning.
        return False
    if declared & {float, Real}:
        return True
    parameter = signature(type(owner)).parameters.get(name)
    default = parameter.default if parameter else None
    return isinstance(default, float) or isinstance(getattr(owner, name, None), float)


def _declared_types(owner: Any, name: str) -> set[Any]:
    """From scikit-learn's table of constraints, or else from the constructor's annotation."""
    constraints = getattr(owner, "_parameter_constraints", {}).get(name)
    if isinstance(constraints, list):
        kinds = [getattr(constraint, "type", constraint) for constraint in constraints]
    else:
        try:
            hint = get_type_hints(type(owner).__init__).get(name)
        except (NameError, TypeError):
            hint = None
        kinds = [hint, *get_args(hint)]
    return {kind for kind in kinds if isinstance(kind, type)}
