"""Writes docs/reference.md and the generated modules of cashcast/config: python tests/reference_page.py"""

import inspect
import runpy
from collections import defaultdict
from pathlib import Path

import typer

import cashcast
from cashcast.cli import app
from cashcast.config import declarations

PAGE = Path(__file__).parent.parent / "docs" / "reference.md"
JOBS = ("backtest", "forecast", "plan")
TOPICS = {
    "cashcast": "Jobs and results",
    "forecasting": "Data and forecasters",
    "optimization": "Costs and policies",
}
OPENING = """# Reference

All that `import cashcast` offers, and every setting. An argument with `=` has a default, and
`help(name)` says more.
"""
SETTINGS = """
## Settings

Each is a key in a config and a keyword argument (`min_history`), and nearly all are flags too
(`--min-history`). The flag `--no-mlflow` stands for `mlflow: false`, and `--no-cache` for `cache: false`.
[Emergency orders](emergency.md) and [cashboxes](cashboxes.md) have settings of their own.

| Setting | Value | Commands | Meaning |
|---|---|---|---|"""


def cell(text):
    return " ".join(text.split()).replace("|", "\\|")


def call(name, value):
    if isinstance(value, type) and issubclass(value, Exception):
        return name
    arguments = [
        f"**{one.name}" if one.kind == one.VAR_KEYWORD else one.name + "=" * (one.default is not one.empty)
        for one in inspect.signature(value).parameters.values()
        if one.name != "self"
    ]
    return f"{name}({', '.join(arguments)})"


def summary(value):
    return cell((inspect.getdoc(value) or "").split("\n\n")[0])


def name_rows(name, value):
    yield f"| `{call(name, value)}` | {summary(value)} |"
    if name in ("Result", "Panel", "Forecast", "Forecaster"):
        for member, part in inspect.getmembers(value, lambda part: not isinstance(part, str | int | None)):
            if not member.startswith("_") and summary(part) and member not in value.__annotations__:
                shown = call(member, part) if inspect.isfunction(part) else member
                yield f"| `{name}.{shown}` | {summary(part)} |"


def setting_rows():
    """A row for each setting. One that means something else to another command has a row for each meaning."""
    commands = typer.main.get_command(app).commands
    jobs_by_meaning = defaultdict(list)
    for job in JOBS:
        for flag in commands[job].params:
            is_setting = flag.name == "config" or flag.name in declarations.SETTINGS
            if is_setting and flag.opts[0].startswith("--"):
                jobs_by_meaning[flag.name, flag.metavar or "", flag.help].append(job)
    for setting in declarations.SETTINGS.values():
        if setting.kind.flag is None:
            jobs_by_meaning[setting.name, setting.metavar or "", setting.help] = ["no flag"]
    for (name, metavar, purpose), jobs in sorted(jobs_by_meaning.items()):
        where = "all" if len(jobs) == len(JOBS) else ", ".join(jobs)
        yield f"| `{name}` | {cell(metavar)} | {where} | {cell(purpose)} |"


def page():
    names = {name: getattr(cashcast, name) for name in cashcast.__all__ if name != "plots"}
    names |= {f"plots.{name}": getattr(cashcast.plots, name) for name in cashcast.plots.__all__}
    lines = [OPENING]
    for package, topic in TOPICS.items():
        lines += [f"## {topic}\n", "| Name | Is or does |", "|---|---|"]
        own = {name: value for name, value in names.items() if value.__module__.startswith(package)}
        for name in sorted(own, key=lambda name: own[name].__module__):
            lines += name_rows(name, own[name])
        lines[-1] += "\n"
    lines[-1] = lines[-1].rstrip() + "\n" + SETTINGS
    lines += setting_rows()
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    # The page imports these modules, so they come first.
    modules = runpy.run_path(str(Path(__file__).with_name("settings_code.py")))["modules"]()
    for path, code in modules.items():
        path.write_text(code, "utf-8")
    PAGE.write_text(page(), "utf-8")
