"""Every setting of a backtest, a forecast or a plan, declared once.

To add one:

1. Declare it in `costs_and_limits.py`, `jobs.py` or `reading.py`. `setting.py` explains each argument, and
   `kinds.py` has the kinds of value.
2. Run `python tests/reference_page.py`. It writes `config/fields.py`, `config/keywords.py` and
   `docs/reference.md`.

It is then a flag, a key in a config and a keyword argument. A cost or a limit also reaches its field of
`Costs` or `Limits`, with each ATM's own value, and is known to `rescore`, `compare` and the report.

`--help` imports this package, so it must import nothing but the standard library.
"""

from cashcast.config.declarations.costs_and_limits import COSTS_AND_LIMITS
from cashcast.config.declarations.jobs import FORECASTING, INPUTS, MODELS_AND_POLICIES, RECORDING, RUNNING
from cashcast.config.declarations.reading import READING
from cashcast.config.declarations.setting import HelpGroup

#: By name, in the order of a stored config.
SETTINGS = {
    setting.name: setting
    for setting in (
        *READING,
        *RECORDING,
        *INPUTS,
        *MODELS_AND_POLICIES,
        *FORECASTING,
        *COSTS_AND_LIMITS,
        *RUNNING,
    )
}
#: The same, in the order of the report and of messages.
COSTS_FIRST = tuple(sorted(SETTINGS.values(), key=lambda setting: setting not in COSTS_AND_LIMITS))


def names_in(group: HelpGroup) -> tuple[str, ...]:
    return tuple(name for name, setting in SETTINGS.items() if setting.group is group)
