"""What the report says about a result, in words for someone who did not run it."""

import math
from typing import NamedTuple

import pandas as pd

from cashcast.config.declarations import COSTS_FIRST
from cashcast.config.declarations.kinds import Unit
from cashcast.config.declarations.setting import Setting
from cashcast.config.rates import PERIOD_NAMES
from cashcast.config.terms import in_money
from cashcast.plots.canvas import money
from cashcast.plots.choices import is_baseline, period, ranking
from cashcast.results.tables import ResultTables
from forecasting import synthetic_bank
from forecasting.synthetic import synthetic_fleet


class Tile(NamedTuple):
    label: str
    value: str
    baseline: str


def is_synthetic(result: ResultTables) -> bool:
    return bool(result.about["data"] in (synthetic_fleet(1, 1).name, synthetic_bank.NAME))


def scope(result: ResultTables) -> str:
    dates = result.decisions["date"]
    unit = period(result)
    last = dates.max() + pd.Timedelta(days=6 if unit == "week" else 0)
    kind = "A day-by-day replay" if result.about["replay"] else f"A load for each {unit}"
    atms = result.about["atms"]
    fleet = "1 ATM" if atms == 1 else f"{atms:,} ATMs"
    return f"{fleet}. {kind}, tested on {dates.min():%d %b %Y} to {last:%d %b %Y}."


def now_and_advised(result: ResultTables) -> pd.DataFrame | None:
    """The rows of the recorded practice and of the cheapest other real choice, if the run has both."""
    rows = ranking(result)
    is_recorded = rows["policy"] == result.about.get("recorded")
    recorded = rows[is_recorded].head(1)
    advised = rows[~is_recorded & ~rows["lower_bound"]].head(1)
    if recorded.empty or advised.empty:
        return None
    return pd.concat([recorded, advised])


def tiles(result: ResultTables) -> list[Tile]:
    """The best choice's cost and service, each beside the baseline's."""
    rows = ranking(result)
    best = rows.iloc[0]
    baseline = rows[is_baseline(result, rows)].iloc[0]
    if best["lower_bound"] or now_and_advised(result) is not None:
        return []
    facts = (
        ("Total cost", "cost", money),
        ("Demand met", "fill_rate", "{:.2%}".format),
        (f"ATM-{period(result)}s with a stock-out", "stockout_rate", "{:.1%}".format),
        ("Idle cash per ATM", "idle_cash", money),
    )
    return [
        Tile(label, write(best[column]), "" if best.name == baseline.name else write(baseline[column]))
        for label, column, write in facts
        if not math.isnan(best[column])
    ]


def gaps(result: ResultTables) -> list[str]:
    """What was done about days without a known demand."""
    first = result.summary.iloc[0]
    unit = PERIOD_NAMES[result.config["freq"]]
    notes = [f"Each model is scored on the same {first['scored']:,} forecasts of an ATM's {unit}."]
    if first["unscored"]:
        notes.append(
            f"Another {first['unscored']:,} are not scored, since the demand is unknown: a day is missing "
            "from the data or lies past its end, or the ATM was empty or out of order."
        )
    if result.about["replay"]:
        kept = result.forecasts["cutoff"].nunique()
        if kept < result.config["windows"]:
            notes.append(
                f"The forecasts of {kept:,} of {result.config['windows']:,} origins are kept and scored. "
                "Orders were made from all of them."
            )
        # The ledger has each ATM-day once for every model, policy and shortage rate.
        copies = len(result.summary)
        unknown = int(result.decisions["actual"].isna().sum()) // copies
        if unknown:
            notes.append(
                f"The demand of {unknown:,} of the replay's {len(result.decisions) // copies:,} ATM-days is "
                "unknown. They were filled with what was withdrawn, or with zero if nothing was recorded."
            )
    elif result.config["step"] < result.config["horizon"] and result.config["windows"] > 1:
        notes.append(f"The windows overlap, so a {unit} counts in the totals once for each forecast of it.")
    return notes


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(_plain, value))
    return f"{value:,.10g}" if isinstance(value, float) else str(value)


def _setting_in_words(setting: Setting, result: ResultTables) -> str:
    value = result.config[setting.name]
    text = _plain(value)
    unit = setting.kind.unit
    if unit is Unit.RATE and not isinstance(value, str):
        text += f" a {PERIOD_NAMES[result.config['freq']]}"
    elif unit is Unit.PART_OF_CAPACITY and text.endswith("%"):
        text += " of capacity"
    elif unit is Unit.MONEY and text.endswith("%"):
        text = f"{money(in_money(text, result.atms))} ({text} of an ATM's mean weekly demand)"
    if setting.name in result.atms:
        text += ", unless the ATM has its own"
    return text


def settings(result: ResultTables) -> dict[str, str]:
    """The rows of the report's table of settings: each setting that has a label and a value."""
    period_name = PERIOD_NAMES[result.config["freq"]]
    shown = {}
    for setting in COSTS_FIRST:
        if setting.label and result.config.get(setting.name) is not None:
            shown[setting.label.format(period=period_name)] = _setting_in_words(setting, result)
    for attribute, types in result.config.get("terms_by", {}).items():
        for label, terms in types.items():
            shown[f"Terms for {attribute} {label}"] = "; ".join(
                f"{name} {_plain(value)}" for name, value in terms.items()
            )
    about = result.about
    return shown | {
        "Data": f"{about['first_day']} to {about['last_day']}, hash {about['data_hash'][:12]}",
        "Made": f"{about['created'][:10]} with cashcast {about['versions']['cashcast']}",
    }
