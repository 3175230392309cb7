"""Tables 1 to 3 of Ekinci, Serban and Duman (2019), from any decisions table."""

import pandas as pd

from backtest.savings import cost_by_date, saving


def cost_table(decisions: pd.DataFrame, policy: str, period: str = "week") -> pd.DataFrame:
    """Tables 1 and 2: each ATM's realized cost in each period of the horizon, summed over the origins."""
    rows = decisions[decisions["policy"] == policy]
    # An origin's periods stand in order.
    ahead = rows.groupby(["model", "shortage", "atm", "cutoff"], sort=False).cumcount() + 1
    cells = rows.groupby(["model", "shortage", "atm", ahead], sort=False)["cost"].sum(min_count=1)
    table = cells.unstack().reindex(cells.index.droplevel(-1).unique()).add_prefix(f"{period}_")
    return table.assign(total=table.sum(axis=1)).reset_index()


def improvement_table(decisions: pd.DataFrame, robust: str, upper_bound: str, block: int) -> pd.DataFrame:
    """Table 3, with a 95% interval around each improvement."""
    costs = cost_by_date(decisions[decisions["policy"].isin([robust, upper_bound])])
    rows = []
    for model in decisions["model"].unique():
        for shortage in decisions["shortage"].unique():
            first = costs[model, robust, shortage]
            second = costs[model, upper_bound, shortage]
            rows.append((model, shortage, first.sum(), second.sum(), *saving(first, second, block)))
    totals = ["model", "shortage", "scenario_1", "scenario_2"]
    return pd.DataFrame(rows, columns=[*totals, "improvement_percent", "improvement_low", "improvement_high"])
