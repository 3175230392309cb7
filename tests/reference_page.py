"""Writes docs/reference.md from the code: python tests/reference_page.py"""

import inspect
from itertools import groupby
from pathlib import Path

import typer

import cashcast
from cashcast.cli import app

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

Each is a flag (`--min-history`), a key in a config and a keyword argument (`min_history`). In those two,
`--no-mlflow` is `mlflow: false`, and `--no-cache` is `cache: false`. [Emergency orders](emergency.md) and
[cashboxes](cashboxes.md) have settings of their own.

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
    commands = typer.main.get_command(app).commands
    flags = [(flag, job) for job in JOBS for flag in commands[job].params if flag.opts[0].startswith("--")]
    flags = [
        (flag, job) for flag, job in flags if not flag.name.startswith("no_") or flag.name == "no_service"
    ]
    for (name, metavar, purpose), same in groupby(
        sorted(((flag.name, flag.metavar or "", flag.help), job) for flag, job in flags), lambda pair: pair[0]
    ):
        jobs = ", ".join(job for _, job in same).replace(", ".join(JOBS), "all")
        lines.append(f"| `{name}` | {cell(metavar)} | {jobs} | {cell(purpose)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
