"""The command line. Commands import their work inside the function, so that `--help` stays quick."""

import importlib
import io
import pkgutil
import signal
import sys
import warnings
from types import ModuleType
from typing import Annotated

import typer

import cashcast
from cashcast.cli import commands, reproduce
from cashcast.cli.console import fail, show_warning
from forecasting.errors import InputError
from optimization.errors import ParameterError


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cashcast {cashcast.__version__}")
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    pass


def _group(package: ModuleType, purpose: str, example: str) -> typer.Typer:
    """A group with one command for each module of the package."""
    group = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    group.callback(help=f"{purpose}\n\nExample: {example}")(_options)
    for module in pkgutil.iter_modules(package.__path__):
        command = importlib.import_module(f"{package.__name__}.{module.name}").command
        group.command(module.name)(command)
    return group


app = _group(
    commands,
    "How much cash to put in each ATM, and what that advice would have cost.",
    "cashcast backtest withdrawals.csv --country GB-ENG --out runs/first",
)
app.add_typer(
    _group(
        reproduce,
        "Recompute a paper's tables and experiments.",
        "cashcast reproduce ekinci --out runs/ekinci",
    ),
    name="reproduce",
)


def main() -> None:
    warnings.showwarning = show_warning
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An id that the console cannot show must not lose a finished run's summary.
        sys.stdout.reconfigure(errors="backslashreplace")
    # A polite kill cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except (InputError, ParameterError) as error:
        fail(str(error))
    except OSError as error:
        fail(f"{error}. Check the path, its permissions and the free space, then run the command again.")
    except MemoryError:
        fail("There is not enough memory. Lower --paths, --horizon or --jobs, or use fewer ATMs at a time.")
    except KeyboardInterrupt:
        sys.exit(130)
