"""How often the alert "new level" comes on the real fleets, and how often it finds a step that is put in.

python benchmarks/new_levels.py FOLDER
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from fleets import FLEETS

import cashcast
from cashcast.cli.console import print_table
from cashcast.orders.new_levels import new_levels

# Evenings nine days apart fall on every weekday and every day of the month.
FIRST_DAY = 90
DAYS_APART = 9
LATER_DAYS = 28
FACTOR = 2.2


def finds_a_step(known: cashcast.Panel, row: int, factor: float, days: int) -> bool:
    amounts = known.amounts.copy()
    amounts[row, -days:] *= factor
    return any(level.row == row for level in new_levels(replace(known, amounts=amounts)))


def rates(panel: cashcast.Panel) -> dict[str, float]:
    """An alert has `passed` if the next four weeks were nearer to the old level than to the new."""
    rng = np.random.default_rng(0)
    atm_evenings = 0
    has_passed = []
    found: dict[int, list[bool]] = {10: [], 21: []}
    for evening in panel.dates[FIRST_DAY:-LATER_DAYS:DAYS_APART]:
        known = panel.until(evening)
        in_use = np.flatnonzero((known.amounts[:, -7:] > 0).any(axis=1))
        if not len(in_use):
            continue
        atm_evenings += len(in_use)
        for row, _, before, after in new_levels(known):
            later = pd.Series(panel.demand[row, known.n_days :][:LATER_DAYS]).mean()
            has_passed.append(abs(later - before) < abs(later - after))
        for days, outcomes in found.items():
            outcomes += [finds_a_step(known, rng.choice(in_use), one, days) for one in (FACTOR, 1 / FACTOR)]
    shares = {"alerts": len(has_passed) / atm_evenings, "passed": sum(has_passed) / atm_evenings}
    return shares | {f"found after {days} days": float(np.mean(own)) for days, own in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", cashcast.DataWarning)
    table = pd.DataFrame([{"fleet": name, **rates(fleet.read(folder))} for name, fleet in FLEETS.items()])
    print_table(table, "Shares of ATMs and evenings", dict.fromkeys(table.columns[1:], ".1%"))


if __name__ == "__main__":
    main()
