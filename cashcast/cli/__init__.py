"""The command line. Command modules import their work inside the command, so that `--help` stays quick."""

import sys
import warnings

import typer

from cashcast.cli.console import fail, show_warning
from cashcast.cli.reproduce import app as reproduce
from forecasting.errors import InputError
from optimization.errors import ParameterError

app = typer.Typer(
    help="How much cash to put in each ATM, and what that advice would have cost.",
    epilog="Example: cashcast backtest withdrawals.csv --country GB-ENG --out runs/first",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(reproduce, name="reproduce")


def main() -> None:
    warnings.showwarning = show_warning
    try:
        app()
    except (InputError, ParameterError) as error:
        fail(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
