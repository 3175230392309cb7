"""The report that comes with every backtest: one HTML file that needs no network."""

import base64
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from cashcast.plots.canvas import png
from cashcast.report import tables, wording
from cashcast.report.glossary import glossary
from cashcast.report.sections import Section, sections
from cashcast.results.cautions import cautions
from cashcast.results.tables import ResultTables
from cashcast.results.verdict import paragraphs

_NOTEBOOK_ROWS = 12


class _Picture(NamedTuple):
    """`data` is a PNG in base 64. Without it, `description` says what went wrong."""

    description: str
    data: str = ""


def write_report(result: ResultTables, folder: Path) -> None:
    """Writes report.html, and each of its figures to plots/."""
    plots_folder = folder / "plots"
    plots_folder.mkdir(exist_ok=True)
    parts = [_filled_in(section, result, plots_folder) for section in sections(result)]
    page = _render(
        "page.html",
        result,
        tiles=wording.tiles(result),
        sections=parts,
        gaps=wording.gaps(result),
        skipped=tables.skipped(result),
        fallbacks=tables.fallbacks(result),
        glossary=glossary(result),
        settings=wording.settings(result),
    )
    # A file's name may hold bytes that are no text.
    (folder / "report.html").write_text(page, "utf-8", "replace")


def notebook_html(result: ResultTables) -> str:
    """The answer and the leaderboard, for Jupyter."""
    return _render("notebook.html", result, leaderboard=tables.leaderboard(result, _NOTEBOOK_ROWS))


def _filled_in(section: Section, result: ResultTables, plots_folder: Path) -> dict[str, Any]:
    """A section as the template takes it, with its pictures drawn and its table made."""
    return {
        "heading": section.heading,
        "text": section.text,
        "pictures": [_picture(plot, result, plots_folder) for plot in section.plots],
        "table": None if section.table is None else section.table(result),
    }


def _picture(plot: Callable[[ResultTables], Figure], result: ResultTables, folder: Path) -> _Picture:
    try:
        figure = plot(result)
        image = png(figure)
    except Exception as error:
        # The report is written along with the tables, and hours of fitting must not be lost for a picture.
        message = f"The plot {plot.__name__} could not be drawn ({error!r}). The tables are not affected."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return _Picture(message)
    (folder / f"{plot.__name__}.png").write_bytes(image)
    title = figure.texts[0].get_text()
    return _Picture(title, base64.b64encode(image).decode())


def _render(name: str, result: ResultTables, **parts: Any) -> str:
    """Fills a template with `parts`, and with what every page says about the result."""
    template = _templates().get_template(name)
    return template.render(
        data=result.about["data"],
        synthetic=wording.is_synthetic(result),
        scope=wording.scope(result),
        verdict=paragraphs(result),
        costs=result.costs_in_words,
        now_and_advised=tables.now_and_advised(result),
        cautions=cautions(result),
        **parts,
    )


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader(__name__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
