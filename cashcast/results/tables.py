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
        savings = [
            self.saving((model, policy), self.baseline, shortage)
            for model, policy, shortage in table[KEYS].itertuples(index=False)
        ]
        table[["saving_percent", "saving_low", "saving_high"]] = np.array(savings)
        table["lower_bound"] = table["policy"].isin(self.about["bounds"])
        table["in_best_set"] = self._in_best_set(table)
        if self.about["bounds"]:
            table["ratio_to_hindsight"] = _ratio_to_lowest_bound(table)
        table["method"] = table["model"].map(_usual_methods(self.forecasts)).fillna("fallback")
        table["skipped"] = len(self.skipped)
        table["seconds"] = table["model"].map(self.seconds).astype(float)
        return _with_fleet_scores(table, self.total_scores())

    @property
    def costs_in_words(self) -> str:
        """The rates that the decisions were priced at, with their units."""
        return costs_in_words(*self._priced_with, self.about["replay"])

    @property
    def baseline(self) -> tuple[str, str]:
        """The model and policy that `summary` measures savings against."""
        # A name may hold a slash, so the setting cannot just be split.
        pairs = (
            (model["name"], policy["name"])
            for model in self.config["models"]
            for policy in self.config["policies"]
        )
        return next(pair for pair in pairs if "/".join(pair) == self.config["baseline"])

    @property
    def best(self) -> pd.Series:
        """The cheapest row of `summary` at the first shortage rate. A lower bound is never a candidate."""
        rows = _candidates(self)
        if rows.empty:
            raise InputError("This run has only a lower bound. Add a real policy, such as lookahead.")
        return rows.loc[rows["cost"].idxmin()]

    @property
    def rival(self) -> tuple[str, str] | None:
        """The cheapest model and policy among the models other than that of `best`."""
        rows = _candidates(self)
        if rows["model"].nunique() < 2:
            return None
        others = rows[rows["model"] != self.best["model"]]
        cheapest = others.nsmallest(1, "cost").iloc[0]
        return cheapest["model"], cheapest["policy"]

    def scores(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Forecast scores for each model, and `by` any of `horizon`, `atm`, `cutoff` and `date`."""
        return forecast_scores(self.forecasts, _grouping(["model"], by, self.forecasts), self.config["level"])

    def total_scores(self) -> pd.DataFrame:
        """Coverage and width of totals by model and group: of demand, with `policy` '', and of cash needs."""
        keys = ["model", "policy", "group"]
        tables = []
        if len(self.totals):
            tables.append(total_scores(self.totals.assign(policy=""), keys))
        if len(self.cash_needs):
            # Firm orders are no forecast.
            expected = self.cash_needs[~self.cash_needs["firm"]]
            if len(expected):
                tables.append(total_scores(expected, keys))
        if not tables:
            return pd.DataFrame(columns=[*keys, "scored", "coverage", "width", "bias"])
        return pd.concat(tables, ignore_index=True)

    def costs(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Costs and service for each model, policy and shortage, and `by` `atm`, `cutoff` or `date`."""
        return decision_scores(self.decisions, _grouping(KEYS, by, self.decisions))

    def saving(self, choice: Sequence[str], against: Sequence[str], shortage: float | None = None) -> Saving:
        """How many percent less one (model, policy) costs than another, with a 95% interval."""
        rate = self.config["shortage"][0] if shortage is None else shortage
        ours = (*choice, rate)
        theirs = (*against, rate)
        for key in (ours, theirs):
            if key not in self._cost_by_date.columns:
                raise InputError(f"This run has no {key}. Give a model, policy and shortage of its summary.")
        return saving(self._cost_by_date[ours], self._cost_by_date[theirs], block_of(self))

    def scenario_tables(self) -> dict[str, pd.DataFrame]:
        """Ekinci's `table1`, `table2` and `table3`. Empty unless `robust` and `upper_bound` chose loads."""
        policies = scenario_policies(self)
        if policies is None:
            return {}
        robust, upper_bound = policies
        period = {"D": "day", "W": "week"}[self.config["freq"]]
        return {
            "table1": cost_table(self.decisions, robust, period),
            "table2": cost_table(self.decisions, upper_bound, period),
            "table3": improvement_table(self.decisions, robust, upper_bound, block_of(self)),
        }

    def to_nixtla(self) -> pd.DataFrame:
        """The forecasts as statsforecast's `cross_validation` has them: columns for each model."""
        keys = {"atm": "unique_id", "date": "ds", "cutoff": "cutoff"}
        # For each level in percent, what follows `lower` and `upper` in the names of its columns.
        endings = {f"{self.config['level']:g}": ""}
        for level in self.config.get("levels", ()):
            endings[f"{level:g}"] = f"_{level:g}"
        rows = self.forecasts.rename(columns=keys).set_index(list(keys.values()))
        columns: dict[object, pd.Series] = {}
        for model, own in rows.groupby("model", sort=False):
            columns["y"] = own["actual"]
            columns[model] = own["mean"]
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
            in_set[rows.index] = best_pairs(_costs_of_rows(self, rows), block_of(self)).array
        # It stays nullable only where there were too few periods to tell.
        return in_set if in_set.isna().any() else in_set.astype(bool)


def costs_of_pairs(result: ResultTables) -> pd.DataFrame:
    """Dates × the real choices, in the summary's order: the fleet's cost at the first shortage rate."""
    return _costs_of_rows(result, _candidates(result))


def scenario_policies(result: ResultTables) -> tuple[str, str] | None:
    """This run's names for Ekinci's scenarios 1 and 2, `robust` and `upper_bound`, if both chose loads."""
    names = {spec["policy"]: spec["name"] for spec in result.config["policies"]}
    if result.about["replay"] or "robust" not in names or "upper_bound" not in names:
        return None
    return names["robust"], names["upper_bound"]


def block_of(result: ResultTables) -> int:
    """The dates that count as one in a test of significance. A short run may halve what it would need."""
    if result.about["replay"]:
        longest = _REPLAY_BLOCK_DAYS
        needed = longest
    else:
        longest = _LOAD_BLOCK_DAYS // PERIOD_DAYS[result.config["freq"]]
        # The dates of one forecast err together.
        needed = min(result.config["horizon"], longest)
    return block_length(len(result._cost_by_date), shortest=math.ceil(needed / 2), longest=longest)


def terms_in(result: ResultTables) -> Terms:
    """The costs and limits that the decisions were priced with."""
    _, terms = result._priced_with
    return terms


def _candidates(result: ResultTables) -> pd.DataFrame:
    """The summary's rows that could be chosen: those at the first shortage rate that are no lower bound."""
    summary = result.summary
    at_first_rate = summary["shortage"] == result.config["shortage"][0]
    return summary[at_first_rate & ~summary["lower_bound"]]


def _costs_of_rows(result: ResultTables, rows: pd.DataFrame) -> pd.DataFrame:
    """Dates × (model, policy), for rows of the summary that share one shortage rate."""
    costs = result._cost_by_date.reindex(columns=pd.MultiIndex.from_frame(rows[KEYS]))
    return costs.droplevel("shortage", axis=1)


def _ratio_to_lowest_bound(summary: pd.DataFrame) -> pd.Series:
    bounds = summary["cost"].where(summary["lower_bound"])
    lowest = bounds.groupby(summary["shortage"]).transform("min")
    return summary["cost"] / lowest.where(lowest > 0)


def _usual_methods(forecasts: pd.DataFrame) -> pd.Series:
    """By model, the commonest method of the forecasts that did not fall back."""
    # A forecast has one method for all its periods.
    firsts = forecasts.loc[forecasts["horizon"] == 1, ["model", "fallback", "method"]]
    own = firsts[firsts["fallback"] == ""]
    return own.groupby("model")["method"].agg(lambda methods: methods.mode()[0])


def _with_fleet_scores(summary: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """Adds the coverage and width of the whole fleet's demand (`total_…`) and cash needs (`cash_…`)."""
    of_fleet = scores[scores["group"] == WHOLE_FLEET]
    is_demand = of_fleet["policy"] == ""
    for prefix, keys, rows in (
        ("total_", ["model"], of_fleet[is_demand]),
        ("cash_", ["model", "policy"], of_fleet[~is_demand]),
    ):
        if len(rows):
            columns = rows.set_index(keys)[["coverage", "width"]].add_prefix(prefix)
            summary = summary.join(columns, on=keys)
    return summary


def _grouping(keys: list[str], by: str | Sequence[str], table: pd.DataFrame) -> list[str]:
    """`keys`, and then the columns of `table` that the user asked to group by."""
    known = [name for name in (*KEYS, "horizon", "atm", "cutoff", "date") if name in table]
    asked = [by] if isinstance(by, str) else by
    columns = ["cutoff" if name == "origin" else name for name in asked]
    for name in columns:
        if name not in known:
            raise InputError(f"Cannot group by '{name}'. {suggest(name, known)}")
    return list(dict.fromkeys([*keys, *columns]))
