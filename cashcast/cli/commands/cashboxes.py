from json import dumps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from cashcast.cli import flags as groups
from cashcast.cli.console import load, note, print_table

if TYPE_CHECKING:
    from cashcast.estimation.boxes import FleetBoxes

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
) | {"seed": groups.Seed}
Data = Annotated[str | None, Argument(help="Daily withdrawals. Without them, give --dist and --mean.")]


@groups.with_flags(groups.CONFIG, groups.RECORDING, _TERMS, _DEMAND, groups.READING, groups.FLEET)
def command(data: Data = None, json: groups.Json = False, **flags: Any) -> None:
    """Find the best number of spare cashboxes for a day (Nakamura, Nakagawa and Sandoh).

    Example: cashcast cashboxes --dist exponential --mean 25 --initial 20 --box 20 --idle-cost 0.000068
    --lost-cost 0.003 --swap-cost 0.01 --foreign-share 0.4 --give-up 0.6
    """
    from cashcast.config.cashboxes import CashboxesConfig
    from cashcast.config.rates import daily_rate_in_words
    from cashcast.jobs.cashboxes import cashboxes_job, to_json

    settings = groups.settings_from(flags | {"data": data}, CashboxesConfig)
    answer = cashboxes_job(settings, load)
    note(daily_rate_in_words(settings.idle_cost))
    if json:
        print(dumps(to_json(answer)))
    else:
        _show(answer)
    if settings.out is not None:
        note(f"Tables and plot: {settings.out}")


def _show(answer: "FleetBoxes") -> None:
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
    boxes = answer.table["boxes"].sum()
    cost = answer.table["cost"].sum()
    lead = "Best number of spare boxes" if len(answer.choices) == 1 else "Spare boxes, all rows together"
    print(f"\n{lead}: {boxes}. Expected cost: {cost:,.6g}{' (a profit, from fees)' if cost < 0 else ''}.")
    if len(answer.choices) == 1 and answer.choices[0].service_boxes is not None:
        print(f"The fewest that keep within the risk: {answer.choices[0].service_boxes}.")
