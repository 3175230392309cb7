import base64
import re
import warnings
from dataclasses import dataclass, replace
from html.parser import HTMLParser
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import cashcast
import cashcast.report
from cashcast.report import notebook_html, write_report
from cashcast.results.verdict import verdict

pytestmark = pytest.mark.filterwarnings("error", "ignore::forecasting.errors.DataWarning")
FLEET = cashcast.synthetic_fleet(8, 260)
HOSTILE = ("<script>alert(1)</script>", r"$\frac$ and $5", "東京 ATM\x07", '"><img src=x>' + "long " * 40)


@dataclass
class Scaled(cashcast.SeasonalNaive):
    """Many cheap variants, with long names."""

    a_factor_with_a_long_name: float = 1.0

    def _predict(self, request):
        plain = super()._predict(request)
        return cashcast.Forecast(
            plain.atms, plain.cutoff, plain.start, plain.paths * self.a_factor_with_a_long_name,
            period_days=plain.period_days,
        )  # fmt: skip


class Broken(cashcast.Forecaster):
    def _fit(self):
        raise ValueError("<b>no luck</b>")

    def _predict(self, request):
        raise NotImplementedError


def backtest(data=FLEET, **settings):
    defaults = {"models": "seasonal_naive", "windows": 4, "paths": 40, "mlflow": False}
    return cashcast.run_backtest(data, **defaults | settings)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.pieces = set(), [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.pieces += [] if self.lasttag == "style" else [data]


def crowded_labels(figure):
    """The labels of a drawn figure that overlap another or leave the figure."""
    unseen = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        shown = sum(low <= place <= high for place in axis.get_majorticklocs())
        assert shown, "an axis without a tick"
        ticks = axis.get_major_ticks()
        unseen |= {
            tick.label1 for tick in axis.majorTicks if tick not in ticks or not low <= tick.get_loc() <= high
        }
    texts = [
        text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in unseen
    ]
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts]
    outside = [
        name for name, box in boxes if not all(figure.bbox.contains(*corner) for corner in box.corners())
    ]
    return outside + [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]


@pytest.fixture
def report(monkeypatch):
    """Writes a result's report, checks what must hold for every report, and gives the page."""

    def checked_png(figure, png=cashcast.report.png):
        image = png(figure)
        crowded.extend(crowded_labels(figure))
        return image

    def write(result):
        write_report(result, Path())
        html = Path("report.html").read_text("utf-8")
        page = Page(html)
        assert crowded == []
        embedded = {
            base64.b64decode(address.removeprefix("data:image/png;base64,")) for address in page.addresses
        }
        assert embedded == {path.read_bytes() for path in Path("plots").iterdir()}
        assert not page.tags & {"script", "link", "iframe"} and "url(" not in html
        assert not re.search(r"\b(nan|inf|None|NaT)\b", page.text)
        assert page.text.index(" ".join(verdict(result).split())) < page.text.index("Leaderboard")
        assert len(html) < 700_000
        return page.text, {path.stem for path in Path("plots").iterdir()}

    crowded = []
    monkeypatch.setattr(cashcast.report, "png", checked_png)
    return write


def test_the_check_for_crowded_labels_finds_them():
    figure = cashcast.plots.savings(backtest())
    figure.set_size_inches(3, 1.5)
    figure.set_layout_engine("none")
    figure._repr_png_()
    assert {type(found) for found in crowded_labels(figure)} == {str, tuple}


def test_a_weekly_report_has_every_part_and_the_summary_s_numbers(report):
    result = backtest(models=["seasonal_naive", Broken()], shortage=[0.005, 0.01], windows=6)
    text, plots = report(result)
    assert plots == {
        "savings",
        "scenarios",
        "fleet_total",
        "cost_by_part",
        "coverage",
        "over_time",
        "idle_cash",
        "fan_chart",
    }
    assert "Synthetic data" in text and "upper_bound Loads the top" in text
    for row in result.summary.query("shortage == 0.005").itertuples():
        assert f"{row.cost:,.0f} {row.cost_bp:.2f} {row.saving_percent:.1f}%" in text
    for row in result.scenario_tables()["table3"].query("model == @result.best.model").itertuples():
        interval = f"{row.improvement_low:.1f}% to {row.improvement_high:.1f}%"
        assert (
            f"{row.scenario_1:,.0f} {row.scenario_2:,.0f} {row.improvement_percent:.1f}% {interval}" in text
        )
    assert f"ValueError: <b>no luck</b> {(result.forecasts['model'] == 'Broken').sum()}" in text
    for reason, rows in result.skipped.groupby("reason"):
        assert f"{reason} {len(rows)} 1 SYN-008" in text
    assert len(result.skipped) and "Stock-outs" in text


def test_a_replay_shows_balances_and_never_ranks_hindsight_first(report):
    result = backtest(policies="hindsight,reorder_point,fixed_cycle", windows=42, horizon=10)
    text, plots = report(result)
    assert "balances" in plots and "scenarios" not in plots
    assert result.summary.set_index("policy")["cost"].idxmin() == "hindsight"
    assert text.index("hindsight") > text.index("fixed_cycle") > 0
    assert "hindsight (lower bound)" in text


def test_hindsight_alone_has_no_winner(report):
    text, _ = report(backtest(policies="hindsight", freq="W", windows=2, horizon=2, gap=1))
    assert "cost least" not in text


def test_one_of_everything(report):
    alone = replace(FLEET.take([0]), name="branch.csv")
    text, plots = report(backtest(alone, policies="mean", freq="D", horizon=1, windows=1))
    assert "1 ATM." in text and "Synthetic" not in text and "savings" not in plots


def test_a_fleet_without_demand_or_costs(report):
    idle = cashcast.Panel(("a", "b"), "2024-01-01", np.zeros((2, 140)))
    report(backtest(idle, shortage=0, holding=0, horizon=1, step=3))


def test_twenty_variants_with_overlapping_windows(report):
    models = [Scaled(a_factor_with_a_long_name=1 + number / 50) for number in range(20)]
    large = replace(FLEET, amounts=FLEET.amounts * 1e6)
    text, _ = report(backtest(large, models=models, policies="robust,upper_bound", step=1, windows=2))
    assert "windows overlap" in text and "of 40 rows" in text
    assert "#2 Scaled[a_factor_with_a_long_name=1.02]" in text


def test_names_stay_text(report):
    days = pd.date_range(end=FLEET.end, periods=40)
    events = pd.DataFrame({"date": days, "name": HOSTILE * 10})
    fleet = cashcast.Panel(
        HOSTILE, FLEET.start, FLEET.amounts[:4], calendar=cashcast.Calendar(events=events), name=HOSTILE[0]
    )
    models = [{"model": "seasonal_naive", "name": name} for name in HOSTILE]
    policies = [{"policy": "mean", "name": HOSTILE[3]}, {"policy": "robust", "name": "_$a$"}]
    result = backtest(fleet, models=models, policies=policies, freq="D", horizon=14)
    text, _ = report(result)
    shown = Page(notebook_html(result))
    assert all(name.strip() in text and name.strip() in shown.text for name in HOSTILE)
    assert not shown.tags & {"script", "img"}


def test_the_page_does_not_grow_with_the_fleet(report):
    small = backtest(policies="robust", horizon=2, windows=1)
    copies = 10_000 // small.decisions["atm"].nunique() + 1

    def repeated(table):
        rows = table.loc[table.index.repeat(copies)].reset_index(drop=True)
        return rows.assign(atm=rows["atm"] + (rows.index % copies).astype(str))

    tables = {name: repeated(getattr(small, name)) for name in ("forecasts", "decisions", "skipped")}
    text, _ = report(replace(small, **tables))
    assert len(text) < 5000


def test_doubts_stand_beside_the_answer():
    twins = ["seasonal_naive", {"model": "seasonal_naive", "name": "twin"}]
    result = backtest(models=twins, policies="mean,upper_bound", shortage=[0.001, 1], windows=6)
    text = Page(result._repr_html_()).text
    assert (
        "seasonal_naive and twin cost about the same" in text and "more stock-outs than the baseline" in text
    )
    assert re.search(r"At a dissatisfaction rate of 1, \S+ with upper_bound cost least instead", text)
    assert "understates" not in text and "fallback" not in text
    assert "understates its risks" in notebook_html(backtest(models=[Scaled(a_factor_with_a_long_name=0.3)]))
    assert "100% of the forecasts of Broken" in notebook_html(backtest(models=[Broken()]))


def test_a_plot_that_fails_loses_no_table(monkeypatch):
    def fail(figure):
        raise ValueError("no ink")

    monkeypatch.setattr(cashcast.report, "png", fail)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = backtest(policies="mean", out="run")
    assert any("no ink" in str(warning.message) for warning in caught)
    assert "could not be drawn" in Path("run/report.html").read_text("utf-8")
    pd.testing.assert_frame_equal(cashcast.load_result("run").summary, result.summary)
