"""A panel, with how it was read and what was found in it."""

import textwrap
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cashcast.reading.checks.findings import find_all
from cashcast.reading.notes import counted, listed
from forecasting.panel import Panel

# For each finding: its title, and its noun in the headline.
_FINDINGS = {
    "gap": ("Gaps", "gap"),
    "run of zeros": ("Runs of zeros", "zero run"),
    "outlier": ("Outliers", "outlier"),
    "filled in": ("Filled-in values", "filled-in run"),
    "late start": ("Late starters", "late starter"),
    "went silent": ("Went silent", "silent ATM"),
    "no withdrawals": ("No withdrawals", "unused ATM"),
    "censored": ("Stock-outs", "stock-out"),
    "same series": ("Same series", "copied series"),
}
_SHOWN_ONLY_IF_FOUND = ("censored", "no withdrawals", "filled in", "same series")
_EXAMPLES = 3


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """What `inspect` returns. `str()` gives the whole report.

    Args:
        reading: how the source was read, by topic.
        warnings: what was dropped, changed or assumed.
    """

    panel: Panel
    reading: dict[str, str]
    warnings: tuple[str, ...]

    @cached_property
    def findings(self) -> pd.DataFrame:
        """`finding, atm, first, last, days`; the `amount` of an outlier; the ATM that a copy is `same_as`."""
        return find_all(self.panel.of_activity())

    @property
    def hourly_profile(self) -> pd.Series | None:
        """Each hour's share of the amount withdrawn, if the source was a log with times."""
        log = self.panel.transactions
        if log is None:
            return None
        by_hour = np.bincount(log["time"].dt.hour, weights=log["amount"], minlength=24)
        return pd.Series(by_hour / by_hour.sum(), name="share").rename_axis("hour")

    @property
    def headline(self) -> str:
        panel = self.panel
        tally = self.findings["finding"].value_counts()
        amount = f" of {self.reading['Amount']}" if "Amount" in self.reading else ""
        found = [
            counted(tally[finding], noun) for finding, (_, noun) in _FINDINGS.items() if finding in tally
        ]
        line = (
            f"{panel.name}: {counted(panel.n_atms, 'ATM')}, {panel.start:%Y-%m-%d} to {panel.end:%Y-%m-%d}, "
            f"{self._observed()}{amount}; {', '.join(found) or 'no gaps'}."
        )
        return " ".join(line.split())

    def __str__(self) -> str:
        parts = [
            self.headline,
            _section("How it was read", self.reading),
            _section("What was found", self._found()),
        ]
        if self.warnings:
            parts.append("Warnings\n" + "\n".join(f"  {message}" for message in self.warnings))
        return "\n\n".join(parts)

    __repr__ = __str__

    def _observed(self) -> str:
        days = int((~np.isnan(self.panel.amounts)).sum())
        if self.panel.weekly_source:
            return counted(days // 7, "weekly total")
        return counted(days, "daily total")

    def _found(self) -> dict[str, str]:
        """The lines of the report's second section, by topic."""
        panel = self.panel
        amounts = panel.amounts[~np.isnan(panel.amounts)]
        if panel.weekly_source:
            amounts = amounts * 7
        lines = {
            "ATMs": f"{panel.n_atms:,}: {listed(panel.atms, 5)}",
            "Span": f"{panel.start:%Y-%m-%d} to {panel.end:%Y-%m-%d}, {counted(panel.n_days, 'day')}",
            "Observed": f"{self._observed()}, {amounts.size / panel.amounts.size:.1%} of all ATM-days",
        }
        if amounts.size:
            low, middle, high = (_number(value) for value in np.quantile(amounts, [0, 0.5, 1]))
            lines["Amounts"] = f"median {middle}, from {low} to {high}"
        for finding, (title, _) in _FINDINGS.items():
            rows = self.findings[self.findings["finding"] == finding]
            if len(rows) or finding not in _SHOWN_ONLY_IF_FOUND:
                lines[title] = _describe(finding, rows)
        if panel.uptime is not None:
            lines["Partial service"] = _partial_service(panel)
        events = panel.calendar.events
        if len(events):
            days = counted(events["date"].nunique(), "day")
            lines["Events"] = f"{days}: {listed(events['name'].unique(), 5)}"
        if panel.calendar.moves:
            lines["Moves"] = listed([f"{atm} on {date:%Y-%m-%d}" for atm, date in panel.calendar.moves], 5)
        profile = self.hourly_profile
        if profile is not None:
            busiest = [f"{hour:02d}:00 {share:.0%}" for hour, share in profile.nlargest(3).items() if share]
            lines["Busiest hours"] = ", ".join(busiest)
        return lines


def _partial_service(panel: Panel) -> str:
    is_scaled_up = (panel.least_demand > panel.amounts) & ~np.isnan(panel.demand)
    added = np.nansum(panel.least_demand - panel.amounts) / np.nansum(panel.amounts)
    return f"{counted(is_scaled_up.sum(), 'day')}, which add {added:.1%} to demand"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _describe(finding: str, rows: pd.DataFrame) -> str:
    """A line that counts the findings of one kind, and a line for each of the largest."""
    if rows.empty:
        return "none"
    atms = counted(rows["atm"].nunique(), "ATM")
    days = counted(rows["days"].sum(), "day")
    lines = [f"{len(rows):,} at {atms}, {days} in all"]
    size = "amount" if finding == "outlier" else "days"
    for row in rows.nlargest(_EXAMPLES, size).itertuples():
        span = f"{row.first:%Y-%m-%d}"
        if row.days > 1:
            span += f" to {row.last:%Y-%m-%d}"
        if finding in ("outlier", "filled in"):
            span = f"{_number(row.amount)} on {span}"
        elif finding == "late start":
            span = f"nothing from {span}"
        elif finding == "same series":
            span = f"the same as {row.same_as}, {span}"
        lines.append(f"{row.atm}: {span}")
    return "\n".join(lines)


def _section(title: str, texts: dict[str, str]) -> str:
    """The title, and below it the topics with their texts in two columns."""
    width = max(map(len, texts), default=0) + 2
    lines = [title]
    for topic, text in texts.items():
        hanging = textwrap.indent(text, " " * (width + 4)).lstrip()
        lines.append(f"  {topic:<{width}}{hanging}")
    return "\n".join(lines)
