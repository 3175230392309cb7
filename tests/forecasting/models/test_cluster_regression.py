from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.interpolate import make_smoothing_spline

from forecasting.calendar import Calendar
from forecasting.errors import InputError
from forecasting.models.cluster_regression import ClusterRegression
from forecasting.models.cluster_regression.spread import standard_deviation
from forecasting.models.cluster_regression.trend import spline_trends
from forecasting.models.cluster_regression.variables import find_clusters, week_variables
from forecasting.panel import Panel
from forecasting.synthetic import synthetic_fleet

RNG = np.random.default_rng
FLEET = synthetic_fleet(atms=9, days=280)


def weekly_panel(weekly, **more):
    atms = tuple(map(str, range(len(weekly))))
    return Panel(atms, "2024-01-01", np.repeat(np.asarray(weekly) / 7, 7, axis=1), **more)


def test_trend_is_close_to_a_full_smoothing_spline_and_keeps_lines():
    weeks = np.arange(100.0)
    curved = 100 + 20 * np.sin(weeks / 15) + RNG(0).normal(0, 3, 100)
    line = np.where((weeks < 30) | (weeks % 9 == 4), np.nan, 5 + 2 * weeks)
    trends, slopes = spline_trends(np.array([curved, line]))
    assert np.abs(trends[0] - make_smoothing_spline(weeks, curved)(weeks)).mean() < 0.5
    np.testing.assert_allclose(trends[1, 30:], 5 + 2 * weeks[30:])
    assert slopes[1] == pytest.approx(2)


def test_week_variables_by_hand():
    events = pd.DataFrame({"date": ["2024-03-10"], "name": ["Fair"], "kind": ["special"], "atm": ["1"]})
    panel = weekly_panel(np.ones((2, 20)), calendar=Calendar("TR", paydays=(15, 31), events=events))
    weeks = pd.date_range("2024-02-26", "2024-04-22", freq="7D")
    variables = week_variables(panel, weeks)

    def marked(name, row=0):
        return weeks[np.atleast_2d(variables[name])[row] == 1].strftime("%m-%d").tolist()

    # Eid al-Fitr was on 10 to 12 April, Children's Day on 23 April, and Labour Day on 1 May.
    assert marked("before festival") == ["04-01"]
    assert marked("before holiday") == ["04-15", "04-22"]
    assert marked("festival or holiday") == ["04-08", "04-22"]
    assert (marked("special day"), marked("special day", 1)) == ([], ["03-04"])
    assert marked("before special day", 1) == ["02-26"]
    assert (marked("payday 15"), marked("payday 31")) == (["03-11", "04-15"], ["02-26", "03-25"])


@pytest.mark.parametrize("random_effect", [False, True])
def test_regression_agrees_with_statsmodels(random_effect):
    rng, paid = (
        RNG(1),
        np.array([(d.day <= 15 < d.day + 7) for d in pd.date_range("2024-01-01", periods=40, freq="7D")]),
    )
    attributes = pd.DataFrame(
        {"cluster": list("ab") * 6, "shops": rng.normal(size=12), "location": np.arange(12) // 2},
        index=list(map(str, range(12))),
    )
    weekly = 900 + np.repeat(rng.normal(0, 60, 6), 2)[:, None] + np.outer([50, 150] * 6, paid)
    weekly += rng.normal(0, 20, weekly.shape)
    weekly[3, :15] = np.nan
    panel = weekly_panel(weekly, attributes=attributes, calendar=Calendar(paydays=(15,)))
    model = ClusterRegression(detrend=False, random_effect=random_effect).fit(panel)
    table = attributes.loc[attributes.index.repeat(40)].reset_index(drop=True)
    table = table.assign(y=weekly.ravel(), paid=np.tile(paid, 12) * 1.0).dropna()
    formula = "y ~ (cluster + shops) * paid"
    if random_effect:
        theirs = smf.mixedlm(formula, table, groups="location").fit(reml=False)
    else:
        theirs = smf.ols(formula, table).fit()
    assert model.coefficients()["cluster b × payday 15"] == pytest.approx(
        theirs.params["cluster[T.b]:paid"], rel=1e-4
    )
    # The week after the last, from 7 October, has no payday, like each ATM's last.
    last = theirs.fittedvalues[np.arange(12) * 40 + 39]
    np.testing.assert_allclose(model.predict(1).mean[:, 0], last, rtol=1e-4)


def test_estimators_against_numpy_and_normal_data():
    samples = RNG(2).normal(0, 3, (2, 20_000))
    samples[1, 11:] = np.nan
    few = samples[1, :11]
    expected = {"variance": few.std(ddof=1), "iqr": stats.iqr(few, scale="normal")}
    for estimator in ("variance", "iqr", "trimmed"):
        sigma = standard_deviation(samples, estimator)
        assert sigma[0] == pytest.approx(3, rel=0.03)
        trimmed = stats.trimboth(few, 0.2).std(ddof=1) / stats.truncnorm.std(
            *stats.norm.ppf([2 / 11, 9 / 11])
        )
        assert sigma[1] == pytest.approx(expected.get(estimator, trimmed))


def test_a_fixed_estimator_gives_the_papers_interval():
    weekly = RNG(3).normal(1000, [[10], [50]], (2, 30))
    for pooling, sigma in (
        ("atm", weekly[:, -8:].std(axis=1, ddof=1)),
        ("fleet", weekly[:, -8:].std(ddof=1)),
    ):
        model = ClusterRegression(estimator="variance", weeks=8, pooling=pooling, spread_of="amounts")
        forecast = model.fit(weekly_panel(weekly)).predict(1)
        np.testing.assert_allclose(
            np.diff(forecast.interval(), axis=0).ravel(), 2 * 1.959964 * sigma, rtol=1e-6
        )
        assert forecast.method == f"normal, variance of 8 weeks of amounts by {pooling}"


def test_grid_is_what_forecasts_at_earlier_origins_scored():
    grid = ClusterRegression().fit(FLEET).variance_grid()
    assert len(grid) == 3 * 15 * 2 * 2
    assert grid.index[grid["chosen"]].tolist() == [grid["interval_score"].idxmin()]
    cell = {"estimator": "iqr", "weeks": 9, "pooling": "atm", "spread_of": "residuals"}
    inside = []
    for back in range(1, 7):
        past = FLEET.until(FLEET.end - pd.Timedelta(days=28 * back))
        forecast = ClusterRegression(**cell).fit(past).predict(4, n_paths=2)
        (lower, upper), actual = forecast.interval(), FLEET.totals(forecast.start, 4, 7)
        scored = np.isfinite(actual) & (np.array(forecast.fallback) == "")[:, None]
        inside += ((lower <= actual) & (actual <= upper))[scored].tolist()
    assert grid.set_index(list(cell)).loc[tuple(cell.values()), "coverage"] == pytest.approx(np.mean(inside))


def test_nominal_coverage_on_lines_with_normal_noise():
    rng = RNG(4)
    weekly = 1000 + rng.normal(0, 3, (150, 1)) * np.arange(84) + rng.normal(0, 40, (150, 84))
    forecast = ClusterRegression().fit(weekly_panel(weekly[:, :80])).predict(4, n_paths=2)
    lower, upper = forecast.interval()
    assert forecast.scale.mean() == pytest.approx(40, rel=0.08)
    # The paper's interval leaves out the error of the extended trend, which costs a few points.
    assert 0.89 < ((lower <= weekly[:, 80:]) & (weekly[:, 80:] <= upper)).mean() < 0.97


def test_clusters_come_from_an_attribute_else_coordinates_else_profiles():
    truth = FLEET.attributes["cluster"]
    assert find_clusters(FLEET, None).tolist() == truth.tolist()
    placed = replace(
        FLEET, amounts=np.ones(FLEET.amounts.shape), attributes=FLEET.attributes.drop(columns="cluster")
    )
    same_size = FLEET.amounts / np.nanmean(FLEET.amounts, axis=1, keepdims=True)
    for panel in (placed, replace(FLEET, amounts=same_size, attributes=None)):
        assert pd.crosstab(find_clusters(panel, None), truth.to_numpy()).max().tolist() == [3, 3, 3]


def test_bad_parameters_are_refused():
    with pytest.raises(InputError, match="Did you mean 'trimmed'"):
        ClusterRegression(estimator="trim")
    with pytest.raises(InputError, match="weeks is 2"):
        ClusterRegression(weeks=2)
    with pytest.raises(InputError, match="not an attribute"):
        ClusterRegression(clusters="district").fit(FLEET)
