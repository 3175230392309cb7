"""Refusing a misspelt choice, which would otherwise select some other branch in silence."""

from typing import Literal, get_args, get_origin, get_type_hints

from forecasting.errors import InputError, suggest


def check_choices(model: object) -> None:
    """Checks every field that is annotated as a `Literal`, or as a `Literal` or None."""
    for name, hint in get_type_hints(type(model)).items():
        options = (hint,) if get_origin(hint) is Literal else get_args(hint)
        literals = [option for option in options if get_origin(option) is Literal]
        is_fitted_attribute = name.endswith("_")
        if not literals or is_fitted_attribute:
            continue
        value = getattr(model, name)
        if value is None and type(None) in options:
            continue
        choices = [choice for literal in literals for choice in get_args(literal)]
        if value not in choices:
            raise InputError(f"Unknown {name} '{value}'. {suggest(str(value), choices)}")
