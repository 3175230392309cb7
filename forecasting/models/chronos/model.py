"""The forecaster that users see."""

import os
from dataclasses import dataclass

from forecasting.errors import InputError
from forecasting.models._combined.stack import Part, Stack, check_origins
from forecasting.models.chronos.checkpoint import find_checkpoint, library_versions
from forecasting.models.chronos.network import Network, load_network
from forecasting.models.chronos.run import NetworkRun

_LEAST_HISTORY_DAYS = 28
_PRIOR_OF_DAYS = 0.6


@dataclass
class Chronos(Stack):
    """A pretrained Chronos model, run on days and on weekly totals, and calibrated on its earlier errors.

    It needs the extra `pretrained`. The weights are downloaded once, and no data leaves the machine.

    Args:
        model: a name on the Hugging Face hub, or a local folder.
        revision: a commit, tag or branch on the hub. The default is the copy that was downloaded before.
        device: as PyTorch names it, such as `cpu` or `cuda:1`. `auto` takes a CUDA GPU if there is one.
        history_days: how many of the latest days the model reads.
        origins: how many earlier origins, four weeks apart, give the errors. Each costs one more run.

    Attributes:
        weights_: a table of the two runs' weights, and of the spread.
    """

    model: str = "amazon/chronos-2"
    revision: str | None = None
    device: str = "auto"
    history_days: int = 1162
    origins: int = 6

    def __post_init__(self) -> None:
        if not isinstance(self.model, str | os.PathLike) or not self.model:
            raise InputError(f"model is {self.model!r}. Give a name such as amazon/chronos-2, or a folder.")
        self.model = os.fspath(self.model)
        if self.history_days < _LEAST_HISTORY_DAYS:
            raise InputError(f"history_days is {self.history_days}. Give {_LEAST_HISTORY_DAYS} or more.")
        check_origins(self.origins)

    def revisions(self) -> dict[str, str]:
        return library_versions() | {self.model: find_checkpoint(self.model, self.revision).revision}

    def _network(self) -> Network:
        return load_network(find_checkpoint(self.model, self.revision), self.device)

    def _parts(self) -> list[Part]:
        # A run is copied with its parameters, so it must not hold this model's data.
        network = self.clone()._network
        return [
            Part("on days", NetworkRun(network, 1, self.history_days), _PRIOR_OF_DAYS),
            Part("on weeks", NetworkRun(network, 7, self.history_days), 1 - _PRIOR_OF_DAYS),
        ]
