from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from cashcast.cli import flags as groups
from cashcast.cli.console import load, note, print_table
from forecasting.errors import InputError

if TYPE_CHECKING:
    from cashcast.jobs.emergency import EmergencyResult

_SEARCH = groups.flag_group(
    None,
    service=(float, "SHARE", "The least share to serve."),
    service_by=(str, "customers|cash", "The share of what."),
    review_hours=(str, "H,H", "Hours between reviews; several to choose from."),
    rule=(str, "s,S,r,Q", "Simulate this rule; do not search."),
    data=(str, "FILE", "Take the demand from these withdrawals."),
    id=(str, "ATM", "Which ATM of the data."),
    model=(str, "NAME", "Forecast the data with this model."),
    days=(int, "N", "Days in a replication (default 364; the example 182)."),
    replications=(int, "N", "For the figures (default 400)."),
) | {"seed": groups.Seed}
Config = Annotated[Path | None, Argument(help="YAML with the ATM and its costs. Without it: a made-up one.")]


@groups.with_flags(_SEARCH, groups.RECORDING, groups.READING, groups.FLEET)
def command(config: Config = None, json: groups.Json = False, **flags: Any) -> None:
    """Find the cheapest regular (s, S) and emergency (r, Q) orders for a service level (Miranda and Muñoz).

    Example: cashcast emergency --review-hours 24,48 --out runs/emergency
    """
    from cashcast.config.emergency import EXAMPLE, EmergencyConfig
    from cashcast.config.rates import daily_rate_in_words
    from cashcast.jobs.emergency import emergency_job

    if config is None:
        if flags["data"] is not None:
            raise InputError(
                "--data needs a CONFIG with the ATM's capacity, costs and delays in the data's own money. "
                "Run `cashcast emergency --out DIR` and edit DIR/config.yaml, leaving out demand.customers "
                "and demand.variation."
            )
        note("No config was given, so this is the built-in example: a made-up ATM with made-up costs.")
        flags = EXAMPLE | {name: value for name, value in flags.items() if value is not None}
    settings = groups.settings_from(flags | {"config": config}, EmergencyConfig)
    answer = emergency_job(settings, load)
    note(daily_rate_in_words(settings.holding))
    if json:
        print(dumps(answer.to_json()))
    else:
        _show(answer)
    if not answer.meets_service:
        note(f"Warning: this rule does not meet the service level of {settings.service:g}.")
    if settings.out is not None:
        note(f"Tables and plot: {settings.out}")


def _show(answer: "EmergencyResult") -> None:
    rule = answer.best.rule
    config = answer.config
    customers = answer.customers
    s, S, r, Q = (f"{level:,.10g}" for level in (rule.s, rule.S, rule.r, rule.Q))
    regular = f"every {rule.review_hours:g} hours, if stock and orders come to {s} or less, order up to {S}"
    emergency = f"when the stock falls to {r}, order {Q}"
    print(f"Demand: {customers.per_day.mean():,.1f} customers a day, for {customers.daily_cash:,.0f}.")
    print(f"Regular orders: {regular if rule.S else 'none'}.")
    print(f"Emergency orders: {emergency if rule.Q else 'none'}.")
    if answer.start is not None and not config.overfill and 0.98 * config.capacity <= rule.S:
        print("S is at the capacity. With `overfill: true` it may go higher, which can be cheaper.")
    formats = {**dict.fromkeys("sSrQ", ",.10g"), "service": ".5f"}
    print_table(
        answer.rules(), f"Cost a day, and service by {config.service_by} (target {config.service:g})", formats
    )
    print_table(
        answer.best.to_frame(),
        f"Daily figures with 95% intervals, from {config.replications} fresh runs of {config.days} days",
        dict.fromkeys(("mean", "low", "high"), ",.6g"),
    )
