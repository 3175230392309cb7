"""Which of a result's models and policies a figure shows, and how each is named and drawn."""

import colorsys
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from cashcast.plots.canvas import drawable
from cashcast.results.tables import ResultTables
from forecasting.errors import InputError, suggest

# A built-in model keeps its colour from one result to the next.
_OWN_COLOURS = {
    "fleet": "#0b69c7",
    "seasonal_naive": "#7b8794",
    "ets": "#e08a00",
    "cluster_regression": "#12946b",
    "arima": "#c2569c",
    "lagged_ols": "#6f4bc4",
    "compound_poisson": "#8c5a2b",
    "boosted": "#7a9a01",
    "blend": "#1aa7b8",
}
_MARKERS = "osD^vPX<>*"
_LONGEST_NAME = 26


class Choice(NamedTuple):
    model: str
    policy: str
    shortage: float


def ranking(result: ResultTables, shortage: float | None = None) -> pd.DataFrame:
    """The summary at one shortage rate, cheapest first, with lower bounds last."""
    rates = result.config["shortage"]
    if shortage is not None and shortage not in rates:
        raise InputError(f"This run has no shortage rate {shortage}. Choose from {rates}, or use rescore.")
    rate = rates[0] if shortage is None else shortage
    rows = result.summary[result.summary["shortage"] == rate]
    return rows.sort_values(["lower_bound", "cost"], kind="stable")


def is_baseline(result: ResultTables, rows: pd.DataFrame) -> pd.Series:
    model, policy = result.baseline
    return (rows["model"] == model) & (rows["policy"] == policy)


def shortlist(result: ResultTables, shortage: float | None, most: int) -> pd.DataFrame:
    """The `most` cheapest rows of the ranking, with the baseline and the lowest bound."""
    rows = ranking(result, shortage)
    is_bound = rows["lower_bound"]
    # Real choices and bounds are counted apart, each from zero.
    place = rows.groupby("lower_bound").cumcount()
    is_leading = ~is_bound & (place < most)
    is_lowest_bound = is_bound & (place == 0)
    return rows[is_leading | is_lowest_bound | is_baseline(result, rows)]


def leading_models(result: ResultTables, most: int = 6) -> list[str]:
    """The models whose best policy cost least, with the baseline's."""
    cheapest = ranking(result)["model"].unique()[:most]
    baseline_model, _ = result.baseline
    return list(dict.fromkeys([*cheapest, baseline_model]))


def choose(
    result: ResultTables, model: str | None = None, policy: str | None = None, shortage: float | None = None
) -> Choice:
    """The cheapest choice that has what is given."""
    rows = ranking(result, shortage)
    for column, name in (("model", model), ("policy", policy)):
        if name is None:
            continue
        known = set(rows[column])
        if name not in known:
            raise InputError(f"This run has no {column} '{name}'. {suggest(str(name), known)}")
        rows = rows[rows[column] == name]
    cheapest = rows.iloc[0]
    return Choice(cheapest["model"], cheapest["policy"], cheapest["shortage"])


def decisions_of(result: ResultTables, choice: Choice) -> pd.DataFrame:
    table = result.decisions
    # Comparing text is slow, so each test looks only at the rows that passed the one before.
    rows = np.flatnonzero(table["shortage"].to_numpy() == choice.shortage)
    rows = rows[table["policy"].to_numpy()[rows] == choice.policy]
    rows = rows[table["model"].to_numpy()[rows] == choice.model]
    return table.iloc[rows]


def period(result: ResultTables) -> str:
    """What one row of the decisions covers."""
    return "week" if result.config["freq"] == "W" and not result.about["replay"] else "day"


def source(result: ResultTables, *facts: str) -> str:
    """A figure's subtitle. It names the data, since figures travel without the report."""
    return " · ".join([f"Data: {drawable(result.about['data'], 40)}", *filter(None, facts)])


def at_rate(shortage: float) -> str:
    return f"dissatisfaction rate {shortage:g}"


def share_shown(shown: int, total: int, what: str) -> str:
    """Words for a subtitle, such as '6 of 9 models'. They are empty if all are shown."""
    return f"{shown} of {total} {what}" if shown < total else ""


class Palette:
    """One colour for each model and one marker for each policy, the same in all of a result's figures."""

    def __init__(self, result: ResultTables) -> None:
        self._baseline = result.baseline
        self._bounds = result.about["bounds"]
        models = [spec["name"] for spec in result.config["models"]]
        policies = [spec["name"] for spec in result.config["policies"]]
        # The best models get the colours that are easiest to tell apart.
        others = [name for name in ranking(result)["model"].unique() if name not in _OWN_COLOURS]
        spare = [colour for name, colour in _OWN_COLOURS.items() if name not in models]
        spare += [_extra_colour(number) for number in range(len(others))]
        self.colours = _OWN_COLOURS | dict(zip(others, spare, strict=False))
        self.markers = {name: _MARKERS[number % len(_MARKERS)] for number, name in enumerate(policies)}
        self.models = _short_names(models)
        self.policies = _short_names(policies)

    def label(self, model: str, policy: str) -> str:
        return f"{self.models[model]} / {self.policies[policy]}{self.role(model, policy)}"

    def role(self, model: str, policy: str) -> str:
        if policy in self._bounds:
            return " (lower bound)"
        return " (baseline)" if (model, policy) == self._baseline else ""

    def model_keys(self, models: Iterable[str]) -> list[tuple[Artist, str]]:
        return [key(self.models[model], color=self.colours[model], linewidth=5) for model in models]


def key(label: str, **line: Any) -> tuple[Artist, str]:
    """An entry of a legend."""
    return Line2D([], [], **line), label


def _short_names(names: list[str]) -> dict[str, str]:
    """A name that had to be changed gets its number in the config, so that no two look the same."""
    short = {}
    for number, name in enumerate(names, 1):
        if drawable(name, _LONGEST_NAME) == name:
            short[name] = name
        else:
            short[name] = f"#{number} {drawable(name, _LONGEST_NAME - 4)}"
    return short


def _extra_colour(number: int) -> str:
    # Turning by the golden angle keeps any number of hues apart.
    hue = (0.5 + 0.382 * number) % 1
    lightness = 0.3 + 0.12 * (number % 3)
    red, green, blue = colorsys.hls_to_rgb(hue, lightness, 0.65)
    return f"#{round(255 * red):02x}{round(255 * green):02x}{round(255 * blue):02x}"
