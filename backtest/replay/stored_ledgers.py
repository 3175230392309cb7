"""Each part's ledger is kept in the cache, so that a run that was stopped need not replay it again."""

from collections.abc import Sequence
from functools import partial

from backtest.replay.on_workers import run_parts
from backtest.replay.replay import Replay
from backtest.runner.cache import digest, key_of
from backtest.runner.cached import CachedForecasts
from backtest.runner.runner import Runner
from optimization.daily.ledger import Ledger
from optimization.policy import is_separable


def ledgers_of(parts: Sequence[Replay], n_days: int, runner: Runner, stage: str) -> list[Ledger]:
    """`part.ledger(n_days)` for each."""
    cache = runner.cache
    keys = [_key(part, n_days, runner) for part in parts]
    ledgers = {}
    for number, key in enumerate(keys):
        if key and cache.has(key):
            ledgers[number] = Ledger.of_arrays(cache.read(key, cache.names(key)))
    missing = [number for number in range(len(parts)) if number not in ledgers]

    def store(place: int, ledger: Ledger) -> None:
        number = missing[place]
        ledgers[number] = ledger
        if key := keys[number]:
            cache.write(key, ledger.as_arrays(), raised=False)

    to_replay = [parts[number] for number in missing]
    run_parts(partial(Replay.ledger, n_days=n_days), to_replay, runner.workers, stage, when_done=store)
    return [ledgers[number] for number in range(len(parts))]


def _key(part: Replay, n_days: int, runner: Runner) -> str | None:
    """None for a policy that is not separable: it may have rehearsed on forecasts that no key holds."""
    experiment = runner.experiment
    if not experiment.cache or not is_separable(part.policy):
        return None
    choice = key_of(lambda: (part.policy, part.terms, part.group_share))
    if choice is None:
        return None
    assert isinstance(part.forecasts, CachedForecasts)
    inputs = (experiment.panel.fingerprint, part.forecasts.fingerprint, part.first, part.no_service)
    return digest(choice, *inputs, n_days)
