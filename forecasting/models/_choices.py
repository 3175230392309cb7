"""Refusing a misspelt choice, which would otherwise select some other branch in silence."""

from typing import Literal, get_args, get_origin, get_type_hints

from forecasting.errors import InputError, suggest


def check_choices(model: object) -> None:
    """Checks every field that is annotated as a `Literal`, or as a `Literal` or None."""
    for name, hint in get_type_hints(type(model)).items():
        options = (hint,) if get_origin(hint) is Literal else get_args(hint)
        choices = [choice for part in options if get_origin(part) is Literal for choice in get_args(part)]
        if not choices or name.endswith("_"):
            continue
        value = getattr(model, name)
        if value not in choices and not (value is None and type(None) in options):
            raise InputError(f"Unknown {name} '{value}'. {suggest(str(value), choices)}")
