"""The report that comes with every backtest."""

from pathlib import Path

from cashcast.results.result import Result


def write_report(result: Result, folder: Path) -> None:
    (folder / "report.html").write_text(notebook_html(result), "utf-8")


def notebook_html(result: Result) -> str:
    return result.summary.to_html(index=False)
