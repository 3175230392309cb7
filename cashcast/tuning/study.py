"""The trials of a search. They are kept on disk after each one, so that it can go on later."""

import itertools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from cashcast.tuning.space import Space
from forecasting.errors import InputError
from optimization.errors import ParameterError

FORMAT_VERSION = 1
FILE = "study.json"
_CHOICE = ("model", "policy", "model_params", "policy_params")
_RANDOM_TRIALS = 8
# TPE returns to what did well. After so many repeats in a row, an untried choice is drawn at random.
_GUIDED_DRAWS = 10
# Fractions are rounded, so a very narrow range of them runs out too, though its size is not known.
_RANDOM_DRAWS = 5000


def require_optuna() -> Any:
    try:
        import optuna
    except ImportError:
        raise InputError(
            "tune needs Optuna. Install cashcast with its tune extra: pip install '.[tune]'."
        ) from None
    return optuna


@dataclass(eq=False)
class Study:
    """`key` stands for the data, the settings and the space. A trial holds its choice and its `cost_bp`."""

    key: str
    folder: Path | None
    trials: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def stored(cls, folder: Path | None) -> "Study | None":
        """The study in that folder, if it has one."""
        if folder is None or not (folder / FILE).is_file():
            return None
        path = folder / FILE
        try:
            facts = json.loads(path.read_text("utf-8"))
            found = facts["format_version"]
            study = cls(facts["key"], folder, facts["trials"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged. Remove it, or choose another --out.") from None
        if found > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {found}, and this cashcast reads {FORMAT_VERSION}. Upgrade it."
            )
        return study

    def save(self, folder: Path) -> None:
        facts = {"format_version": FORMAT_VERSION, "key": self.key, "trials": self.trials}
        draft = folder.parent / f".{folder.name}-{FILE}"
        draft.write_text(json.dumps(facts, indent=1), "utf-8")
        draft.replace(folder / FILE)

    def run(
        self, space: Space, count: int, seed: int, cost_of: Callable[[dict], float], done: Callable[[], None]
    ) -> None:
        """Until there are `count` different trials, or the space holds no more."""
        optuna = require_optuna()
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        try:
            while len(self.trials) < count:
                choice = self._untried_choice(optuna, space, seed)
                if choice is None:
                    return
                started = datetime.now(UTC).isoformat()
                outcome = _outcome(choice, cost_of)
                times = {"started": started, "ended": datetime.now(UTC).isoformat()}
                self.trials.append(choice | outcome | times)
                if self.folder:
                    self.save(self.folder)
                done()
        finally:
            optuna.logging.set_verbosity(verbosity)

    def _untried_choice(self, optuna: Any, space: Space, seed: int) -> dict[str, Any] | None:
        """With what Optuna drew for it. Each trial has its own seed, so an interruption changes none."""
        tried = {_identity(trial) for trial in self.trials}
        if len(tried) >= space.size:
            return None
        own_seed = (seed * 100_003 + len(self.trials)) % 2**32
        sampler = optuna.samplers.TPESampler(n_startup_trials=_RANDOM_TRIALS, seed=own_seed)
        study = optuna.create_study(sampler=sampler)
        study.add_trials([_as_trial(optuna, trial) for trial in self._scored_trials()])
        for draw in itertools.count():
            if draw == _GUIDED_DRAWS:
                study = optuna.create_study(sampler=optuna.samplers.RandomSampler(own_seed))
            if draw == _RANDOM_DRAWS and math.isinf(space.size):
                break
            trial = study.ask()
            choice = space.suggest(trial)
            if _identity(choice) not in tried:
                as_json = optuna.distributions.distribution_to_json
                distributions = {name: as_json(one) for name, one in trial.distributions.items()}
                return choice | {"drawn": trial.params, "from": distributions}
        return None

    def _scored_trials(self) -> list[dict[str, Any]]:
        """Those whose choice was not refused."""
        return [trial for trial in self.trials if trial["cost_bp"] is not None]

    @property
    def best(self) -> dict[str, Any] | None:
        return min(self._scored_trials(), key=lambda trial: trial["cost_bp"], default=None)

    def table(self) -> pd.DataFrame:
        rows = []
        for number, trial in enumerate(self.trials, 1):
            outcome = {name: trial[name] for name in ("model", "policy", "cost_bp", "error")}
            rows.append({"trial": number, **outcome, **params_of(trial)})
        return pd.DataFrame(rows).astype({"cost_bp": float})


def _identity(choice: dict[str, Any]) -> str:
    """The same for a choice and for its stored trial."""
    return json.dumps([choice[part] for part in _CHOICE])


def _outcome(choice: dict[str, Any], cost_of: Callable[[dict], float]) -> dict[str, Any]:
    try:
        return {"cost_bp": cost_of(choice), "error": ""}
    except (InputError, ParameterError) as error:
        # Values that are fine alone may be refused together, or on this data.
        return {"cost_bp": None, "error": str(error)}


def params_of(choice: dict[str, Any]) -> dict[str, Any]:
    return {
        f"{kind}.{key}": value
        for kind in ("model", "policy")
        for key, value in choice[f"{kind}_params"].items()
    }


def _as_trial(optuna: Any, trial: dict[str, Any]) -> Any:
    from_json = optuna.distributions.json_to_distribution
    distributions = {name: from_json(text) for name, text in trial["from"].items()}
    return optuna.trial.create_trial(
        params=trial["drawn"], distributions=distributions, value=trial["cost_bp"]
    )
