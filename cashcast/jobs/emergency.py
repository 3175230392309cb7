"""From the settings of `cashcast emergency` to its answer and files."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cashcast.config.emergency import EmergencyConfig
from cashcast.config.specs import build_forecaster
from cashcast.estimation.customers import fit_customers, row_of
from cashcast.jobs.data import Loader, read_if_named
from cashcast.jobs.recording import record_one_run, save_files
from cashcast.output import check_folder
from cashcast.tracking.autologging import without_autologging
from cashcast.tracking.provenance import now
from forecasting.errors import InputError
from optimization.emergency.customers import Customers
from optimization.emergency.model import Atm, OrderRule
from optimization.emergency.search import best_order_rule, check_search
from optimization.emergency.simulation import Performance, check_effort, simulate_orders


@dataclass(frozen=True, eq=False)
class EmergencyResult:
    """The rule that was found or given. `start` is the heuristic rule, if there was a search."""

    config: EmergencyConfig
    atm: Atm
    customers: Customers
    best: Performance
    start: Performance | None

    @property
    def meets_service(self) -> bool:
        return self.best.served(self.config.service_by).mean >= self.config.service

    def headline(self) -> dict[str, float]:
        return {
            **asdict(self.best.rule),
            "cost": self.best.cost.mean,
            "service": self.best.served(self.config.service_by).mean,
            "service_target": self.config.service,
        }

    def to_json(self) -> dict[str, Any]:
        return {
            **self.headline(),
            "service_by": self.config.service_by,
            "meets_service": self.meets_service,
            "capacity": self.atm.capacity,
            "figures": self.best.to_frame().set_index("measure").to_dict("index"),
        }

    def rules(self) -> pd.DataFrame:
        named = (
            {"given": self.best} if self.start is None else {"best": self.best, "heuristic start": self.start}
        )
        by = self.config.service_by
        return pd.DataFrame(
            {"rule": name, **asdict(shown.rule), "cost": shown.cost.mean, "service": shown.served(by).mean}
            for name, shown in named.items()
        )

    def save(self, folder: Path) -> None:
        from cashcast.plots.emergency import stock_trajectory

        tables = {"rules": self.rules(), "figures": self.best.to_frame(), "trajectory": self.best.trajectory}
        save_files(folder, tables, {"trajectory": stock_trajectory(self.best)}, self.config)


@without_autologging()
def emergency_job(config: EmergencyConfig, load: Loader) -> EmergencyResult:
    started = now()
    check_folder(config.out, config.overwrite)
    answer = solve(config, load)
    record_one_run("emergency", config, answer.headline(), answer.save, started)
    return answer


def solve(config: EmergencyConfig, load: Loader) -> EmergencyResult:
    """`load` reads the data, if the settings name any."""
    atm = config.build_atm()
    check_search(config.service, config.service_by, config.review_hours)
    check_effort(config.replications, config.seed)
    effort = config.model_dump(include={"days", "replications", "seed"})
    if config.rule is None:
        customers = _customers(config, load)
        found = best_order_rule(
            atm,
            customers,
            config.service,
            service_by=config.service_by,
            review_hours=config.review_hours,
            **effort,
        )
        return EmergencyResult(config, atm, customers, found.best, found.start)
    if len(config.review_hours) > 1:
        raise InputError("A given rule has one review period. Give one review_hours, or leave rule out.")
    rule = OrderRule(**config.rule.model_dump(), review_hours=config.review_hours[0])
    customers = _customers(config, load)
    performance = simulate_orders(atm, customers, rule, **effort)
    return EmergencyResult(config, atm, customers, best=performance, start=None)


def _customers(config: EmergencyConfig, load: Loader) -> Customers:
    demand = config.demand
    panel = read_if_named(config, config.data, load, ("id", "model"))
    if panel is None:
        return demand.typed_customers()
    demand.refuse("is taken from the data", "customers", "variation", "note_counts")
    if panel.transactions is None or demand.withdrawal is None:
        demand.refuse("weighs demand.withdrawal against a transaction log, and needs both", "prior")
    given = demand.model_dump(exclude_none=True)
    if demand.withdrawal is not None:
        if len(demand.withdrawal) != 1:
            raise InputError("With data, demand.withdrawal is one mean amount. Give a single number.")
        given["withdrawal"] = demand.withdrawal[0]
    atm = panel.atms[row_of(panel, config.id)]
    source = panel if config.model is None else build_forecaster(config.model).fit(panel, "D")
    return fit_customers(source, atm, seed=config.seed, **given)
