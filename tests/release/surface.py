"""What programs can rely on. At a release, run: python surface.py stored/api_VERSION.json"""

import inspect
import json
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import pandas as pd
import typer

import cashcast
from cashcast.cli import app


def arguments(function):
    """Each as 'name kind', with '=default' if it has one."""

    def default(value):
        is_plain = isinstance(value, str | int | float | tuple | None) and "(" not in repr(value)[1:]
        return "" if value is inspect.Parameter.empty else f"={value!r}" if is_plain else "=..."

    parameters = inspect.signature(function).parameters.values()
    return [f"{one.name} {one.kind.name}{default(one.default)}" for one in parameters if one.name != "self"]


def members(cls):
    names = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
    hooks = {"_fit", "_update", "_predict", "_repr_html_"}
    return sorted(name for name in names - set(dir(ValueError)) if name in hooks or not name.startswith("_"))


def signatures():
    found = {f"plots.{name}": arguments(getattr(cashcast.plots, name)) for name in cashcast.plots.__all__}
    for name in set(cashcast.__all__) - {"plots"}:
        value = getattr(cashcast, name)
        found[name] = [] if isinstance(value, type) and issubclass(value, Exception) else arguments(value)
        for member in members(value) if isinstance(value, type) else ():
            attribute = getattr(value, member, None)
            found[f"{name}.{member}"] = (
                arguments(attribute) if inspect.isroutine(attribute) and callable(attribute) else []
            )
    return found


def commands():
    root = typer.main.get_command(app)
    papers = {f"reproduce {name}": command for name, command in root.commands["reproduce"].commands.items()}
    return root.commands | papers


def config_keys(command):
    """As the command lists them when it is given an unknown one."""
    Path("unknown.yaml").write_text("zzz: 1")
    try:
        app([*command, "unknown.yaml"], standalone_mode=False)
    except cashcast.InputError as error:
        return str(error).partition("Choose from: ")[2].partition(".")[0].split(", ")


def outputs():
    """The files of each kind of result, the columns of every table, and what policies are shown."""
    fleet, found = cashcast.synthetic_fleet(3, 120), {}
    quick = {"models": "seasonal_naive", "paths": 20, "horizon": 2}

    class Watcher(cashcast.DailyPolicy):
        def order(self, evening):
            for name, shown in {"evening": evening, "past": self.past_}.items():
                found[name] = [member for member in dir(shown) if not member.startswith("_")]
            return evening.mean[:, 0]

    for kind, policies in {"loads": None, "replay": [Watcher(), "hindsight"]}.items():
        result = cashcast.run_backtest(fleet, policies=policies, windows=2, out=kind, mlflow=False, **quick)
        files = [path for path in Path(kind).rglob("*") if path.is_file()]
        found[kind] = [path.relative_to(kind).as_posix() for path in files]
        found |= {f"{kind} {name}": list(getattr(result, name)) for name in ("config", "about")}
        for path in files:
            if read := {".csv": pd.read_csv, ".parquet": pd.read_parquet}.get(path.suffix):
                found[path.as_posix()] = list(read(path))
    found["forecast"] = list(cashcast.forecast(fleet, **quick))
    found["plan"] = list(cashcast.plan(fleet, **quick))
    found["plan with balances"] = list(cashcast.plan(fleet, balances=dict.fromkeys(fleet.atms, 0), **quick))
    found["compare"] = list(cashcast.compare([result, result]))
    return found


def surface():
    """Writes to the working folder."""
    configs = {
        "backtest": ["backtest", "--config"],
        "emergency": ["emergency"],
        "cashboxes": ["cashboxes", "--config"],
    }
    with warnings.catch_warnings(action="ignore"):
        return {
            "signatures": signatures(),
            "flags": {
                name: [flag for one in command.params for flag in one.opts]
                for name, command in commands().items()
            },
            "config keys": {name: config_keys(command) for name, command in configs.items()},
            "outputs": outputs(),
        }


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        parts = [
            f'"{part}": {{\n'
            + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
            + "\n}"
            for part, entries in surface().items()
        ]
    target.write_text("{\n" + ",\n".join(parts) + "\n}\n")
