"""What the commands for emergency orders and cashboxes share: optional data, output files and tracking."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from cashcast.config.job import Reading
from cashcast.config.loading import Settings
from cashcast.output import new_folder, write_table
from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.panel import Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def read_data(
    config: Reading, data: str | None, load: Callable[..., Panel], needing_data: Sequence[str]
) -> Panel | None:
    """None if there is no data; then no setting may be given that only data would use."""
    if data is not None:
        return load(data, **config.model_dump(include=set(Reading.model_fields), exclude_none=True))
    for name in (*needing_data, *Reading.model_fields):
        if getattr(config, name) is not None:
            raise InputError(
                f"{name} is given, but there is no data. Name a file of withdrawals, or drop it."
            )
    return None


def fitted_model(spec: Any, panel: Panel) -> Forecaster:
    from cashcast.config.specs import build_forecaster

    return build_forecaster(spec).fit(panel, "D")


def fitted_panel(forecaster: Forecaster) -> Panel:
    if not hasattr(forecaster, "panel_"):
        raise InputError("Give a panel from cashcast.read, or a forecaster on which fit(panel) was called.")
    return forecaster.panel_


def save_files(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    plots: Mapping[str, "Figure"],
    config: Settings | None = None,
) -> None:
    from cashcast.plots.canvas import png

    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    for name, plot in plots.items():
        (folder / f"{name}.png").write_bytes(png(plot))
    if config is not None:
        text = yaml.safe_dump(config.model_dump(exclude_none=True), sort_keys=False, default_flow_style=None)
        (folder / "config.yaml").write_text(text, encoding="utf-8")


def record(
    name: str,
    config: Settings,
    metrics: Mapping[str, float],
    save: Callable[[Path], None],
    *,
    out: Path | None,
    overwrite: bool,
    mlflow: bool,
) -> None:
    """Writes the files to `out`, if given, and logs one MLflow run with them, if wanted."""
    if out is not None:
        with new_folder(out, overwrite) as draft:
            save(draft)
    if mlflow:
        from cashcast.tracking.store import log_run

        params = pd.json_normalize(config.model_dump(exclude_none=True)).iloc[0].to_dict()
        with tempfile.TemporaryDirectory() as scratch:
            if out is None:
                save(Path(scratch))
            log_run(name, params, metrics, out or Path(scratch))
