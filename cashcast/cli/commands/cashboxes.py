from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cashcast.cli import flags as groups
from cashcast.cli.options import Config, Json, NoMlflow, Overwrite, Seed

if TYPE_CHECKING:
    from cashcast.cashboxes.fleet import FleetBoxes

_SHOWN_ROWS = 40
_TERMS = groups.flag_group(
    "Boxes and costs",
    initial=(float, "A", "Cash in the ATM at the start of the day."),
    box=(float, "a", "Cash in one spare box."),
    idle_cost=(str, "c1", "Cost of cash in spare boxes: for a day, or as in 2.5%/year."),
    lost_cost=(float, "c2", "Fee on a unit of cash drawn at another bank's ATM."),
    swap_cost=(float, "c3", "Cost of delivering one box."),
    foreign_share=(float, "ALPHA", "Other banks' share of demand (default: from the data, else 0)."),
    give_up=(float, "BETA", "Chance that a refused customer goes to no other bank (default 0)."),
    max_risk=(float, "SHARE", "The highest acceptable chance of running out in a day."),
)
_DEMAND = groups.flag_group(
    "Demand",
    dist=(str, "D", "exponential, normal, gamma, lognormal; with DATA also empirical (default) or best."),
    mean=(float, "M", "A day's mean demand, without DATA."),
    sd=(float, "S", "Its standard deviation, without DATA."),
    history=(int, "DAYS", "Use only the latest days of DATA (default: all)."),
    branch=(str, "COL", "The attribute that groups ATMs into branches."),
    model=(str, "NAME", "Forecast DATA with this model."),
    horizon=(int, "DAYS", "With --model: the days ahead (default 1)."),
)


@groups.with_flags(_TERMS, _DEMAND, {"seed": Seed}, groups.READING, groups.FLEET)
def command(
    data: Annotated[
        str | None, Argument(help="Daily withdrawals. Without them, give --dist and --mean.")
    ] = None,
    config: Config = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder for tables and a plot.")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
    no_mlflow: NoMlflow = False,
    **flags: Any,
) -> None:
    """Find the best number of spare cashboxes for a day (Nakamura, Nakagawa and Sandoh).

    Example: cashcast cashboxes --dist exponential --mean 25 --initial 20 --box 20 --idle-cost 0.000068
    --lost-cost 0.003 --swap-cost 0.01 --foreign-share 0.4 --give-up 0.6
    """
    from functools import partial
    from json import dumps

    from cashcast.cashboxes import job
    from cashcast.cli.console import note
    from cashcast.cli.data import load
    from cashcast.config.loading import load_config
    from cashcast.config.rates import daily_rate_in_words
    from cashcast.model_runs import record
    from cashcast.output import check_folder

    settings = load_config(
        job.CashboxesConfig, config, data=data, **flags | {"where": flags["where"] or None}
    )
    if out is not None:
        check_folder(out, overwrite)
    answer = job.solve(settings, load)
    note(daily_rate_in_words(settings.idle_cost))
    if json:
        print(dumps(job.to_json(answer)))
    else:
        _show(answer)
    save = partial(job.save, answer, settings)
    record(
        "cashboxes", settings, job.headline(answer), save, out=out, overwrite=overwrite, mlflow=not no_mlflow
    )
    if out is not None:
        note(f"Tables and plot: {out}")


def _show(answer: "FleetBoxes") -> None:
    from cashcast.cli.console import print_table

    formats = {"cost": ",.6g", "aic": ",.1f"}
    if len(answer.choices) == 1:
        print_table(answer.choices[0].curve.reset_index(), "Expected cost for a day, and its parts", formats)
    if 0 < len(answer.fits) <= _SHOWN_ROWS:
        print_table(answer.fits, "Fitted distributions; lower aic and distance are better", formats)
    elif len(answer.fits):
        wins = answer.fits.sort_values("aic").dropna().groupby("atm")["dist"].first().value_counts()
        print_table(wins.rename("atms").reset_index(), "The family with the lowest AIC; fits.csv has each")
    if "atm" in answer.table:
        print_table(answer.table, "Spare boxes", formats)
    boxes, cost = answer.table["boxes"].sum(), answer.table["cost"].sum()
    lead = "Best number of spare boxes" if len(answer.choices) == 1 else "Spare boxes, all rows together"
    print(f"\n{lead}: {boxes}. Expected cost: {cost:,.6g}{' (a profit, from fees)' if cost < 0 else ''}.")
    if len(answer.choices) == 1 and (bound := answer.choices[0].service_boxes) is not None:
        print(f"The fewest that keep within the risk: {bound}.")
