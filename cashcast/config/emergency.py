"""The settings of `cashcast emergency`, and the built-in example."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, NonNegativeInt, PositiveInt

from cashcast.config.checks import Listed, Text
from cashcast.config.loading import ConfigModel
from cashcast.config.rates import DailyRate
from cashcast.config.settings import RecordingSettings
from forecasting.errors import InputError
from optimization.emergency.customers import Customers
from optimization.emergency.model import Atm, Supply
from optimization.errors import ParameterError

Numbers = Annotated[list[float], Listed]

# Made up, at the scale of a busy ATM in euros. configs/emergency.yaml explains each line.
EXAMPLE: dict[str, Any] = {
    "demand": {
        "customers": [144, 136, 144, 168, 216, 192, 120],
        "variation": 0.3,
        "withdrawal": 80,
        "note": 20,
        "max_notes": 15,
        "hourly": [3, 2, 1, 1, 1, 3, 10, 25, 45, 55, 60, 70, 85, 85, 75, 70, 75, 85, 85, 65, 45, 30, 16, 8],
    },
    "capacity": 150_000,
    "holding": 0.0005,
    "regular": {"min_delay": 24, "max_delay": 40, "fixed": 20, "variable": 0.0002},
    "emergency": {"min_delay": 4, "max_delay": 10, "fixed": 40, "variable": 0.0004},
    "review_hours": 48,
    "first_review": 8,
    "service": 0.9995,
    "days": 182,
}


def _by_name(levels: Any) -> Any:
    if isinstance(levels, str | list):
        values = levels.split(",") if isinstance(levels, str) else levels
        if len(values) != 4:
            raise ValueError("Give four amounts: s,S,r,Q")
        return dict(zip("sSrQ", values, strict=True))
    return levels


class SupplySettings(ConfigModel):
    min_delay: float
    max_delay: float
    fixed: float
    variable: float = 0.0


class RuleSettings(ConfigModel):
    s: float
    S: float
    r: float
    Q: float


class DemandSettings(ConfigModel):
    customers: Numbers | None = None
    variation: float | None = None
    withdrawal: Numbers | None = None
    note: float | None = None
    max_notes: int | None = None
    note_counts: Numbers | None = None
    hourly: Numbers | None = None
    prior: float | None = None
    weeks: PositiveInt | None = None

    def typed_customers(self) -> Customers:
        self.refuse("applies only to demand from data", "prior", "weeks")
        if self.customers is None or self.note is None:
            raise InputError("There is no demand. Give demand.customers and demand.note, or --data FILE.")
        common: dict[str, Any] = {"hourly": self.hourly, "variation": self.variation or 0.0}
        if self.note_counts is not None:
            self.refuse("follows from demand.note_counts", "withdrawal", "max_notes")
            return Customers(self.customers, [0, *self.note_counts], self.note, dirichlet=True, **common)
        if self.withdrawal is None or self.max_notes is None:
            raise InputError("Give demand.withdrawal and demand.max_notes, or else demand.note_counts.")
        return Customers.binomial(self.customers, self.withdrawal, self.note, self.max_notes, **common)

    def refuse(self, reason: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"demand.{name} {reason}. Leave it out.")


class EmergencyConfig(RecordingSettings):
    """docs/emergency.md describes each key."""

    demand: DemandSettings = DemandSettings()
    data: Text | None = None
    id: Text | None = None
    model: Any = None

    capacity: float
    holding: DailyRate
    regular: SupplySettings
    emergency: SupplySettings
    shortage: float = 0.0
    opening: float | None = None
    first_review: float = 0.0
    overfill: bool = False

    service: float
    service_by: Literal["customers", "cash"] = "customers"
    review_hours: Numbers = [24.0]  # noqa: RUF012 (pydantic copies defaults)
    rule: Annotated[RuleSettings | None, BeforeValidator(_by_name)] = None
    days: PositiveInt = 364
    replications: int = 400
    seed: NonNegativeInt = 0

    def build_atm(self) -> Atm:
        plain = {"capacity", "holding", "shortage", "opening", "first_review", "overfill"}
        return Atm(
            regular=self._supply("regular"),
            emergency=self._supply("emergency"),
            **self.model_dump(include=plain),
        )

    def _supply(self, name: str) -> Supply:
        try:
            return Supply(**getattr(self, name).model_dump())
        except ParameterError as error:
            raise ParameterError(f"{name}.{error}") from None
