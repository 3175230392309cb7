"""What a backtest found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtest.best_set import best_pairs
from backtest.runner.totals import WHOLE_FLEET
from backtest.savings import Saving, cost_by_date, saving
from backtest.scenarios import cost_table, improvement_table
from backtest.scores import decision_scores, forecast_scores, total_scores
from backtest.sign_flips import block_length
from backtest.terms import Terms
from cashcast.config.loading import load_config
from cashcast.config.settings import Settings
from cashcast.config.terms import costs_in_words, resolve_terms
from forecasting.errors import InputError, suggest
from forecasting.panel import PERIOD_DAYS

KEYS = ["model", "policy", "shortage"]
# Errors persist for about a month in a fleet, and a replay's costs for about two cycles of visits.
_LOAD_BLOCK_DAYS = 28
_REPLAY_BLOCK_DAYS = 14
#: A choice: the names of a model and a policy.
Pair = tuple[str, str]


@dataclass(eq=False, repr=False)
class ResultTables:
    """Tidy tables, and all that is needed to repeat the run or to score it under other costs.

    Args:
        forecasts, decisions: the tables of the same names in the output folder.
        skipped: the ATMs that an origin left out, and why.
        atms: each ATM's own costs and limits, and the fleet's mean weekly demand before the first origin.
        named_days: the holidays and events in the backtest's span.
        details: the tables in which models tell of their last fit, such as `variance_grid`.
        quantiles: the distribution that load policies saw, for each row of `forecasts`; None in a replay.
        config: the settings, with every default filled in.
        about: the data's name and hash, the seed and the versions.
        run_id: the parent run in MLflow, if one was logged.
        totals: the forecasts of the fleet's total, whose `group` is '', and of each group of `total_by`.
        cash_needs: in a replay with `total` or `total_by`, what plans expected to send, and what was sent.
        seconds: by model, the time that it took to fit and forecast.
    """

    forecasts: pd.DataFrame
    decisions: pd.DataFrame
    skipped: pd.DataFrame
    atms: pd.DataFrame
    named_days: pd.DataFrame
    details: dict[str, pd.DataFrame]
    quantiles: np.ndarray | None
    config: dict[str, Any]
    about: dict[str, Any]
    run_id: str | None = field(default=None)
    totals: pd.DataFrame = field(default_factory=pd.DataFrame)
    cash_needs: pd.DataFrame = field(default_factory=pd.DataFrame)
    seconds: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        columns = [*KEYS, "coverage", "width", "wql", "cost", "cost_bp", "saving_percent", "in_best_set"]
        table = self.summary[columns].to_string(index=False)
        return f"Backtest of {self.about['data']}\n{table}\n{self.costs_in_words}"

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each model, policy and shortage rate, with the saving against the baseline."""
        table = self.costs().merge(self.scores(), on="model")
        savings = [self.saving(row[:2], self.baseline, row[2]) for row in table[KEYS].itertuples(index=False)]
        table[["saving_percent", "saving_low", "saving_high"]] = np.array(savings)
        table["lower_bound"] = table["policy"].isin(self.about["bounds"])
        table["in_best_set"] = self._in_best_set(table)
        if self.about["bounds"]:
            least = table["cost"].where(table["lower_bound"]).groupby(table["shortage"]).transform("min")
            table["ratio_to_hindsight"] = table["cost"] / least.where(least > 0)
        # A forecast has one method for all its periods.
        firsts = self.forecasts.loc[self.forecasts["horizon"] == 1, ["model", "fallback", "method"]]
        own = firsts[firsts["fallback"] == ""].groupby("model")["method"]
        table["method"] = table["model"].map(own.agg(lambda methods: methods.mode()[0])).fillna("fallback")
        table["skipped"] = len(self.skipped)
        table["seconds"] = table["model"].map(self.seconds).astype(float)
        scores = self.total_scores()
        scores = scores[scores["group"] == WHOLE_FLEET]
        for prefix, keys, rows in (
            ("total", ["model"], scores["policy"] == ""),
            ("cash", KEYS[:2], scores["policy"] != ""),
        ):
            if rows.any():
                own = scores[rows].set_index(keys)[["coverage", "width"]]
                table = table.join(own.add_prefix(f"{prefix}_"), on=keys)
        return table

    @property
    def costs_in_words(self) -> str:
        """The rates that the decisions were priced at, with their units."""
        return costs_in_words(*self._priced_with, self.about["replay"])

    @property
    def baseline(self) -> tuple[str, str]:
        """The model and policy that `summary` measures savings against."""
        names = (
            (model["name"], policy["name"])
            for model in self.config["models"]
            for policy in self.config["policies"]
        )
        return next(pair for pair in names if "/".join(pair) == self.config["baseline"])

    @property
    def best(self) -> pd.Series:
        """The cheapest row of `summary` at the first shortage rate. A lower bound is never a candidate."""
        rows = self.summary[
            (self.summary["shortage"] == self.config["shortage"][0]) & ~self.summary["lower_bound"]
        ]
        if rows.empty:
            raise InputError("This run has only a lower bound. Add a real policy, such as lookahead.")
        return rows.loc[rows["cost"].idxmin()]

    @property
    def rival(self) -> tuple[str, str] | None:
        """The cheapest model and policy among the models other than that of `best`."""
        rows = self.summary[
            (self.summary["shortage"] == self.config["shortage"][0]) & ~self.summary["lower_bound"]
        ]
        if rows["model"].nunique() < 2:
            return None
        model, policy = (
            rows[rows["model"] != self.best["model"]].nsmallest(1, "cost")[["model", "policy"]].iloc[0]
        )
        return model, policy

    def scores(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Forecast scores for each model, and `by` any of `horizon`, `atm`, `cutoff` and `date`."""
        return forecast_scores(self.forecasts, _grouping(["model"], by, self.forecasts), self.config["level"])

    def total_scores(self) -> pd.DataFrame:
        """Coverage and width of totals by model and group: of demand, with `policy` '', and of cash needs."""
        keys = ["model", "policy", "group"]
        scores = ["scored", "coverage", "width", "bias"]
        # Firm orders are no forecast.
        parts = [
            self.totals.assign(policy=""),
            self.cash_needs[~self.cash_needs.get("firm", pd.Series(dtype=bool))],
        ]
        tables = [total_scores(part, keys) for part in parts if len(part)]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=keys + scores)

    def costs(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Costs and service for each model, policy and shortage, and `by` `atm`, `cutoff` or `date`."""
        return decision_scores(self.decisions, _grouping(KEYS, by, self.decisions))

    def saving(self, choice: Sequence[str], against: Sequence[str], shortage: float | None = None) -> Saving:
        """How many percent less one (model, policy) costs than another, with a 95% interval."""
        rate = self.config["shortage"][0] if shortage is None else shortage
        for key in ((*choice, rate), (*against, rate)):
            if key not in self._cost_by_date.columns:
                raise InputError(f"This run has no {key}. Give a model, policy and shortage of its summary.")
        ours, theirs = (self._cost_by_date[(*pair, rate)] for pair in (choice, against))
        return saving(ours, theirs, block_of(self))

    def scenario_tables(self) -> dict[str, pd.DataFrame]:
        """Ekinci's `table1`, `table2` and `table3`. Empty unless `robust` and `upper_bound` chose loads."""
        names = {spec["policy"]: spec["name"] for spec in self.config["policies"]}
        if self.about["replay"] or not {"robust", "upper_bound"} <= set(names):
            return {}
        robust = names["robust"]
        upper_bound = names["upper_bound"]
        period = {"D": "day", "W": "week"}[self.config["freq"]]
        return {
            "table1": cost_table(self.decisions, robust, period),
            "table2": cost_table(self.decisions, upper_bound, period),
            "table3": improvement_table(self.decisions, robust, upper_bound, block_of(self)),
        }

    def to_nixtla(self) -> pd.DataFrame:
        """The forecasts as statsforecast's `cross_validation` has them: columns for each model."""
        keys = {"atm": "unique_id", "date": "ds", "cutoff": "cutoff"}
        level = f"{self.config['level']:g}"
        rows = self.forecasts.rename(columns=keys).set_index(list(keys.values()))
        columns: dict[object, pd.Series] = {}
        for model, own in rows.groupby("model", sort=False):
            columns |= {"y": own["actual"], model: own["mean"]}
            endings = {level: ""} | {f"{other:g}": f"_{other:g}" for other in self.config.get("levels", ())}
            for percent, ending in endings.items():
                columns[f"{model}-lo-{percent}"] = own[f"lower{ending}"]
                columns[f"{model}-hi-{percent}"] = own[f"upper{ending}"]
        return pd.DataFrame(columns).reset_index()

    @cached_property
    def _priced_with(self) -> tuple[Settings, Terms]:
        settings = load_config(Settings, **self.config)
        return settings, resolve_terms(settings, self.atms, self.about["replay"])

    @cached_property
    def _cost_by_date(self) -> pd.DataFrame:
        return cost_by_date(self.decisions)

    @cached_property
    def _costs_by_atm(self) -> pd.DataFrame:
        return self.costs("atm")

    def _in_best_set(self, table: pd.DataFrame) -> pd.Series:
        """For each row of the summary. A lower bound is never in it."""
        in_set = pd.Series(False, table.index, dtype="boolean")
        for _, rows in table[~table["lower_bound"]].groupby("shortage"):
            costs = self._cost_by_date.reindex(columns=pd.MultiIndex.from_frame(rows[KEYS]))
            in_set[rows.index] = best_pairs(costs.droplevel("shortage", axis=1), block_of(self)).array
        return in_set if in_set.isna().any() else in_set.astype(bool)


def costs_of_pairs(result: ResultTables) -> pd.DataFrame:
    """Dates × the real choices, in the summary's order: the fleet's cost at the first shortage rate."""
    summary = result.summary
    rows = summary[(summary["shortage"] == result.config["shortage"][0]) & ~summary["lower_bound"]]
    costs = result._cost_by_date.reindex(columns=pd.MultiIndex.from_frame(rows[KEYS]))
    return costs.droplevel("shortage", axis=1)


def block_of(result: ResultTables) -> int:
    """The dates that count as one in a test of significance. A short run may halve what it would need."""
    if result.about["replay"]:
        longest = needed = _REPLAY_BLOCK_DAYS
    else:
        longest = _LOAD_BLOCK_DAYS // PERIOD_DAYS[result.config["freq"]]
        # The dates of one forecast err together.
        needed = min(result.config["horizon"], longest)
    return block_length(len(result._cost_by_date), shortest=math.ceil(needed / 2), longest=longest)


def terms_in(result: ResultTables) -> Terms:
    return result._priced_with[1]


def _grouping(keys: list[str], by: str | Sequence[str], table: pd.DataFrame) -> list[str]:
    known = [
        name for name in ("model", "policy", "shortage", "horizon", "atm", "cutoff", "date") if name in table
    ]
    extra = ["cutoff" if name == "origin" else name for name in ([by] if isinstance(by, str) else by)]
    if unknown := [name for name in extra if name not in known]:
        raise InputError(f"Cannot group by '{unknown[0]}'. {suggest(unknown[0], known)}")
    return list(dict.fromkeys([*keys, *extra]))
