"""Several forecasters, with weights and a spread that are learnt from their errors at earlier origins."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from forecasting.base import Forecaster
from forecasting.models._combined.combination import check_members
from forecasting.models._combined.stack import Part, Stack, check_origins
from forecasting.models.chronos import Chronos
from forecasting.models.fleet import Fleet


@dataclass
class Stacked(Stack):
    """The weighted mean of its models' quantiles, with the weights and the spread that did best before.

    An ATM that one model cannot forecast is left to the others. A model that is itself a stack, as `Chronos`
    is, brings its own members, and all are weighed together.

    Args:
        models: the default is `Fleet()` and `Chronos()`, which needs the extra `pretrained`.
        weights: where the weights start, as one positive number for each model. The default is equal weights.
        origins: how many earlier origins, four weeks apart, give the errors. Each costs a fit of every model.

    Attributes:
        weights_: a table of what was learnt.
    """

    models: Sequence[Forecaster] = field(default_factory=lambda: (Fleet(), Chronos()))
    weights: Sequence[float] | None = None
    origins: int = 6

    def __post_init__(self) -> None:
        check_members(self.models, self.weights)
        check_origins(self.origins)

    def _parts(self) -> list[Part]:
        weights = [1.0] * len(self.models) if self.weights is None else self.weights
        parts = []
        for name, model, weight in zip(_names(self.models), self.models, weights, strict=True):
            prior = weight / sum(weights)
            if isinstance(model, Stack):
                parts += [Part(f"{name}: {own.name}", own.model, prior * own.prior) for own in model._parts()]
            else:
                parts.append(Part(name, model, prior))
        return parts


def _names(models: Sequence[Forecaster]) -> list[str]:
    """Those of their classes. Models of one class also get their place in the list."""
    names = [type(model).__name__ for model in models]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} {place}" for place, name in enumerate(names, start=1)]
