"""The terms that differ by ATM: its own attributes, and those that `terms_by` gives to its type."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cashcast.config.declarations import SETTINGS
from cashcast.config.declarations.kinds import Unit
from cashcast.config.declarations.setting import Setting
from cashcast.config.loading import load_config
from cashcast.config.rates import PERIOD_NAMES, per_period
from cashcast.config.settings import Settings
from cashcast.config.term_names import PER_ATM, TERM_NAMES
from forecasting.errors import InputError, suggest
from forecasting.panel import Panel

# An ATM's own value stays text in these units, and becomes a number in the others.
_KEPT_AS_TEXT = (Unit.LIST, Unit.WORD, Unit.PART_OF_CAPACITY)


def attributes_of(panel: Panel) -> pd.DataFrame:
    return pd.DataFrame() if panel.attributes is None else panel.attributes


def check_types(settings: Settings) -> None:
    """Refuses unknown names and unreadable values in `terms_by`. It needs no data."""
    for attribute, types in (settings.terms_by or {}).items():
        for label, terms in types.items():
            whose = f"{attribute} {label}"
            for name, value in terms.items():
                if name not in TERM_NAMES:
                    raise InputError(f"Unknown term '{name}' for {whose}. {suggest(name, TERM_NAMES)}")
                if name in PER_ATM:
                    _own_value(SETTINGS[name], whose, value, freq="W", in_money=lambda _: 0.0)


def written_terms(settings: Settings, attributes: pd.DataFrame) -> pd.DataFrame:
    """ATMs × terms, as given. An ATM's own value wins, and then that of the first attribute in `terms_by`."""
    written = attributes[attributes.columns.intersection(TERM_NAMES)].astype(object)
    for attribute, types in (settings.terms_by or {}).items():
        labels = type_labels(attributes, attribute)
        if not labels.isin(list(types)).any():
            raise InputError(
                f"No ATM has a {attribute} of {' or '.join(types)}. They have: "
                f"{', '.join(labels.dropna().unique()[:10])}. Use those in terms_by."
            )
        names = dict.fromkeys(name for terms in types.values() for name in terms)
        for name in names:
            by_label = {label: _joined(terms[name]) for label, terms in types.items() if name in terms}
            of_type = labels.map(by_label).astype(object)
            if name in written:
                written[name] = written[name].where(written[name].notna(), of_type)
            else:
                written[name] = of_type
    return written


def type_labels(attributes: pd.DataFrame, attribute: str) -> pd.Series:
    """Each ATM's value of the attribute, as text."""
    columns = {_letters_and_digits(name): values for name, values in attributes.items()}
    column = columns.get(_letters_and_digits(attribute))
    if column is None:
        remedy = suggest(attribute, map(str, attributes)) if columns else "Give it in an --attributes file."
        raise InputError(f"terms_by has '{attribute}', which is no attribute. {remedy}")
    # The type 1 must not become "1.0" in a column that has gaps.
    return column.convert_dtypes().astype(object).map(str, na_action="ignore")


def _letters_and_digits(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def _joined(value: Any) -> Any:
    """A list as the text that a table's cell would hold."""
    if not isinstance(value, list | tuple):
        return value
    return ",".join(map(str, value)) or "none"


def own_terms(written: pd.DataFrame, freq: str, in_money: Callable[[Any], float]) -> dict[str, list]:
    """A column for each term: numbers, or text for lists, words and shares of capacity."""
    columns = {}
    for name in written.columns.intersection(PER_ATM):
        columns[name] = [
            _own_value(SETTINGS[name], f"ATM {atm}", value, freq, in_money)
            for atm, value in written[name].items()
        ]
    return columns


def _own_value(setting: Setting, whose: str, value: Any, freq: str, in_money: Callable[[Any], float]) -> Any:
    """One ATM's or one type's value, read as the setting's unit demands. An empty cell gives None or NaN."""
    unit = setting.kind.unit
    value = _joined(value)
    if pd.isna(value) or value == "":
        return None if unit in _KEPT_AS_TEXT else np.nan
    if unit is Unit.LIST:
        return _own_list(setting, whose, value)
    if unit in _KEPT_AS_TEXT:
        return str(_checked(setting, whose, value))
    if unit is Unit.YES_OR_NO:
        return float(_checked(setting, whose, value))
    if isinstance(value, float | int):
        # `Costs` and `Limits` check the range. It may be wider than the setting's: a bundle of 0 is none.
        return float(value)
    checked = _checked(setting, whose, value)
    if unit is Unit.RATE:
        return per_period(checked, PERIOD_NAMES[freq])
    if unit is Unit.MONEY:
        return float(in_money(checked))
    # The fleet may have several rates to try, and an ATM has one.
    return float(checked[0] if isinstance(checked, list) else checked)


def _own_list(setting: Setting, whose: str, value: Any) -> str:
    """With commas between its items. A cell may have spaces, semicolons or bars there."""
    with_commas = re.sub(r"[\s;|,]+", ",", str(value).strip())
    if setting.name == "no_service" and with_commas.lower() == "none":
        return ""
    items = _checked(setting, whose, with_commas, as_written=value)
    return ",".join(map(str, items)).lower()


def _checked(setting: Setting, whose: str, value: Any, as_written: Any = None) -> Any:
    """The value after the checks that the fleet's setting would get."""
    try:
        return getattr(load_config(Settings, **{setting.name: value}), setting.name)
    except InputError:
        shown = value if as_written is None else as_written
        raise InputError(
            f"The {setting.name} of {whose} is {shown!r}. Give {setting.kind.wanted}, or leave it empty."
        ) from None
