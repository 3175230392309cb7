"""A bank's own terms on real demand: the brief on NN5, one ATM with deposits, and real customers.

python benchmarks/bank_terms.py FOLDER [brief] [deposits] [customers]
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from fleets import FLEETS

import cashcast
from cashcast.cli.console import print_table

CONFIG = Path(__file__).parent.parent / "configs" / "bank.yaml"
POLICIES, DAYS = "lookahead,reorder_point,fixed_cycle,hindsight", 168
COLUMNS = ["policy", "cost_bp", "ratio_to_hindsight", "visits", "stockouts", "breaches", "overflows"]
# The days of mean demand that a million holds.
DAYS_IN_A_MILLION = 10


def brief(folder: Path) -> None:
    """The types alternate, and each ATM's demand is scaled to its capacity by its days before the replay."""
    bank, fleet = yaml.safe_load(CONFIG.read_text("utf-8")), FLEETS["nn5"].read(folder)
    types = pd.Series(np.resize(["A", "B"], fleet.n_atms), fleet.atms, name="type")
    capacity = types.map({name: own["capacity"] for name, own in bank["terms_by"]["type"].items()})
    scale = capacity.to_numpy() / DAYS_IN_A_MILLION / np.nanmean(fleet.demand[:, :-DAYS], axis=1)
    fleet = replace(fleet, amounts=fleet.amounts * scale[:, None], attributes=types.to_frame())
    unused = ("data", "amount", "net", "recorded_loads", "recorded_balance")
    settings = {name: value for name, value in bank.items() if name not in unused}
    result = cashcast.run_backtest(fleet, mlflow=False, **settings | {"policies": f"{POLICIES},schedule"})
    print_table(result.summary.filter(COLUMNS), "The brief on NN5")
    ledger = result.decisions
    closed = (
        ledger["atm"]
        .map(types)
        .map({name: own["no_service"] for name, own in bank["terms_by"]["type"].items()})
    )
    on_closed_days = [
        day in days for day, days in zip(ledger["date"].dt.strftime("%a").str.lower(), closed, strict=True)
    ]
    overfull = ledger["opening"] + ledger["load"] > ledger["atm"].map(capacity) * (1 + 1e-9)
    wrong_days = ledger["visits"][on_closed_days].sum()
    print(f"Visits on days without service: {wrong_days:.0f}. Days over capacity: {overfull.sum()}.")
    for other in ("reorder_point", "schedule"):
        print(f"lookahead against {other}:", result.saving(("fleet", "lookahead"), ("fleet", other)))


def deposits(folder: Path) -> None:
    """The last two years. The cassettes, and any bin, hold two weeks of mean withdrawals."""
    columns = {"amount": "CashOut", "date_order": "mdy", "country": "TR"}
    both = cashcast.read(folder / "deposits.csv", deposits="CashIn", **columns)
    days = 728
    capacity = 14 * np.nanmean(both.demand[:, :-days])
    for name, fleet, terms in (
        ("A recycler", both, {"recycling": True}),
        ("With a bin for deposits", both, {"bin_capacity": capacity}),
        ("A plain ATM, without its deposits", replace(both, deposits=None), {}),
    ):
        settings = {"models": "fleet", "policies": POLICIES, "windows": days, "capacity": capacity, "gap": 1}
        result = cashcast.run_backtest(fleet, mlflow=False, **settings, **terms)
        print_table(result.summary.filter([*COLUMNS, "coverage", "deposits_coverage"]), name)


def served(log: pd.DataFrame, atm: cashcast.Atm, rule: cashcast.OrderRule, rng: np.random.Generator) -> float:
    """The share of these customers that the rule pays, with reviews at midnight. A simulator of its own."""
    hours = ((log["time"] - log["time"].iloc[0].normalize()).dt.total_seconds() / 3600).tolist()
    events = sorted(
        [*zip(hours, log["amount"], strict=True), *((hour, 0) for hour in range(0, int(hours[-1]), 24))]
    )
    stock, paid, coming = rng.uniform(rule.s, max(rule.S, rule.r + rule.Q)) // 20 * 20, 0, []

    def call(now: float) -> None:
        if rule.Q and stock <= rule.r and not any(urgent for _, _, urgent in coming):
            coming.append((now + rng.uniform(atm.emergency.min_delay, atm.emergency.max_delay), rule.Q, True))

    for hour, amount in events:
        while coming and (first := min(coming))[0] <= hour:
            coming.remove(first)
            stock = min(stock + first[1], atm.capacity)
            call(first[0])
        position = stock + sum(cash for _, cash, _ in coming)
        if not amount and position <= rule.s and position < rule.S:
            coming.append(
                (hour + rng.uniform(atm.regular.min_delay, atm.regular.max_delay), rule.S - position, False)
            )
        elif 0 < amount <= stock:
            stock, paid = stock - amount, paid + 1
        call(hour)
    return paid / len(log)


def customers(folder: Path) -> None:
    """A rule is found from each ATM's first year, and run on the real customers of that year and the next."""
    fleet, rng, rows = FLEETS["ottawa"].read(folder), np.random.default_rng(0), []
    split, log = fleet.start + pd.Timedelta(days=364), fleet.transactions
    supplies = {
        "regular": cashcast.Supply(min_delay=24, max_delay=48, fixed=20),
        "emergency": cashcast.Supply(min_delay=4, max_delay=10, fixed=60),
    }
    atm = cashcast.Atm(capacity=20_000, holding=0.0005, **supplies)
    for name, own in log.groupby("atm"):
        years = own[own["time"] < split], own[own["time"] >= split]
        if min((year["time"].max() - year["time"].min()).days if len(year) else 0 for year in years) < 180:
            continue
        fitted = cashcast.fit_customers(fleet.until(split - pd.Timedelta(days=1)), name, note=20)
        for target in (0.95, 0.99, 0.999):
            best = cashcast.best_order_rule(atm, fitted, service=target, replications=100).best
            real = [np.mean([served(year, atm, best.rule, rng) for _ in range(30)]) for year in years]
            rows.append((name, target, best.service.mean, *real))
    table = pd.DataFrame(rows, columns=["atm", "target", "predicted", "same year", "next year"])
    by_target = table.groupby("target")
    summary = by_target[["predicted", "same year", "next year"]].mean()
    summary["worst next year"], summary["ATMs"] = by_target["next year"].min(), by_target.size()
    summary["met next year"] = (table["next year"] >= table["target"]).groupby(table["target"]).sum()
    print_table(
        summary.reset_index(),
        "Customers served, as a mean over ATMs",
        dict.fromkeys(summary.columns[:4], ".4f"),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cashcast.DataWarning)
    parts = {part.__name__: part for part in (brief, deposits, customers)}
    for chosen in sys.argv[2:] or parts:
        parts[chosen](Path(sys.argv[1]))
