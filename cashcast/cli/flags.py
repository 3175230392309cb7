"""The flags that commands share, made from the declarations of the settings, and the way back to settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cashcast.config.declarations import SETTINGS, names_in
from cashcast.config.declarations.setting import HelpGroup, Setting

if TYPE_CHECKING:
    from cashcast.config.loading import AnyConfig

# The annotations that typer reads, by the name of the parameter.
Flags = dict[str, Any]


def _option(setting: Setting) -> Any:
    if setting.kind.flag is bool:
        # Given its name, typer adds no --no-… twin.
        return Option(setting.flag, help=setting.help, rich_help_panel=setting.group.value)
    return Option(metavar=setting.metavar, help=setting.help, rich_help_panel=setting.group.value)


def _annotation(setting: Setting) -> Any:
    if setting.kind.flag is bool:
        return Annotated[bool, _option(setting)]
    return Annotated[setting.kind.flag | None, _option(setting)]


def named(*names: str) -> Flags:
    """The flags of these settings."""
    return {name: _annotation(SETTINGS[name]) for name in names}


def _of_group(group: HelpGroup, first: Sequence[str] = ()) -> Flags:
    """The flags of a group. Those that most users need come `first`, and the others as they are declared."""
    others = [name for name in names_in(group) if name not in first and SETTINGS[name].kind.flag]
    return named(*first, *others)


def totals(purpose: str) -> Flags:
    """With the command's own words for `--total`."""
    total = replace(SETTINGS["total"], help=purpose)
    return _of_group(HelpGroup.TOTALS) | {"total": _annotation(total)}


def flag_group(title: str | None, **flags: tuple[Any, str, str]) -> Flags:
    """Flags that are a command's own, each given as its type, its metavar and its help."""
    return {
        name: Annotated[kind | None, Option(metavar=metavar, help=purpose, rich_help_panel=title)]
        for name, (kind, metavar, purpose) in flags.items()
    }


Data = Annotated[
    str | None, Argument(help="A file or folder of withdrawals, nn5, synthetic or synthetic_bank.")
]
TableFile = Annotated[Path | None, Option(metavar="FILE", help="A new .csv, .xlsx or .parquet file.")]
Json = Annotated[bool, Option("--json", help="Print the answer as JSON.")]
Seed = Annotated[int | None, _option(SETTINGS["seed"])]
Overwrite = Annotated[bool, _option(SETTINGS["overwrite"])]
NoMlflow = Annotated[bool, Option("--no-mlflow", help="Do not log to MLflow.")]
# Scripts may pass --no-mlflow to every command, also to those that log nothing.
NeverLogs = Annotated[bool, Option("--no-mlflow", hidden=True)]

CONFIG = flag_group(None, config=(Path, "FILE.yaml", "Settings from a file. Flags win over it."))
TO_FILE = {"out": TableFile, "overwrite": Overwrite, "no_mlflow": NeverLogs}
RECORDING = named("out", "experiment", "overwrite") | {"no_mlflow": NoMlflow}
READING = _of_group(HelpGroup.READING)
FLEET = _of_group(HelpGroup.FLEET, first=["country"]) | _of_group(HelpGroup.RECORDS)
FORECASTING = (
    _of_group(HelpGroup.FORECASTING, first=["models"]) | named("seed") | _of_group(HelpGroup.ELSEWHERE)
)
ORIGINS = _of_group(HelpGroup.ORIGINS, first=["windows", "step", "cutoffs"])
# After the data's end, the step only spaces the fits that --refit asks for.
STEP = named("step")
DECIDING = (
    _of_group(HelpGroup.COSTS, first=["policies", "holding", "penalty", "shortage", "capacity", "bundle"])
    | _of_group(HelpGroup.DAILY)
    | _of_group(HelpGroup.NOTES)
)
RUNNING = CONFIG | _of_group(HelpGroup.RUNNING)
DATA_AND_RUNNING = (READING, FLEET, RUNNING)


def with_flags(*groups: Mapping[str, Any]) -> Callable[[Callable], Callable]:
    """Replaces a command's `**flags` with these options in the signature that typer reads."""
    added = {name: annotation for group in groups for name, annotation in group.items()}

    def decorate(command: Callable) -> Callable:
        own = signature(command).parameters.values()
        parameters = [parameter for parameter in own if parameter.kind != Parameter.VAR_KEYWORD]
        for name, annotation in added.items():
            is_switch = annotation.__origin__ is bool
            default = False if is_switch else None
            parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation))
        command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ |= added
        return command

    return decorate


def settings_from(flags: dict[str, Any], kind: "type[AnyConfig]") -> "AnyConfig":
    """The checked settings of a command: those in its `config` file, overridden by its flags."""
    from cashcast.config.loading import load_config

    # A switch that is off, or a repeatable flag that was not given, leaves the config's value alone.
    given = {name: value for name, value in flags.items() if value is not False and value != []}
    for name in ("mlflow", "cache"):
        if given.pop(f"no_{name}", False):
            given[name] = False
    config_file = given.pop("config")
    return load_config(kind, config_file, **given)
