import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex

import cashcast
from cashcast import plots
from cashcast.plots.canvas import drawable, money

pytestmark = pytest.mark.filterwarnings("error", "ignore::forecasting.errors.DataWarning")
SETTINGS = {"data": cashcast.synthetic_fleet(5, 200), "paths": 40, "mlflow": False}


@pytest.fixture(scope="module")
def loads():
    """Overlapping windows, and rates out of order."""
    models = ["seasonal_naive", {"model": "seasonal_naive", "name": "mine", "params": {"season": 2}}]
    return cashcast.run_backtest(models=models, shortage=[0.01, 0.002], step=2, windows=7, **SETTINGS)


@pytest.fixture(scope="module")
def replay():
    policies = "fixed_cycle,reorder_point"
    return cashcast.run_backtest(
        models="seasonal_naive", policies=policies, windows=21, horizon=10, **SETTINGS
    )


def labels(axes):
    return [label.get_text().removesuffix(" (baseline)") for label in axes.get_yticklabels()]


def by_label(result, shortage):
    rows = result.summary[result.summary["shortage"] == shortage]
    return rows.set_index(rows["model"] + " / " + rows["policy"])


def test_bars_are_the_summary_s_numbers_cheapest_first(loads):
    rows = by_label(loads, 0.002).sort_values("cost")
    (axes,) = plots.savings(loads, shortage=0.002).axes
    assert labels(axes) == list(rows.index)
    np.testing.assert_allclose([bar.get_width() for bar in axes.patches], rows["saving_percent"])
    (axes,) = plots.cost_by_part(loads, shortage=0.002).axes
    np.testing.assert_allclose([bar.get_x() + bar.get_width() for bar in axes.containers[-1]], rows["cost"])


def test_the_scenarios_are_table_3(loads):
    table = loads.scenario_tables()["table3"].query("model == @loads.best.model").sort_values("shortage")
    costs, savings = plots.scenarios(loads).axes
    np.testing.assert_allclose(costs.lines[0].get_xydata(), table[["shortage", "scenario_1"]])
    np.testing.assert_allclose(costs.lines[1].get_xydata(), table[["shortage", "scenario_2"]])
    np.testing.assert_allclose(savings.lines[0].get_ydata(), table["improvement_percent"])


def test_coverage_agrees_with_the_scores(loads):
    nominal, width = plots.coverage(loads).axes
    scores = loads.scores().set_index("model").loc[loads.best["model"]]
    np.testing.assert_allclose(width.lines[-1].get_xydata()[-1], 100 * scores[["width", "coverage"]])
    rows = loads.forecasts.query("model == @loads.best.model").dropna(subset="actual")
    inside = rows["actual"].between(rows["q0.2"], rows["q0.8"]).mean()
    assert dict(nominal.lines[-1].get_xydata())[60] == pytest.approx(100 * inside)


def test_overlapping_windows_do_not_count_twice_over_time(loads):
    rows = loads.costs("date").merge(loads.best[["model", "policy", "shortage"]].to_frame().T)
    cost, stockouts = plots.over_time(loads).axes
    np.testing.assert_allclose(
        stockouts.lines[0].get_ydata(), 100 * rows.sort_values("date")["stockout_rate"]
    )
    assert "Christmas Day" in [text.get_text() for text in cost.texts]


def test_idle_cash_has_a_point_for_each_row_of_the_summary(loads):
    points = np.concatenate([line.get_xydata() for line in plots.idle_cash(loads).axes[0].lines])
    expected = loads.summary[["idle_cash", "fill_rate"]].to_numpy() * [1, 100]
    np.testing.assert_allclose(sorted(points.tolist()), sorted(expected.tolist()))


def test_a_fan_chart_shows_each_week_s_latest_load_and_its_stock_outs(loads):
    rows = loads.decisions.query("model == 'mine' and policy == 'expected_cost' and shortage == 0.002")
    rows = rows[rows["atm"] == "SYN-002"].sort_values(["date", "cutoff"]).groupby("date").tail(1)
    figure = plots.fan_chart(loads, "SYN-002", model="mine", policy="expected_cost", shortage=0.002)
    load, demand, stockouts = figure.axes[0].lines
    np.testing.assert_allclose(load.get_ydata(), rows["load"].repeat(2))
    np.testing.assert_allclose(demand.get_ydata(), rows["actual"])
    assert list(stockouts.get_ydata()) == list(rows.loc[rows["unmet"] > 0, "actual"]) != []


def test_balances_are_the_ledger_of_the_costliest_atm(replay):
    rows = replay.decisions.query("policy == 'fixed_cycle'")
    atm = rows.groupby("atm")["cost"].sum().idxmax()
    axes, rows = plots.balances(replay, policy="fixed_cycle").axes[0], rows[rows["atm"] == atm]
    assert axes.get_title("left") == f"1. {atm}"
    np.testing.assert_allclose(axes.lines[0].get_ydata()[1::2], rows["closing"])
    assert len(axes.lines[1].get_xdata()) == (rows["load"] > 0).sum() > 0


def test_a_model_has_one_colour_and_every_axis_a_label(loads):
    (bars,) = plots.savings(loads).axes
    colours = {
        name.split(" / ")[0]: to_hex(bar.get_facecolor())
        for name, bar in zip(labels(bars), bars.patches, strict=True)
    }
    assert len(set(colours.values())) == 2
    for plot in (plots.scenarios, plots.coverage, plots.over_time, plots.idle_cash):
        figure = plot(loads)
        keys = zip(figure.legends[0].texts, figure.legends[0].legend_handles, strict=True)
        shown = {(text.get_text().split(" / ")[0], to_hex(handle.get_color())) for text, handle in keys}
        assert {pair for pair in shown if pair[0] in colours} == set(colours.items())
        assert figure.axes[0].get_ylabel() and "synthetic" in figure.texts[1].get_text()


def test_the_user_s_matplotlib_settings_neither_change_nor_matter(loads):
    plain = plots.savings(loads)._repr_png_()
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "axes.facecolor": "black"}):
        before = matplotlib.rcParams.copy()
        assert plots.savings(loads)._repr_png_() == plain
        assert dict.items(matplotlib.rcParams) == dict.items(before)
    assert plain.startswith(b"\x89PNG")


def test_a_bare_import_offers_the_plots_without_pyplot():
    code = "import cashcast, sys; cashcast.plots.savings; assert 'matplotlib.pyplot' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        (plots.balances, {}, "Only a replay"),
        (plots.savings, {"shortage": 0.3}, "no shortage rate 0.3"),
        (plots.fan_chart, {"model": "mien"}, "Did you mean 'mine'"),
        (plots.fan_chart, {"atms": ["SYN-001", "7"]}, "ATM '7'"),
        (plots.fan_chart, {"atms": []}, "Give 1 to 24"),
    ],
)
def test_bad_arguments_name_the_remedy(loads, plot, arguments, message):
    with pytest.raises(cashcast.InputError, match=message):
        plot(loads, **arguments)


def test_a_replay_has_no_scenarios(replay):
    with pytest.raises(cashcast.InputError, match="robust and upper_bound"):
        plots.scenarios(replay)


def test_text_and_money_fit_their_place():
    assert drawable("İzmir\n東京", 20) == "İzmir □□"
    assert drawable("abcdefghij", 7) == "abc…hij"
    assert [money(amount) for amount in (0, 0.01234, 12.34, 1234567.8)] == [
        "0",
        "0.01234",
        "12.34",
        "1,234,568",
    ]
