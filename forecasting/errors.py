"""What the user is told when data or settings cannot be used as they are."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Some of the data was dropped, changed or left unused."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The sentence that follows 'Unknown ...': the nearest known word, if any, and all of them."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word, choices, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(choices)}." if choices else "None is accepted here."
