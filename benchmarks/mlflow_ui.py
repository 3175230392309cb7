"""Checks in headless Chromium that the MLflow UI of a backtest can be used as docs/tracking.md says.

    pip install playwright      # and have chromium on PATH
    python benchmarks/mlflow_ui.py [FOLDER_FOR_SCREENSHOTS]

It depends on MLflow's page layout, so it is no part of the tests. Run it after upgrading MLflow.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import Locator, Page, expect, sync_playwright

import cashcast

RATES = [0.005, 0.0075, 0.01]
OFFLINE = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)
PATIENCE_SECONDS = 120
BACKTEST = "backtest --models seasonal_naive,cluster_regression --windows 4 --no-cache"


@contextmanager
def ui(port: int) -> Iterator[list[str]]:
    """Runs `cashcast ui`, and gives the links that it printed."""
    command = [sys.executable, "-m", "cashcast", "ui", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            links = []
            while (line := server.stdout.readline()) and "Ctrl-C" not in line:
                links += [line.strip()] if "http://" in line else []
            for _ in range(PATIENCE_SECONDS):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(1)
            yield links
        finally:
            server.terminate()


def run_names(rows: pd.DataFrame) -> list[str]:
    return list(rows["model"] + " / " + rows["policy"])


def listed_runs(page: Page) -> list[str]:
    """From top to bottom, which is not their order in the document."""
    links = page.locator(".ag-row a[href*='/runs/']").all()
    return [link.inner_text() for link in sorted(links, key=lambda link: link.bounding_box()["y"])]


def open_link(page: Page, link: str) -> None:
    """As from the terminal: the links differ only after their #, so the page would not load anew."""
    page.goto("about:blank")
    page.goto(link)


def cell(page: Page, column: str) -> Locator:
    """In the table's first row."""
    return page.locator(f".ag-row[row-index='0'] [col-id*='{column}']")


def shown_number(cell: Locator) -> float:
    expect(cell).to_be_in_viewport(ratio=0.9)
    return float(cell.inner_text())


def check_sorting(page: Page, link: str, ranking: pd.DataFrame) -> None:
    open_link(page, link)
    names = run_names(ranking)
    expect(page.locator(".ag-row a[href*='/runs/']")).to_have_count(len(names))
    if (close := page.get_by_role("button", name="Close", exact=True)).count():
        close.first.click()
    assert listed_runs(page) == names, listed_runs(page)
    assert np.isclose(shown_number(cell(page, "cost")), ranking["cost"].iloc[0], rtol=0.001)
    page.get_by_role("columnheader", name="cost", exact=True).last.click()
    expect(page.locator(".ag-row[row-index='0'] a[href*='/runs/']")).to_have_text(names[-1])


def check_comparing(page: Page, ranking: pd.DataFrame) -> None:
    for name in run_names(ranking.head(2)):
        page.get_by_role("row").filter(has_text=name).get_by_role("checkbox").first.click()
    page.get_by_role("button", name="Compare").first.click()
    expect(page.get_by_text("Comparing 2 Runs").first).to_be_visible()
    metrics = page.get_by_role("grid").last
    for cost in ranking["cost"].head(2):
        expect(metrics).to_contain_text(f"{cost:.1f}".removesuffix(".0"))


def check_cost_bars(page: Page, link: str, ranking: pd.DataFrame) -> None:
    open_link(page, link)
    chart = page.locator(".js-plotly-plot").first
    expect(chart.locator(".barlayer .point")).to_have_count(len(ranking))
    expect(chart).to_be_in_viewport(ratio=0.9)
    costs = chart.evaluate("plot => plot.data.flatMap(bars => bars.x)")
    assert np.allclose(sorted(costs), ranking["cost"]), costs


def check_cost_curves(page: Page, summary: pd.DataFrame) -> None:
    chart = page.locator(".js-plotly-plot").nth(1)
    expect(chart).to_be_in_viewport(ratio=0.9)
    # MLflow draws each line twice: as it is, and smoothed.
    expect(chart.locator(".scatterlayer .trace")).to_have_count(2 * len(summary) // len(RATES))
    lines = chart.evaluate("plot => plot.data.map(line => [line.x, line.y])")
    assert all(steps == [50, 75, 100] for steps, _ in lines), lines
    assert np.allclose(np.sort([costs for _, costs in lines], axis=None)[::2], np.sort(summary["cost"]))


def check_report(page: Page, link: str) -> None:
    open_link(page, link)
    report = page.frame_locator("iframe").first
    expect(report.get_by_text("Total cost").first).to_be_in_viewport()
    assert report.locator("img").count() >= 7
    assert report.locator("img").evaluate_all("images => images.every(image => image.naturalWidth)")


def check_plot(page: Page) -> None:
    page.get_by_text("plots", exact=True).click()
    page.get_by_text("scenarios.png", exact=True).click()
    expect(page.locator("img[src^='blob:'], img[src^='data:image/png']").first).to_have_js_property(
        "naturalWidth", 1200
    )


def check_all_runs(page: Page, link: str, result: cashcast.Result) -> None:
    open_link(page, link)
    assert np.isclose(shown_number(cell(page, "best_cost")), result.best["cost"], rtol=0.001)
    expect(cell(page, "Source")).to_have_text(result.about["command"])
    expect(cell(page, "Version")).to_have_text(cashcast.__version__)


def check_run_page(page: Page, report_link: str, result: cashcast.Result) -> None:
    open_link(page, report_link.replace("/artifacts/report.html", ""))
    expect(page.get_by_text(result.about["command"]).first).to_be_visible()
    seconds = (pd.Timestamp(result.about["ended"]) - pd.Timestamp(result.about["started"])).total_seconds()
    shown = page.get_by_text(re.compile(r"^[\d.]+(ms|s|min)$")).first.inner_text()
    assert abs(pd.Timedelta(shown).total_seconds() - seconds) <= 0.05 * seconds + 0.1, (shown, seconds)


def run_backtest(out: str, rates: list[float]) -> cashcast.Result:
    arguments = [*BACKTEST.split(), "--shortage", ",".join(map(str, rates)), "--out", out]
    subprocess.run([sys.executable, "-m", "cashcast", *arguments], check=True, capture_output=True)
    return cashcast.load_result(out)


def checks_of(page: Page, links: list[str], result: cashcast.Result) -> dict[str, Callable[[], None]]:
    """In order: some go on from the page that the one before left."""
    table, charts, report, all_runs = links
    summary = result.summary
    ranking = summary[summary["shortage"] == RATES[0]].sort_values("cost")
    checks = {
        "sort child runs by cost": lambda: check_sorting(page, table, ranking),
        "compare two runs": lambda: check_comparing(page, ranking),
        "chart total cost": lambda: check_cost_bars(page, charts, ranking),
    }
    if len(summary) > len(ranking):
        checks["chart cost against the shortage rate"] = lambda: check_cost_curves(page, summary)
    return checks | {
        "open the report": lambda: check_report(page, report),
        "open a plot": lambda: check_plot(page),
        "list all runs with cost and source": lambda: check_all_runs(page, all_runs, result),
        "show the command and duration": lambda: check_run_page(page, report, result),
    }


def check_ui(result: cashcast.Result, title: str, screenshots: Path | None) -> None:
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with ui(port) as links, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE.split())
        page = browser.new_page(viewport={"width": 1600, "height": 900})
        outside = []
        page.route(
            lambda url: url.startswith("http") and not url.startswith(f"http://127.0.0.1:{port}/"),
            lambda route: (outside.append(route.request.url), route.abort()),
        )
        for name, check in checks_of(page, links, result).items():
            try:
                check()
            finally:
                if screenshots:
                    page.screenshot(path=screenshots / f"{title} - {name}.png")
            print(f"ok, {title}: {name}", flush=True)
        print(f"Requests to other hosts, all blocked: {sorted(set(outside)) or 'none'}")


def main(screenshots: Path | None) -> None:
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    expect.set_options(timeout=PATIENCE_SECONDS * 500)
    check_ui(run_backtest("runs/earlier", RATES[:1]), "one rate", screenshots)
    check_ui(run_backtest("runs/latest", RATES), "three rates", screenshots)


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve() if sys.argv[1:] else None
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main(folder)
