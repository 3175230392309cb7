from pathlib import Path
from typing import Annotated

from typer import Option

from cashcast.cli.flags import NeverLogs, Overwrite, Seed


def command(
    out: Annotated[Path, Option(metavar="DIR", help="A new folder for the tables and plots.")],
    repeats: Annotated[int, Option(metavar="N", help="Independent searches for each of the 20 cases.")] = 2,
    seed: Seed = None,
    overwrite: Overwrite = False,
    no_mlflow: NeverLogs = False,
) -> None:
    """Miranda and Muñoz (2005): how the best orders move with the regular and the emergency delay.

    Example: cashcast reproduce miranda --out runs/miranda
    """
    from cashcast.cli.console import note, print_table
    from cashcast.jobs.recording import save_files
    from cashcast.output import new_folder
    from cashcast.papers import miranda
    from cashcast.plots.emergency import plot_delays

    with new_folder(out, overwrite) as draft:
        searches = miranda.run_searches(repeats, seed or 0, miranda.BASE, note)
        findings = miranda.findings(searches)
        plots = {f"{kind}_delay": plot_delays(rows, str(kind)) for kind, rows in searches.groupby("delay")}
        save_files(draft, {"searches": searches, "findings": findings}, plots, miranda.BASE)
    means = searches.groupby(["delay", "demand", "max_delay"], sort=False, as_index=False).mean()
    print_table(means, f"Best rules, each the mean of {repeats} searches", {"service": ".5f"})
    percents = dict.fromkeys(("change_percent", "low", "high"), "+.1f")
    print_table(
        findings, "The paper's findings, and the change over the delays with its 95% interval", percents
    )
    counts = ", ".join(f"{verdict}: {count}" for verdict, count in findings["verdict"].value_counts().items())
    print(
        f"\nOf {len(findings)} findings, {counts}. Sensitive means a clear change of "
        f"{miranda.SENSITIVE_PERCENT}% or more.\nThe paper gives no parameters, so these are the made-up "
        "ones of config.yaml, with half and one and a half times its customers. Other parameters can give "
        f"other verdicts.\nTables and plots: {out}"
    )
