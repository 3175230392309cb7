from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cashcast.cli import flags as groups
from cashcast.cli.options import Json, NoMlflow, Overwrite, Seed

if TYPE_CHECKING:
    from cashcast.emergency.job import Answer


@groups.with_flags(groups.READING, groups.FLEET)
def command(
    config: Annotated[
        Path | None, Argument(help="A YAML file with the ATM and its costs. Without it: a made-up example.")
    ] = None,
    service: Annotated[float | None, Option(metavar="SHARE", help="The least share to serve.")] = None,
    service_by: Annotated[str | None, Option(metavar="customers|cash", help="The share of what.")] = None,
    review_hours: Annotated[
        str | None, Option(metavar="H,H", help="Hours between reviews; several to choose from.")
    ] = None,
    rule: Annotated[str | None, Option(metavar="s,S,r,Q", help="Simulate this rule; do not search.")] = None,
    data: Annotated[
        str | None, Option(metavar="FILE", help="Take the demand from these withdrawals.")
    ] = None,
    id: Annotated[str | None, Option("--id", metavar="ATM", help="Which ATM of the data.")] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="Forecast the data with this model.")] = None,
    days: Annotated[
        int | None, Option(metavar="N", help="Days in a replication (default 364; the example 182).")
    ] = None,
    replications: Annotated[int | None, Option(metavar="N", help="For the figures (default 400).")] = None,
    seed: Seed = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder for tables and a plot.")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
    no_mlflow: NoMlflow = False,
    **flags: Any,
) -> None:
    """Find the cheapest regular (s, S) and emergency (r, Q) orders for a service level (Miranda and Muñoz).

    Example: cashcast emergency --review-hours 24,48 --out runs/emergency
    """
    from json import dumps

    from cashcast.cli.console import note
    from cashcast.cli.data import load
    from cashcast.config.loading import load_config
    from cashcast.config.rates import daily_rate_in_words
    from cashcast.emergency.config import EXAMPLE, EmergencyConfig
    from cashcast.emergency.job import solve
    from cashcast.model_runs import record
    from cashcast.output import check_folder
    from forecasting.errors import InputError

    given = {name: value for name, value in flags.items() if value}
    given |= {"service": service, "service_by": service_by, "review_hours": review_hours, "rule": rule}
    given |= {
        "data": data,
        "id": id,
        "model": model,
        "days": days,
        "replications": replications,
        "seed": seed,
    }
    if config is None:
        if data is not None:
            raise InputError(
                "--data needs a CONFIG with the ATM's capacity, costs and delays in the data's own money. "
                "Run `cashcast emergency --out DIR` and edit DIR/config.yaml, leaving out demand.customers "
                "and demand.variation."
            )
        note("No config was given, so this is the built-in example: a made-up ATM with made-up costs.")
        given = EXAMPLE | {name: value for name, value in given.items() if value is not None}
    settings = load_config(EmergencyConfig, config, **given)
    if out is not None:
        check_folder(out, overwrite)
    answer = solve(settings, load)
    note(daily_rate_in_words(settings.holding))
    if json:
        print(dumps(answer.to_json()))
    else:
        _show(answer)
    if not answer.meets_service:
        note(f"Warning: this rule does not meet the service level of {settings.service:g}.")
    record(
        "emergency",
        settings,
        answer.headline(),
        answer.save,
        out=out,
        overwrite=overwrite,
        mlflow=not no_mlflow,
    )
    if out is not None:
        note(f"Tables and plot: {out}")


def _show(answer: "Answer") -> None:
    from cashcast.cli.console import print_table

    rule, config, customers = answer.best.rule, answer.config, answer.customers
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
