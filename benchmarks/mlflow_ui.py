"""Checks in headless Chromium that the MLflow UI of a backtest can be used as docs/tracking.md says.

    pip install playwright      # and have chromium on PATH
    python benchmarks/mlflow_ui.py [FOLDER_FOR_SCREENSHOTS]

It depends on MLflow's page layout, so it is no part of the tests. Run it after upgrading MLflow.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import Page, expect, sync_playwright

import cashcast

RATES = [0.005, 0.0075, 0.01]
OFFLINE = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)
PATIENCE_SECONDS = 120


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


def check_sorting(page: Page, link: str, ranking: pd.DataFrame) -> None:
    page.goto(link)
    names = run_names(ranking)
    expect(page.locator(".ag-row a[href*='/runs/']")).to_have_count(len(names))
    if (close := page.get_by_role("button", name="Close", exact=True)).count():
        close.first.click()
    assert listed_runs(page) == names, listed_runs(page)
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


def check_chart(page: Page, link: str, summary: pd.DataFrame) -> None:
    page.goto(link)
    chart = page.locator(".js-plotly-plot").first
    # MLflow draws each line twice: as it is, and smoothed.
    expect(chart.locator(".scatterlayer .trace")).to_have_count(2 * len(summary) // len(RATES))
    lines = chart.evaluate("plot => plot.data.map(line => [line.x, line.y])")
    assert all(steps == [50, 75, 100] for steps, _ in lines), lines
    assert np.allclose(np.sort([costs for _, costs in lines], axis=None)[::2], np.sort(summary["cost"]))


def check_report(page: Page, link: str) -> None:
    page.goto(link)
    report = page.frame_locator("iframe").first
    expect(report.get_by_text("cost least").first).to_be_visible()
    assert report.locator("img").count() >= 7
    assert report.locator("img").evaluate_all("images => images.every(image => image.naturalWidth)")


def check_plot(page: Page) -> None:
    page.get_by_text("plots", exact=True).click()
    page.get_by_text("scenarios.png", exact=True).click()
    expect(page.locator("img[src^='blob:'], img[src^='data:image/png']").first).to_have_js_property(
        "naturalWidth", 1200
    )


def main(screenshots: Path | None) -> None:
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    settings = {"models": "seasonal_naive,cluster_regression", "windows": 4, "cache": False}
    cashcast.run_backtest(out="earlier", **settings)
    summary = cashcast.run_backtest(out="latest", shortage=RATES, **settings).summary
    ranking = summary[summary["shortage"] == RATES[0]].sort_values("cost")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with ui(port) as (table, charts, report, _), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE.split())
        page, outside = browser.new_page(viewport={"width": 1600, "height": 900}), []
        page.route(
            lambda url: url.startswith("http") and not url.startswith(f"http://127.0.0.1:{port}/"),
            lambda route: (outside.append(route.request.url), route.abort()),
        )
        expect.set_options(timeout=PATIENCE_SECONDS * 500)
        checks = {
            "sort child runs by cost": lambda: check_sorting(page, table, ranking),
            "compare two runs": lambda: check_comparing(page, ranking),
            "chart cost against the dissatisfaction rate": lambda: check_chart(page, charts, summary),
            "open the report": lambda: check_report(page, report),
            "open a plot": lambda: check_plot(page),
        }
        for number, (name, check) in enumerate(checks.items(), 1):
            try:
                check()
            finally:
                if screenshots:
                    page.screenshot(path=screenshots / f"{number}.png")
            print(f"ok: {name}")
        print(f"Requests to other hosts, all blocked: {sorted(set(outside)) or 'none'}")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve() if sys.argv[1:] else None
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main(folder)
