"""Several forecasters, with weights and a spread that are learnt from their errors at earlier origins."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from forecasting.base import Forecaster
from forecasting.models._combined.combination import check_members
from forecasting.models._combined.stack import Part, Stack, check_origins
from forecasting.models.chronos import Chronos
from forecasting.models.fleet import Fleet

# `Fleet` has been the better of the two on most fleets, and six origins are slow to show that.
_FLEET_TO_CHRONOS = (2, 1)


@dataclass
class Stacked(Stack):
    """The weighted mean of its models' quantiles, with the weights and the spread that did best before.

    An ATM that one model cannot forecast is left to the others. A model that is itself a stack, as `Chronos`
    is, brings its own members, and all are weighed together.

    Args:
        models: the default is `Fleet()` and `Chronos()`, which needs the extra `pretrained`.
        weights: where the weights start, as one positive number for each model. By default they are equal,
            except that the default models start at two to one.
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

    def _prior_weights(self) -> Sequence[float]:
        if self.weights is not None:
            return self.weights
        if [type(model) for model in self.models] == [Fleet, Chronos]:
            return _FLEET_TO_CHRONOS
        return [1.0] * len(self.models)

    def _parts(self) -> list[Part]:
        weights = self._prior_weights()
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
