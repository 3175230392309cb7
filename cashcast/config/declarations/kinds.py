"""The kinds of value that settings have."""

from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any


class Unit(Enum):
    """How a written cost or limit is read, for the fleet and for a single ATM."""

    NUMBER = auto()
    #: A number that is shown as a percentage.
    SHARE = auto()
    #: An amount, or a percentage of an ATM's mean weekly demand over the fleet.
    MONEY = auto()
    #: An amount, or a percentage of the ATM's capacity.
    PART_OF_CAPACITY = auto()
    #: A share for a span of time, such as 5.2%/year.
    RATE = auto()
    YES_OR_NO = auto()
    WORD = auto()
    LIST = auto()


@dataclass(frozen=True)
class ValueKind:
    """The first two types are given as source code, so that `--help` need not import what they name.

    Args:
        checked: the type that pydantic holds a value to. `config/checks.py` defines our own.
        keyword: the type of the keyword argument. `config/argument_types.py` defines our own.
        flag: the type that the command line parses. `bool` makes a switch, and None no flag at all.
        wanted: what to ask for when an ATM's own value cannot be read.
    """

    checked: str
    keyword: str
    flag: Any = str
    unit: Unit = Unit.NUMBER
    wanted: str = "a number"


def one_of(*words: str) -> ValueKind:
    literal = f"Literal[{', '.join(map(repr, words))}]"
    return ValueKind(literal, literal, unit=Unit.WORD, wanted=" or ".join(words))


# Costs and limits
MONEY = ValueKind("Money", "float | str", unit=Unit.MONEY)
CASH = ValueKind("PositiveFloat", "float", flag=float)
CASH_OR_SHARE = ValueKind(
    "CashOrShare",
    "float | str",
    unit=Unit.PART_OF_CAPACITY,
    wanted="an amount, or a share of capacity such as 20%",
)
RATE = ValueKind("Rate", "float | str", unit=Unit.RATE, wanted="a rate such as 5.2%/year")
SHARE = ValueKind("NonNegativeShare", "float | str", unit=Unit.SHARE)
SHARES_TO_TRY = ValueKind("SharesToTry", "float | str | Iterable[float | str]", unit=Unit.SHARE)
# The policy that takes such a share checks its range.
TARGET_SHARE = ValueKind("Share", "float | str", unit=Unit.SHARE)
SWITCH = ValueKind("bool", "bool", flag=bool, unit=Unit.YES_OR_NO, wanted="yes or no")
REFILL = ValueKind("Refill", "Literal['add', 'swap']", unit=Unit.WORD, wanted="add or swap")
CLOSED_DAYS = ValueKind("Texts", "str | Iterable[str | datetime.date]", unit=Unit.LIST)
TERMS_BY_TYPE = ValueKind(
    "dict[Text, dict[Text, dict[Text, Any]]]", "Mapping[str, Mapping[Any, Mapping[str, Any]]]", flag=None
)

# Notes
DENOMINATIONS = ValueKind("Denominations", "str | Iterable[float]", unit=Unit.LIST)
CASSETTE_SIZES = ValueKind(
    "CassetteSizes",
    "int | str | Iterable[int]",
    unit=Unit.LIST,
    wanted="the notes that each holds, such as 2500 2500",
)
NOTE_BUNDLES = ValueKind("NoteBundles", "int | str | Iterable[int]", unit=Unit.LIST)
NOTE_MIX = ValueKind(
    "NoteMix",
    "str | Iterable[float | str]",
    unit=Unit.LIST,
    wanted="a number for each denomination, such as 3 2 1",
)

# Other numbers
COUNT = ValueKind("PositiveInt", "int", flag=int)
SIZE = ValueKind("PositiveFloat", "float", flag=float)
SEED = ValueKind("NonNegativeInt", "int", flag=int)
HORIZON = ValueKind("Horizon", "int", flag=int)
LEAD_TIME = ValueKind("LeadTime", "int", flag=int)
PATHS = ValueKind("PathCount", "int", flag=int)
PROCESSES = ValueKind("ProcessCount", "int", flag=int)
LEVEL = ValueKind("Level", "float", flag=float)
LEVELS = ValueKind("Levels", "str | Iterable[float]")
LEVEL_OR_NONE = ValueKind("LevelOrNone", "float | str")

# Days
DATE = ValueKind("Day", "str | datetime.date")
DATES = ValueKind("Days", "Iterable[str | datetime.date]")
DATES_OR_STEP = ValueKind("DaysOrStep", "int | str | Iterable[str | datetime.date]")
DAYS_OF_MONTH = ValueKind("DaysOfMonth", "Iterable[int] | str")
WEEKDAY = ValueKind("int | str", "str | int")
FREQUENCY = ValueKind("Frequency", "Literal['D', 'W']")

# Text. A name may be written as a number, as a column's often is.
TEXT = ValueKind("str", "str")
NAME = ValueKind("Text", "str")
NAMES = ValueKind("Texts", "Iterable[str]")
ROW_FILTERS = ValueKind(
    "dict[Text, Text] | list[str] | str", "Mapping[str, Any] | Iterable[str]", flag=list[str]
)
COLUMN_ROLES = ValueKind("ColumnRoles", "Mapping[Any, str] | str")

# Tables, folders and objects. Whoever reads or builds them checks them.
DATA = ValueKind("Any", "Data", flag=None)
TABLE = ValueKind("Any", "Source")
TABLE_FILE = ValueKind("Any", "Source", flag=Path)
FOLDER = ValueKind("Path", "str | PathLike", flag=Path)
FOLDER_OR_SWITCH = ValueKind("Path | bool", "str | PathLike | bool", flag=Path)
ON_UNLESS_REFUSED = ValueKind("bool", "bool", flag=None)
MODELS = ValueKind("Specs", "ModelSpec | Sequence[ModelSpec]")
POLICIES = ValueKind("Specs", "PolicySpec | Sequence[PolicySpec]")
