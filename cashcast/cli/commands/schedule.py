from json import dumps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cashcast.cli import flags as groups
from cashcast.cli.console import load, note, print_table
from forecasting.errors import InputError


@groups.with_flags(groups.READING, groups.named("country"))
def command(
    file: Annotated[Path, Argument(help="Daily demand. Several ATMs in one file are filled on one trip.")],
    visit_cost: Annotated[float, Option(metavar="K", help="Cost of a visit.")],
    holding: Annotated[str, Option(metavar="RATE", help="Cost of idle cash: for a day, or as in 5.2%/year.")],
    insurance: Annotated[float, Option(metavar="I", help="Cost of a unit of cash filled.")] = 0.0,
    min_gap: Annotated[int, Option(metavar="DAYS", help="The least days between fills.")] = 1,
    max_gap: Annotated[int | None, Option(metavar="DAYS", help="The most days between fills.")] = None,
    margin: Annotated[float, Option(metavar="M", help="Extra cash; 0.2 adds 20%.")] = 0.0,
    capacity: Annotated[float | None, Option(metavar="CASH", help="The most that an ATM holds.")] = None,
    opening: Annotated[float, Option(metavar="CASH", help="The balance before the first day.")] = 0.0,
    no_service: Annotated[str, Option(metavar="DAY,DAY", help="Weekdays, ISO dates or holidays.")] = "",
    json: groups.Json = False,
    no_mlflow: groups.NeverLogs = False,
    **flags: Any,
) -> None:
    """Find the cheapest fill days for demand that is known (Broda and others, 2014).

    Example: cashcast schedule demand.csv --visit-cost 60 --holding 0.0002 --no-service sat,sun
    """
    from cashcast.config.rates import checked_rate, daily_rate_in_words, per_period
    from cashcast.jobs.scheduling import schedule_fills
    from cashcast.reading.notes import counted

    try:
        rate = per_period(checked_rate(holding), "day")
    except ValueError as error:
        raise InputError(f"holding is {holding}. {error}.") from None
    note(daily_rate_in_words(rate))
    reading = {name: value for name, value in flags.items() if value}
    panel = load(file, known_demand=True, **reading)
    closed = [day.strip() for day in no_service.split(",") if day.strip()]
    costs = {"visit_cost": visit_cost, "holding": rate, "insurance": insurance}
    limits = {
        "min_gap": min_gap,
        "max_gap": max_gap,
        "capacity": float("inf") if capacity is None else capacity,
    }
    fills, best = schedule_fills(panel, closed, margin=margin, opening=opening, **costs, **limits)
    parts = {part: getattr(best, part) for part in ("cost", "visit_cost", "insurance_cost", "holding_cost")}
    if json:
        print(dumps({"fills": fills.to_dict("records"), **parts}))
    else:
        print_table(
            fills, f"{counted(len(best.days), 'visit')} in {counted(panel.n_days, 'day')}", {"amount": ",.2f"}
        )
        print("\n" + ", ".join(f"{part.replace('_', ' ')} {value:,.6g}" for part, value in parts.items()))
