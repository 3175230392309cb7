"""The five tables of Nakamura, Nakagawa and Sandoh (1997, 1998), recomputed from their stated parameters."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import stats

from optimization.cashboxes.cost import BoxChoice, BoxTerms, best_boxes

_LOST_COSTS = (0.001, 0.002, 0.003, 0.004, 0.005)
_RISKS = (0.20, 0.10, 0.05)
_TERMS_1997 = {"initial": 1500, "box": 1500, "swap_cost": 1, "foreign_share": 0.4, "give_up": 0.6}
_TERMS_1998 = {"initial": 20, "box": 20, "swap_cost": 0.01, "foreign_share": 0.4, "give_up": 0.6}
_FIRST_CELL_1998 = BoxTerms(**_TERMS_1998, idle_cost=0.000068, lost_cost=0.001)
_DEMAND_1997 = stats.expon(scale=3000)

# As printed: for each c1, n* and C(n*) at the five values of c2. Text keeps the number of decimals.
_TABLE_1997 = {
    0.00008: "0 -0.0355, 2 -0.3288, 4 -1.3143, 5 -2.4027, 6 -3.5254",
    0.0001: "0 -0.0355, 2 -0.2688, 4 -1.1943, 5 -2.252, 5 -3.3571",
}
_TABLE_I = {
    0.000068: "0 -0.00325, 1 -0.00753, 2 -0.01456, 2 -0.02205, 3 -0.02983",
    0.000164: "0 -0.00325, 0 -0.00650, 1 -0.01194, 1 -0.01828, 2 -0.02572",
}
_TABLE_III = {
    0.000068: "0 0.16163, 3 -0.00666, 3 -0.01637, 3 -0.02608, 4 -0.03580",
    0.000164: "0 0.16163, 3 -0.00090, 3 -0.01061, 3 -0.02033, 3 -0.03004",
}
# As printed: for each mean, n̄ at the three values of ε.
_TABLE_II = {25.0: (2, 2, 3), 30.0: (2, 3, 4)}
_TABLE_IV = {25.0: (2, 2, 2), 30.0: (2, 2, 3)}


@dataclass(frozen=True, eq=False)
class PrintedTable:
    """A printed table beside its recomputation. The column `agrees` compares them cell by cell."""

    title: str
    cells: pd.DataFrame
    remark: str = ""

    @property
    def verdict(self) -> str:
        agreeing = int(self.cells["agrees"].sum())
        count = len(self.cells)
        if agreeing == count:
            return f"Matches in all {count} cases. {self.remark}".strip()
        return f"DOES NOT FOLLOW from its stated parameters: {agreeing} of {count} cases agree. {self.remark}"


def nakamura_tables() -> dict[str, PrintedTable]:
    """The five tables, by the name of the file that each is written to."""
    # Table I does not follow from its stated mean of 25, but it does from these.
    with_unrounded_c1 = dict(zip((0.025 / 365, 0.06 / 365), _TABLE_I.values(), strict=True))
    other_mean = _optima(stats.expon(scale=20.5), _TERMS_1998, with_unrounded_c1)
    same_boxes = (other_mean["boxes"] == other_mean["printed_boxes"]).sum()
    gap = (other_mean["cost"] - other_mean["printed_cost"]).abs().max()

    normal = stats.norm(25, 20)
    # With no boxes the cost is c2 times a constant, and more boxes are chosen only if they cost less.
    ceiling = best_boxes(normal, _FIRST_CELL_1998).curve.loc[0, "cost"]
    return {
        "1997_table1": PrintedTable(
            "1997, Table 1: exponential demand with mean 3000",
            _optima(_DEMAND_1997, _TERMS_1997, _TABLE_1997),
            "λ is printed as 0.000333 and taken as 1/3000. One cost is printed cut to three decimals.",
        ),
        "1998_table1": PrintedTable(
            "1998, Table I: exponential demand with mean 25",
            _optima(stats.expon(scale=25), _TERMS_1998, _TABLE_I),
            f"A mean of 20.5, with c1 = 0.025/365 and 0.06/365, gives {same_boxes} of its {len(other_mean)} "
            f"numbers of boxes and every cost within {gap:.5f}.",
        ),
        "1998_table2": PrintedTable(
            "1998, Table II: the service bound, exponential demand",
            _bounds({mean: stats.expon(scale=mean) for mean in _TABLE_II}, _TABLE_II),
        ),
        "1998_table3": PrintedTable(
            "1998, Table III: normal demand with mean 25 and sd 20",
            _optima(normal, _TERMS_1998, _TABLE_III),
            f"Equation (5) gives C(0) = {ceiling:.5f} where 0.16163 is printed, and no optimum exceeds C(0).",
        ),
        "1998_table4": PrintedTable(
            "1998, Table IV: the service bound, normal demand with sd 20",
            _bounds({mean: stats.norm(mean, 20) for mean in _TABLE_IV}, _TABLE_IV),
            'The text\'s "μ = 250" is taken as 25.0, as in the table.',
        ),
    }


def figure_1() -> BoxChoice:
    """The case whose cost parts the 1997 paper plots."""
    return best_boxes(_DEMAND_1997, BoxTerms(**_TERMS_1997, idle_cost=0.00008, lost_cost=0.003))


def _optima(demand: Any, terms: dict[str, Any], printed: dict[float, str]) -> pd.DataFrame:
    """n* and C(n*) by equation (5) of 1998, beside each printed cell. Costs must agree to the last digit."""
    rows = []
    for idle_cost, column in printed.items():
        for lost_cost, cell in zip(_LOST_COSTS, column.split(", "), strict=True):
            boxes, cost = cell.split()
            best = best_boxes(demand, BoxTerms(**terms, idle_cost=idle_cost, lost_cost=lost_cost))
            decimals = len(cost.partition(".")[2])
            last_digit = 10.0**-decimals
            rows.append(
                {
                    "idle_cost": idle_cost,
                    "lost_cost": lost_cost,
                    "printed_boxes": int(boxes),
                    "boxes": best.boxes,
                    "printed_cost": float(cost),
                    "cost": best.cost,
                    "agrees": best.boxes == int(boxes) and abs(best.cost - float(cost)) < last_digit,
                }
            )
    return pd.DataFrame(rows)


def _bounds(demands: dict[float, Any], printed: dict[float, tuple[int, int, int]]) -> pd.DataFrame:
    """n̄ by equation (19) of 1998, beside each printed cell."""
    rows = []
    for mean, column in printed.items():
        for risk, printed_boxes in zip(_RISKS, column, strict=True):
            # The bound depends on the sizes alone, so any cell's prices will do.
            boxes = best_boxes(demands[mean], _FIRST_CELL_1998, risk).service_boxes
            rows.append({"mean": mean, "max_risk": risk, "printed_boxes": printed_boxes, "boxes": boxes})
    cells = pd.DataFrame(rows)
    return cells.assign(agrees=cells["boxes"] == cells["printed_boxes"])
