"""What someone should know before acting on a verdict."""

import numpy as np
import pandas as pd

from cashcast.config.declarations.kinds import Unit
from cashcast.config.declarations.setting import Setting
from cashcast.config.terms import COST_SETTINGS
from cashcast.results.contests import Contest, contests
from cashcast.results.tables import ResultTables, terms_in
from cashcast.results.verdict import name_of

# Coverage this far below the nominal level makes the loads riskier than they claim to be.
_COVERAGE_SLACK = 0.05
_MANY_FALLBACKS = 0.05


def cautions(result: ResultTables) -> list[str]:
    if result.summary["lower_bound"].all():
        return []
    return [
        *_of_free_costs(result),
        *_of_stockouts(result),
        *_of_other_rates(result),
        *_of_the_forecasts(result),
        *_of_the_records(result),
    ]


def _of_free_costs(result: ResultTables) -> list[str]:
    """A winner may have won by using more of something that this run gives away."""
    terms = terms_in(result)
    costs = terms.by_shortage()[result.config["shortage"][0]]
    # Free visits are the most common oversight, so their caution comes first.
    fields = sorted(COST_SETTINGS, key=lambda field: field != "visit")
    # The baseline comes last among the contests, and matters most here.
    rivals = contests(result)[::-1]
    notes = []
    for field in fields:
        setting = COST_SETTINGS[field]
        rates = np.broadcast_to(getattr(costs, field), len(terms.atms))
        is_free = pd.Series(rates == 0, terms.atms)
        if setting.paid_for is None or not is_free.any():
            continue
        for contest in rivals:
            note = _leaning_on(contest, setting, is_free)
            if note:
                notes.append(f"{note} Give {setting.flag}, and run the backtest again.")
                break
    return notes


def _leaning_on(contest: Contest, cost: Setting, is_free: pd.Series) -> str:
    """Empty unless the winner uses more than the loser of what this cost pays for, where that is free."""
    assert cost.paid_for is not None
    column, noun = cost.paid_for
    winner_row, loser_row = contest.rows()
    if column == "unmet":
        by_atm = zip(contest.by_atm("demand"), contest.by_atm("fill_rate"), strict=True)
        used = tuple(demand * (1 - fill_rate) for demand, fill_rate in by_atm)
    elif column in winner_row:
        used = contest.by_atm(column)
    else:
        return ""
    winner_use, loser_use = (amounts[is_free[amounts.index]].sum() for amounts in used)
    if winner_use <= loser_use:
        return ""
    winner = name_of(contest.result, contest.winner)
    loser = name_of(contest.result, contest.loser)
    where = "" if is_free.all() else f" at {is_free.sum():,} of the ATMs"
    note = (
        f"The cost of {noun} is zero{where}, and {winner} leans on that: it has {winner_use:,.0f} against "
        f"{loser_use:,.0f} for {loser}."
    )
    if cost.kind.unit is Unit.MONEY:
        break_even = (loser_row["cost"] - winner_row["cost"]) / (winner_use - loser_use)
        note += f" At {_money(break_even)} each, the saving would be gone."
    return note


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else f"{amount:.3g}"


def _of_stockouts(result: ResultTables) -> list[str]:
    rows = result.summary[result.summary["shortage"] == result.best["shortage"]]
    baseline = rows.set_index(["model", "policy"]).loc[result.baseline]
    if baseline["lower_bound"] or result.best["stockouts"] <= baseline["stockouts"]:
        return []
    return [
        "The cheapest choice has more stock-outs than the baseline. They are in its cost. If a stock-out "
        "costs you more than this run assumes, raise --penalty or --shortage."
    ]


def _of_other_rates(result: ResultTables) -> list[str]:
    candidates = result.summary[~result.summary["lower_bound"]]
    winners = candidates.loc[candidates.groupby("shortage")["cost"].idxmin()]
    notes = []
    for pair, rates in winners.groupby(["model", "policy"])["shortage"]:
        if pair != (result.best["model"], result.best["policy"]):
            listed = ", ".join(f"{rate:g}" for rate in rates)
            notes.append(
                f"At a dissatisfaction rate of {listed}, {name_of(result, pair)} cost least instead."
            )
    return notes


def _of_the_forecasts(result: ResultTables) -> list[str]:
    best = result.best
    level = result.config["level"]
    notes = []
    if best["coverage"] < level / 100 - _COVERAGE_SLACK:
        notes.append(
            f"The {level:g}% intervals of {best['model']} held only {best['coverage']:.1%} of the outcomes, "
            "so it understates its risks."
        )
    share = best["fallbacks"] / (best["scored"] + best["unscored"])
    if share > _MANY_FALLBACKS:
        notes.append(f"{share:.0%} of the forecasts of {best['model']} came from a simple fallback model.")
    return notes


def _of_the_records(result: ResultTables) -> list[str]:
    notes = []
    empty = result.about.get("ran_empty")
    if empty:
        notes.append(
            f"The records have {empty:,} ATM-days on which the ATM ran empty, so the true demand is "
            "unknown. Every policy faces what was withdrawn then, and has a stock-out unless it holds more "
            "than the ATM did."
        )
    mismatches = result.details.get("mismatches")
    if mismatches is not None:
        notes.append(
            f"The recorded balance, loads and withdrawals do not add up on {len(mismatches):,} ATM-days. "
            "The recorded balances were used. mismatches.csv lists the days."
        )
    return notes
