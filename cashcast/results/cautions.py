"""What someone should know before acting on a verdict."""

import numpy as np
import pandas as pd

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
    # The column of `Result.costs`, its name in words, the rate that prices it, and that rate's flag.
    uses = [
        ("visits", "visits", costs.visit, "--visit-cost"),
        ("idle_cash", "idle cash", costs.holding, "--holding"),
        ("stockouts", "stock-outs", costs.penalty, "--penalty"),
        ("unmet", "unmet demand", costs.shortage, "--shortage"),
        ("breaches", "days below the minimum", costs.breach, "--breach-cost"),
    ]
    # The baseline comes last among the contests, and matters most here.
    rivals = contests(result)[::-1]
    notes = []
    for column, noun, rate, flag in uses:
        is_free = pd.Series(np.broadcast_to(rate, len(terms.atms)) == 0, terms.atms)
        if not is_free.any():
            continue
        for contest in rivals:
            if note := _leaning_on(contest, column, noun, is_free):
                notes.append(f"{note} Give {flag}, and run the backtest again.")
                break
    return notes


def _leaning_on(contest: Contest, column: str, noun: str, is_free: pd.Series) -> str:
    """Empty unless the winner uses more of it than the loser, at the ATMs where it is free."""
    winner_row, loser_row = contest.rows()
    if column == "unmet":
        by_atm = zip(contest.by_atm("demand"), contest.by_atm("fill_rate"), strict=True)
        used = tuple(demand * (1 - fill_rate) for demand, fill_rate in by_atm)
    elif column in winner_row:
        used = contest.by_atm(column)
    else:
        return ""
    winners, losers = (amounts[is_free[amounts.index]].sum() for amounts in used)
    if winners <= losers:
        return ""
    winner, loser = (name_of(contest.result, pair) for pair in (contest.winner, contest.loser))
    where = "" if is_free.all() else f" at {is_free.sum():,} of the ATMs"
    note = (
        f"The cost of {noun} is zero{where}, and {winner} leans on that: it has {winners:,.0f} against "
        f"{losers:,.0f} for {loser}."
    )
    if column in ("visits", "stockouts", "breaches"):
        break_even = (loser_row["cost"] - winner_row["cost"]) / (winners - losers)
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
    if empty := result.about.get("ran_empty"):
        notes.append(
            f"The records have {empty:,} ATM-days on which the ATM ran empty, so the true demand is "
            "unknown. Every policy faces what was withdrawn then, and has a stock-out unless it holds more "
            "than the ATM did."
        )
    if (found := result.details.get("mismatches")) is not None:
        notes.append(
            f"The recorded balance, loads and withdrawals do not add up on {len(found):,} ATM-days. "
            "The recorded balances were used. mismatches.csv lists the days."
        )
    return notes
