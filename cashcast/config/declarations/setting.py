"""What the declaration of a setting says."""

from dataclasses import KW_ONLY, dataclass
from enum import Enum, Flag, auto
from typing import Any, NamedTuple

from cashcast.config.declarations.kinds import ValueKind


class HelpGroup(Enum):
    """The titles under which `--help` lists the flags."""

    GENERAL = None
    READING = "Reading the data"
    FLEET = "More about the fleet"
    RECORDS = "Deposits and the bank's own records"
    FORECASTING = "Forecasting"
    ELSEWHERE = "Forecasts made elsewhere"
    ORIGINS = "Origins"
    TOTALS = "Totals"
    COSTS = "Policies and costs"
    DAILY = "Daily policies"
    NOTES = "Orders in notes"
    RUNNING = "Running"


class Rescore(Flag):
    """The kinds of result in which `Result.rescore` may change a setting."""

    NEVER = 0
    LOADS = auto()
    REPLAYS = auto()
    ALWAYS = LOADS | REPLAYS


class Lookalike(NamedTuple):
    """A pattern for attribute names, in snake case. If a name matches several, the lowest `rank` counts."""

    pattern: str
    rank: int = 0


class PaidFor(NamedTuple):
    """What a cost is charged on: a column of `Result.costs`, and that column's name in words."""

    column: str
    noun: str


@dataclass(frozen=True, eq=False)
class Setting:
    """A flag, a key in a config and a keyword argument, all of one name.

    Args:
        kind: its type and checks, its type as a keyword argument, and its unit.
        help: for `--help` and for the reference, where it must be understood without its neighbours.
        metavar: what `--help` shows in place of the value.
        group: where `--help` lists it. Commands take their flags by group.
        default: None leaves it to the job. A cost or limit then gets the default of its field.
        label: its row in the report's table of settings. `{period}` stands for day or week.
        cost: the field of `Costs` that it fills.
        limit: the field of `Limits` that it fills.
        per_atm: an ATM may have its own value, as an attribute of this name or through `terms_by`.
        needs_visits: it applies only where visits are chosen day by day, and is refused elsewhere.
        needs_limit: it has no effect while this field of `Limits` is zero, and the user is warned.
        changes_price: a limit that changes what given orders cost, so that `compare` points it out.
        rescore: where `Result.rescore` may change it.
        in_words: its part of the sentence that states a job's costs, unless it is zero. `{}` is the value.
        paid_for: with it, a winner that uses more of this while it is free gets a caution.
        lookalike: an attribute with such a name has no effect, and the user is told of this setting.
        for_policies: it sets the parameter of this name in each policy that has one.
        for_log_model: `log_model` takes it.
    """

    name: str
    kind: ValueKind
    _: KW_ONLY
    help: str
    metavar: str | None = None
    group: HelpGroup = HelpGroup.GENERAL
    default: Any = None
    label: str | None = None

    cost: str | None = None
    limit: str | None = None
    per_atm: bool = False
    needs_visits: bool = False
    needs_limit: str | None = None
    changes_price: bool = False
    rescore: Rescore = Rescore.NEVER
    in_words: str | None = None
    paid_for: PaidFor | None = None
    lookalike: Lookalike | None = None

    for_policies: bool = False
    for_log_model: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")
