"""Models and policies ranked over several fleets."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from forecasting.errors import DataWarning, InputError

_PAIR = ["model", "policy"]


def rank_over_fleets(summaries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """From each fleet's summary at one shortage rate. Every fleet counts the same, whatever its size."""
    rows = pd.concat(summaries, names=["fleet"]).query("~lower_bound").reset_index("fleet")
    if rows.duplicated(["fleet", *_PAIR]).any():
        twice = rows[rows.duplicated(["fleet", *_PAIR])].iloc[0]
        raise InputError(
            f"{twice['model']} with {twice['policy']} ran twice on {twice['fleet']}. Give one of them "
            "another name, or leave its result out."
        )
    table = rows.pivot(index=_PAIR, columns="fleet", values="cost")[list(summaries)]
    if (costs := table.dropna()).empty:
        raise InputError(
            "These results are of different fleets, and no model and policy ran on all. Run the same on each."
        )
    if len(costs) < len(table):
        lacking = ", ".join(" / ".join(pair) for pair in table.index.difference(costs.index))
        warnings.warn(
            f"Left out, since they did not run on every fleet: {lacking}.", DataWarning, stacklevel=3
        )
    relative = (costs / costs.min()).fillna(1)
    ranking = {
        "fleets": len(summaries),
        "relative_cost": np.exp(np.log(relative).mean(axis=1)),
        "win_rate": ((len(costs) - costs.rank()) / (len(costs) - 1)).mean(axis=1),
        "cheapest_on": (relative == 1).sum(axis=1),
        "in_best_set_on": rows.groupby(_PAIR)["in_best_set"].sum(),
    }
    table = pd.DataFrame(ranking, costs.index).join(relative.add_prefix("relative_cost on "))
    return table.sort_values("relative_cost", kind="stable").reset_index().rename_axis(columns=None)
