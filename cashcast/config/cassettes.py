"""The notes that loads are made of, from the settings and the facts by ATM."""

from collections.abc import Sequence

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
        values = getattr(settings, name)
        if values is not None:
            _for_each_cassette(settings, name, values)


def _for_each_cassette(settings: Settings, name: str, values: Sequence[float]) -> np.ndarray:
    """The checked values of a setting, with a single one repeated for all cassettes."""
    if settings.denominations is None:
        raise InputError(f"{name} needs the values of the notes. Give them, as --denominations 20,50,100.")
    count = len(settings.denominations)
    one_may_do = name != "note_mix"
    if len(values) != count and not (one_may_do and len(values) == 1):
        wanted = "one for all, or one for each" if one_may_do else "one for each"
        raise InputError(f"{name} has {len(values)} values for {count} denominations. Give {wanted}.")
    if not any(values):
        raise InputError(f"{name} is 0 for every denomination. Raise one.")
    return np.resize(np.array(values, dtype=float), count)


def _by_denomination(settings: Settings, facts: pd.DataFrame, name: str, otherwise: float) -> np.ndarray:
    """ATMs × distinct denominations. Two cassettes of one denomination count as one."""
    denominations = settings.denominations or []
    # Distinct denominations × cassettes.
    holds = np.equal.outer(np.unique(denominations), denominations)
    own_texts = facts[name].fillna("") if name in facts else pd.Series([""] * len(facts))
    by_text = {}
    for text in own_texts.unique():
        values = [float(part) for part in text.split(",")] if text else getattr(settings, name)
        if values:
            by_text[text] = holds @ _for_each_cassette(settings, name, values)
        else:
            by_text[text] = np.full(len(holds), otherwise)
    return np.array([by_text[text] for text in own_texts])


def mix_facts(settings: Settings, panel: Panel, cutoff: pd.Timestamp) -> dict[str, np.ndarray]:
    """Each denomination's share of the cash that the data shows by the cutoff, if it does."""
    values = np.unique(settings.denominations or [])
    shares = learnt_shares(panel, values, cutoff) if len(values) else None
    return {} if shares is None else dict(zip(_share_columns(values), shares.T, strict=True))


def _share_columns(denominations: np.ndarray) -> list[str]:
    return [f"share_{value:g}" for value in denominations]


def cassettes_of(settings: Settings, facts: pd.DataFrame) -> tuple[Cassettes | None, np.ndarray | None]:
    """The fleet's cassettes, and which ATMs have no given mix of notes.

    Those ATMs get the mix that the data shows, or else equal numbers of each note.
    """
    if settings.denominations is None:
        return None, None
    denominations, first_cassettes = np.unique(settings.denominations, return_index=True)

    # The cash that is paid out in each denomination, in proportion.
    cash = _by_denomination(settings, facts, "note_mix", otherwise=np.nan) * denominations
    has_no_mix = np.isnan(cash[:, 0])
    learnt_columns = _share_columns(denominations)
    if set(learnt_columns) <= set(facts):
        cash[has_no_mix] = facts[learnt_columns].to_numpy()[has_no_mix]
    else:
        cash[has_no_mix] = denominations
    sizes = _by_denomination(settings, facts, "cassettes", otherwise=np.inf)
    cash[sizes == 0] = 0

    bundles = _for_each_cassette(settings, "note_bundle", settings.note_bundle or [1])[first_cassettes]
    is_too_small = (sizes < bundles) & (cash > 0)
    holds_nothing = ~cash.any(axis=1)
    if is_too_small.any() or holds_nothing.any():
        raise InputError(
            "A cassette is too small for one bundle of its notes. Raise cassettes, or lower note_bundle."
        )
    shares = cash / cash.sum(axis=1, keepdims=True)
    return Cassettes(denominations, bundles, sizes, shares), has_no_mix
