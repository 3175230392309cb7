"""The real fleets of docs/benchmarks.md: how each is read, and its weekly backtest."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import cashcast


@dataclass(frozen=True)
class RealFleet:
    """`penalty` is about 0.01% of the mean weekly demand. In a log, a day without a row had no demand."""

    file: str
    country: str
    penalty: float
    origins: int = 10
    columns: dict = field(default_factory=dict)
    is_log: bool = False

    def read(self, folder: Path, country: str = "own") -> cashcast.Panel:
        """Under another `country`, or "none", the file's own holiday columns are ignored too."""
        calendar = {"country": self.country}
        if country != "own":
            calendar = {"country": None if country == "none" else country, "event_columns": "none"}
        panel = cashcast.read(folder / self.file, **calendar, **self.columns)
        if not self.is_log:
            return panel
        in_use = np.logical_or.accumulate(panel.amounts[:, ::-1] >= 0, axis=1)[:, ::-1]
        in_use &= np.logical_or.accumulate(panel.amounts >= 0, axis=1)
        amounts, counts = (
            np.where(in_use, np.nan_to_num(layer), np.nan) for layer in (panel.amounts, panel.counts)
        )
        return replace(panel, amounts=amounts, counts=counts)

    def backtest(self, panel: cashcast.Panel, **settings) -> cashcast.Result:
        protocol = {"horizon": 4, "step": 4, "windows": self.origins}
        costs = {"holding": "0.001/week", "penalty": self.penalty, "shortage": 0.005}
        return cashcast.run_backtest(panel, mlflow=False, **protocol | costs | settings)


FLEETS = {
    "nn5": RealFleet("nn5.tsf", "GB-ENG", 0.013),
    "turkey": RealFleet("turkey.csv", "TR", 35),
    "ottawa": RealFleet(
        "ottawa_log.csv.gz",
        "CA-ON",
        0.6,
        columns={"where": {"status": "Approved"}, "amount": "dispensed", "missing": "unobserved"},
        is_log=True,
    ),
    "tehran": RealFleet("tehran.csv", "IR", 40_000, origins=20),
    "swiss": RealFleet("swiss.csv", "CH", 0.001, columns={"atm": "canton"}),
    "chennai": RealFleet("chennai.csv", "IN-TN", 365),
}
