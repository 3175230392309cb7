"""A backtest's answer in plain words: who won, by how much, how often, and at what price in service."""

import math

from cashcast.results.contests import Contest, Wins, contests
from cashcast.results.tables import Pair, ResultTables

# A saving that prints as 0.0% is none.
_LEAST_PERCENT = 0.05
_MOST_NAMED = 3


def verdict(result: ResultTables) -> str:
    return " ".join(paragraphs(result))


def paragraphs(result: ResultTables) -> list[str]:
    """The headline, and then a paragraph for each comparison behind it."""
    if result.summary["lower_bound"].all():
        return ["This run has only a lower bound, which no real policy can reach."]
    return [_headline(result), *(_paragraph(contest) for contest in contests(result))]


def name_of(result: ResultTables, pair: Pair) -> str:
    model, policy = pair
    return "the recorded practice" if policy == result.about.get("recorded") else f"{model} with {policy}"


def _headline(result: ResultTables) -> str:
    best = result.best
    pair = (best["model"], best["policy"])
    name = (
        "The recorded practice" if best["policy"] == result.about.get("recorded") else name_of(result, pair)
    )
    if math.isnan(best["cost_bp"]):
        return f"{name} cost least. There was no demand to measure its cost against."
    opening = f"{name} cost least: {best['cost_bp']:.2f} basis points of demand."
    if pair == result.baseline:
        return f"{opening} It is the baseline."
    if math.isnan(best["saving_percent"]):
        return f"{opening} The baseline cost nothing, so there is no saving to measure."
    if result.baseline[1] in result.about["bounds"]:
        return f"{opening} That is {-best['saving_percent']:.1f}% more than the baseline, a lower bound."
    baseline = name_of(result, result.baseline)
    return f"{opening} That is {best['saving_percent']:.1f}% less than the baseline, {baseline}."


def _paragraph(contest: Contest) -> str:
    label = _label(contest)
    winner = _short_name(contest, contest.winner)
    loser = _short_name(contest, contest.loser)
    percent, low, high = contest.saving
    if math.isnan(percent):
        return f"{label}: {winner} and {loser} both cost nothing."
    if percent < _LEAST_PERCENT:
        return f"{label}: {winner} and {loser} cost about the same. {_undecided(contest)}".rstrip()
    if contest.among != "pairs" and len(contest.in_best_set) > 2:
        loser = f"the next best, {loser}"
    interval = "" if math.isnan(low) else f" (95% interval {low:.1f}% to {high:.1f}%)"
    sentences = [
        f"{label}: {winner} cost {percent:.1f}% less than {loser}{interval}.",
        _whether_real(contest),
        _undecided(contest),
        _how_often(contest),
        _bought_with(contest),
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def _label(contest: Contest) -> str:
    model, policy = contest.winner
    labels = {
        "models": f"Models, under {policy}",
        "policies": f"Policies, under {model}",
        "pairs": "Against the baseline",
    }
    return labels[contest.among]


def _short_name(contest: Contest, pair: Pair) -> str:
    """Without the part that all its rivals share."""
    model, policy = pair
    if contest.among == "pairs" or policy == contest.result.about.get("recorded"):
        return name_of(contest.result, pair)
    return model if contest.among == "models" else policy


def _whether_real(contest: Contest) -> str:
    if contest.is_real is None:
        return "There are too few periods to tell whether that is more than noise."
    if contest.is_real:
        return "That is more than noise."
    if contest.saving.low > 0:
        return "That may be noise, given how many choices were tried."
    return "That may be noise."


def _how_often(contest: Contest) -> str:
    in_time = contest.wins_in_time
    by_atm = contest.wins_by_atm
    at_atms = f", and at {_share(by_atm)}" if by_atm.total > 1 else ""
    sentence = f"It was cheaper in {_share(in_time)}{at_atms}."
    if in_time.won < in_time.lost:
        return f"{sentence} So it lost more {in_time.unit}s than it won, and its lead comes from a few."
    return sentence


def _share(wins: Wins) -> str:
    unit = wins.unit if wins.total == 1 else f"{wins.unit}s"
    return f"{wins.won:,} of {wins.total:,} {unit}"


def _bought_with(contest: Contest) -> str:
    """What the winner needed more of than the loser, and what less."""
    winner, loser = contest.rows()
    more = []
    less = []
    for column, noun in (("stockouts", "stock-outs"), ("visits", "visits")):
        if column not in winner or winner[column] == loser[column]:
            continue
        figures = f"({winner[column]:,.0f} against {loser[column]:,.0f})"
        if winner[column] > loser[column]:
            more.append(f"more {noun} {figures}")
        else:
            less.append(f"fewer {noun} {figures}")
    if loser["idle_cash"] > 0:
        change = round(100 * (winner["idle_cash"] / loser["idle_cash"] - 1))
        if change > 0:
            more.append(f"{change}% more idle cash")
        elif change < 0:
            less.append(f"{-change}% less idle cash")
    sentences = []
    if less:
        sentences.append(f"It had {listed(less)}.")
    if more:
        sentences.append(f"The price was {listed(more)}.")
    return " ".join(sentences)


def _undecided(contest: Contest) -> str:
    if contest.among == "pairs" or not contest.undecided:
        return ""
    names = [_short_name(contest, pair) for pair in contest.undecided]
    if len(names) > _MOST_NAMED:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} more"]
    return f"These periods cannot tell it from {listed(names)}."


def listed(words: list[str]) -> str:
    """As 'a, b and c'."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
