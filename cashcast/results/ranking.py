"""Models and policies ranked over several fleets."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from forecasting.errors import DataWarning, InputError

_PAIR = ["model", "policy"]


def rank_over_fleets(summaries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """From each fleet's summary at one shortage rate. Every fleet counts the same, whatever its size.

    `relative_cost` is the geometric mean of a choice's cost over the cheapest on each fleet. `win_rate` is
    the share of the other choices that it beats, with a tie as half a win.
    """
    rows = pd.concat(summaries, names=["fleet"]).query("~lower_bound").reset_index("fleet")
    costs = _costs_on_every_fleet(rows, fleets=list(summaries))
    # Where the cheapest choice cost nothing, it has 0 / 0.
    relative = (costs / costs.min()).fillna(1)
    rivals = len(costs) - 1
    wins = len(costs) - costs.rank()
    columns = {
        "fleets": len(summaries),
        "relative_cost": np.exp(np.log(relative).mean(axis=1)),
        "win_rate": (wins / rivals).mean(axis=1),
        "cheapest_on": (relative == 1).sum(axis=1),
        "in_best_set_on": rows.groupby(_PAIR)["in_best_set"].sum(),
    }
    table = pd.DataFrame(columns, index=costs.index).join(relative.add_prefix("relative_cost on "))
    return table.sort_values("relative_cost", kind="stable").reset_index().rename_axis(columns=None)


def _costs_on_every_fleet(rows: pd.DataFrame, fleets: list[str]) -> pd.DataFrame:
    """Choices × fleets, without the choices that some fleet lacks."""
    repeats = rows[rows.duplicated(["fleet", *_PAIR])]
    if not repeats.empty:
        twice = repeats.iloc[0]
        raise InputError(
            f"{twice['model']} with {twice['policy']} ran twice on {twice['fleet']}. Give one of them "
            "another name, or leave its result out."
        )
    costs = rows.pivot(index=_PAIR, columns="fleet", values="cost")[fleets]
    complete = costs.dropna()
    if complete.empty:
        raise InputError(
            "These results are of different fleets, and no model and policy ran on all. Run the same on each."
        )
    if len(complete) < len(costs):
        lacking = ", ".join(" / ".join(pair) for pair in costs.index.difference(complete.index))
        warnings.warn(
            f"Left out, since they did not run on every fleet: {lacking}.", DataWarning, stacklevel=4
        )
    return complete
