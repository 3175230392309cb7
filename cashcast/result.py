"""The result that users hold. It stands above the report, which its tables know nothing of."""

from pathlib import Path
from typing import Self, Unpack

from cashcast.config.keywords import CostKeywords
from cashcast.output import new_folder
from cashcast.results.rescoring import rescore
from cashcast.results.storage import read_tables, write_tables
from cashcast.results.tables import ResultTables


class Result(ResultTables):
    """What a backtest found: tidy tables, and all that is needed to repeat it or to price it anew."""

    def rescore(self, **settings: Unpack[CostKeywords]) -> Self:
        """The same forecasts under other costs, limits or load policies. Nothing is fitted again.

        Loads are chosen anew. A replay keeps its orders and prices them anew, with a warning.
        """
        return rescore(self, dict(settings))

    def save(self, folder: Path | str, overwrite: bool = False) -> None:
        """Writes the tables, the report and the config. `load_result` reads them back."""
        with new_folder(Path(folder), overwrite) as draft:
            write_result(self, draft)

    def _repr_html_(self) -> str:
        from cashcast.report import notebook_html

        return notebook_html(self)


def write_result(result: Result, folder: Path) -> None:
    # The report needs matplotlib, which is slow to import.
    from cashcast.report import write_report

    write_tables(result, folder)
    write_report(result, folder)


def load_result(folder: Path | str) -> Result:
    """Reads what `cashcast backtest` or `Result.save` wrote."""
    return Result(**read_tables(Path(folder)))
