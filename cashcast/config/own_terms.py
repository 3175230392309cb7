"""The terms that differ by ATM: its own attributes, and those of its type."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cashcast.config.loading import load_config
from cashcast.config.rates import per_period
from cashcast.config.settings import Settings
from cashcast.config.term_names import PER_ATM, TERM_NAMES
from forecasting.errors import InputError, suggest

_LISTS = ("no_service", "cassettes", "note_mix")
_TEXTS = (*_LISTS, "refill", "min_balance")
_WANTED = {
    "holding": "a rate such as 5.2%/year",
    "refill": "add or swap",
    "recycling": "yes or no",
    "min_balance": "an amount, or a share of capacity such as 20%",
    "cassettes": "the notes that each holds, such as 2500 2500",
    "note_mix": "a number for each denomination, such as 3 2 1",
}


def check_types(settings: Settings) -> None:
    for attribute, types in (settings.terms_by or {}).items():
        for label, terms in types.items():
            for name, value in terms.items():
                if name not in TERM_NAMES:
                    raise InputError(
                        f"Unknown term '{name}' for {attribute} {label}. {suggest(name, TERM_NAMES)}"
                    )
                if name in PER_ATM:
                    _own_value(name, f"{attribute} {label}", value, "W", lambda _: 0.0)


def written_terms(settings: Settings, attributes: pd.DataFrame) -> pd.DataFrame:
    """ATMs × terms, as given. An ATM's own value wins, and then that of the first attribute."""
    written = attributes[attributes.columns.intersection(TERM_NAMES)].astype(object)
    for attribute, types in (settings.terms_by or {}).items():
        labels = type_labels(attributes, attribute)
        if not labels.isin(list(types)).any():
            raise InputError(
                f"No ATM has a {attribute} of {' or '.join(types)}. They have: "
                f"{', '.join(labels.dropna().unique()[:10])}. Use those in terms_by."
            )
        for name in dict.fromkeys(name for terms in types.values() for name in terms):
            of_type = {label: _as_text(terms[name]) for label, terms in types.items() if name in terms}
            values = labels.map(of_type).astype(object)
            written[name] = written[name].where(written[name].notna(), values) if name in written else values
    return written


def type_labels(attributes: pd.DataFrame, attribute: str) -> pd.Series:
    columns = {_key(name): values for name, values in attributes.items()}
    if _key(attribute) not in columns:
        remedy = suggest(attribute, map(str, attributes)) if columns else "Give it in an --attributes file."
        raise InputError(f"terms_by has '{attribute}', which is no attribute. {remedy}")
    return columns[_key(attribute)].convert_dtypes().astype(object).map(str, na_action="ignore")


def _key(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def _as_text(value: Any) -> Any:
    return ",".join(map(str, value)) or "none" if isinstance(value, list | tuple) else value


def own_terms(written: pd.DataFrame, period: str, in_money: Callable[[Any], float]) -> dict[str, list]:
    """A column for each term: numbers, or text for lists and shares of capacity."""
    return {
        name: [
            _own_value(name, f"ATM {atm}", value, period, in_money) for atm, value in written[name].items()
        ]
        for name in written.columns.intersection(PER_ATM)
    }


def _own_value(name: str, whose: str, value: Any, period: str, in_money: Callable[[Any], float]) -> Any:
    if pd.isna(value := _as_text(value)) or value == "":
        return None if name in _TEXTS else np.nan
    # Their ranges are checked with the others', and a bundle of 0 is none.
    if isinstance(value, float | int) and name not in (*_TEXTS, "recycling"):
        return float(value)
    given = re.sub(r"[\s;|,]+", ",", str(value).strip()) if name in _LISTS else value
    if name == "no_service" and given.lower() == "none":
        return ""
    try:
        checked = getattr(load_config(Settings, **{name: given}), name)
    except InputError:
        wanted = _WANTED.get(name, "a number")
        raise InputError(f"The {name} of {whose} is {value!r}. Give {wanted}, or leave it empty.") from None
    if name in _TEXTS:
        return ",".join(map(str, checked)).lower() if name in _LISTS else str(checked)
    if name == "holding":
        return per_period(checked, "day" if period == "D" else "week")
    return float(in_money(checked[0] if name == "shortage" else checked))
