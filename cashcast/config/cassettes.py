"""The notes that loads are made of, from the settings and the facts by ATM."""

import numpy as np
import pandas as pd

from backtest.note_mix import learnt_shares
from cashcast.config.declarations import names_in
from cashcast.config.declarations.setting import HelpGroup
from cashcast.config.settings import Settings
from forecasting.errors import InputError
from forecasting.panel import Panel
from optimization.cassettes import Cassettes

#: The settings that have a value for each of the denominations.
NOTE_SETTINGS = tuple(name for name in names_in(HelpGroup.NOTES) if name != "denominations")


def check_notes(settings: Settings) -> None:
    for name in NOTE_SETTINGS:
        if (values := getattr(settings, name)) is not None:
            _for_each_cassette(settings, name, values)


def _for_each_cassette(settings: Settings, name: str, values: list[float]) -> np.ndarray:
    if settings.denominations is None:
        raise InputError(f"{name} needs the values of the notes. Give them, as --denominations 20,50,100.")
    count = len(settings.denominations)
    if len(values) != count and (len(values) != 1 or name == "note_mix"):
        either = "one for all, or " * (name != "note_mix")
        raise InputError(
            f"{name} has {len(values)} values for {count} denominations. Give {either}one for each."
        )
    if not any(values):
        raise InputError(f"{name} is 0 for every denomination. Raise one.")
    return np.resize(np.array(values, dtype=float), count)


def _by_denomination(settings: Settings, facts: pd.DataFrame, name: str, otherwise: float) -> np.ndarray:
    """ATMs × distinct denominations. Two cassettes of one denomination count as one."""
    kinds = np.equal.outer(np.unique(settings.denominations or []), settings.denominations or [])
    texts = facts.get(name, pd.Series([None] * len(facts))).fillna("")
    found = {}
    for text in texts.unique():
        values = [float(part) for part in text.split(",")] if text else getattr(settings, name)
        found[text] = (
            kinds @ _for_each_cassette(settings, name, values) if values else np.full(len(kinds), otherwise)
        )
    return np.array([found[text] for text in texts])


def mix_facts(settings: Settings, panel: Panel, cutoff: pd.Timestamp) -> dict[str, np.ndarray]:
    """Each denomination's share of the cash that the data shows by the cutoff, if it does."""
    values = np.unique(settings.denominations or [])
    shares = learnt_shares(panel, values, cutoff) if len(values) else None
    return {} if shares is None else dict(zip(_share_columns(values), shares.T, strict=True))


def _share_columns(denominations: np.ndarray) -> list[str]:
    return [f"share_{value:g}" for value in denominations]


def cassettes_of(settings: Settings, facts: pd.DataFrame) -> tuple[Cassettes | None, np.ndarray | None]:
    """Also which ATMs have no mix of their own. Without data on it, they get equal numbers of each note."""
    if settings.denominations is None:
        return None, None
    values, first = np.unique(settings.denominations, return_index=True)
    cash = _by_denomination(settings, facts, "note_mix", np.nan) * values
    unset = np.isnan(cash[:, 0])
    columns = _share_columns(values)
    cash[unset] = facts[columns].to_numpy()[unset] if set(columns) <= set(facts) else values
    sizes = _by_denomination(settings, facts, "cassettes", np.inf)
    cash *= sizes > 0
    bundles = _for_each_cassette(settings, "note_bundle", [*map(float, settings.note_bundle or [1])])[first]
    if ((sizes < bundles) & (cash > 0)).any() or not cash.any(axis=1).all():
        raise InputError(
            "A cassette is too small for one bundle of its notes. Raise cassettes, or lower note_bundle."
        )
    return Cassettes(values, bundles, sizes, cash / cash.sum(axis=1, keepdims=True)), unset
