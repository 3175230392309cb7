"""`cashcast reproduce`: the papers' tables, printed beside computed."""

import typer

app = typer.Typer(
    help="Recompute a paper's tables and experiments.",
    epilog="Example: cashcast reproduce ekinci --out runs/ekinci",
    no_args_is_help=True,
)
