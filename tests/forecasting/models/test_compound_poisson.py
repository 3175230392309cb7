import numpy as np
import pandas as pd
import pytest

from forecasting.calendar import WEEKDAYS
from forecasting.errors import InputError
from forecasting.models.compound_poisson import CompoundPoisson
from forecasting.panel import Panel

MONDAY = pd.Timestamp("2021-01-04")
RATES = np.array([20, 15, 15, 20, 40, 10, 5])
SIZES = np.array([20, 50, 200])
MEAN, MEAN_SQUARE = SIZES.mean(), (SIZES**2).mean()


def simulated(atms, weeks, day_variance=0.0, week_variance=0.0):
    """Single withdrawals, and the panel that they add up to."""
    rng = np.random.default_rng(0)
    rates = np.broadcast_to(RATES, (atms, weeks, 7))
    for variance, days in ((day_variance, 7), (week_variance, 1)):
        rates = rates * (rng.gamma(1 / variance, variance, (atms, weeks, days)) if variance else 1)
    counts = rng.poisson(rates).reshape(atms, -1)
    cells = np.repeat(np.arange(counts.size), counts.ravel())
    sizes, (rows, days) = rng.choice(SIZES, len(cells)), np.divmod(cells, 7 * weeks)
    log = pd.DataFrame(
        {"atm": rows.astype(str), "time": MONDAY + pd.to_timedelta(days * 24 + 9, "h"), "amount": sizes}
    )
    amounts = np.bincount(cells, sizes, counts.size).reshape(counts.shape)
    return Panel(tuple(map(str, range(atms))), MONDAY, amounts, counts, transactions=log)


@pytest.mark.parametrize("source", ["transactions", "counts", "amounts"])
def test_each_source_gives_the_papers_moments(source):
    model = CompoundPoisson(source, window=7000).fit(simulated(1, 1000), "D")
    days, week = model.predict(7, n_paths=20_000), model.predict(1, freq="W", n_paths=20_000)
    np.testing.assert_allclose(days.mean[0], RATES * MEAN, rtol=0.05)
    np.testing.assert_allclose(days.paths[0].mean(axis=0), days.mean[0], rtol=0.02)
    np.testing.assert_allclose(days.paths[0].var(axis=0), RATES * MEAN_SQUARE, rtol=0.1)
    assert week.paths.var() == pytest.approx(RATES.sum() * MEAN_SQUARE, rel=0.07)
    fitted = model.coefficients().iloc[0]
    assert fitted["source"] == source
    if source != "amounts":
        np.testing.assert_allclose(fitted[list(WEEKDAYS)].astype(float), RATES, rtol=0.04)
        assert fitted[["mean_size", "mean_square_size"]].tolist() == pytest.approx(
            [MEAN, MEAN_SQUARE], rel=0.03
        )


def test_the_best_source_is_chosen_for_each_atm():
    panel = simulated(3, 8)
    counts = np.where(np.arange(3)[:, None] == 2, np.nan, panel.counts)
    mixed = Panel(
        panel.atms, MONDAY, panel.amounts, counts, transactions=panel.transactions.query("atm == '0'")
    )
    assert CompoundPoisson().fit(mixed).coefficients()["source"].tolist() == [
        "transactions",
        "counts",
        "amounts",
    ]
    assert CompoundPoisson("counts").fit(mixed).predict(1).fallback == ("", "", "too few recent counts")


def coverage(model, panel, freq):
    days = {"D": 1, "W": 7}[freq]
    forecast = model.fit(panel.until(panel.dates[-29]), freq).predict(28 // days, n_paths=400)
    (lower, upper), actual = forecast.interval(), panel.totals(forecast.start, 28 // days, days)
    return ((lower <= actual) & (actual <= upper)).mean()


@pytest.mark.parametrize("freq", ["D", "W"])
def test_nominal_coverage_needs_the_mixed_rate_when_counts_are_overdispersed(freq):
    assert coverage(CompoundPoisson(window=182), simulated(100, 30), freq) == pytest.approx(0.95, abs=0.03)
    overdispersed = simulated(100, 30, day_variance=0.1, week_variance=0.05)
    assert coverage(CompoundPoisson(window=182), overdispersed, freq) < 0.87
    for source in ("counts", "amounts"):
        mixed = CompoundPoisson(source, overdispersed=True, window=182)
        assert coverage(mixed, overdispersed, freq) == pytest.approx(0.95, abs=0.035)


def test_update_moves_the_rates_and_keeps_the_sizes():
    panel = simulated(1, 12)
    doubled = Panel(panel.atms, MONDAY, panel.amounts * np.where(np.arange(84) < 42, 1, 2))
    model = CompoundPoisson(window=28).fit(doubled.until(doubled.dates[41]))
    size = model.coefficients()["mean_size"][0]
    assert model.update(doubled).predict(1).mean[0, 0] == pytest.approx(doubled.amounts[0, -28:].sum() / 4)
    assert model.coefficients()["mean_size"][0] == size


def test_bad_parameters_are_refused():
    with pytest.raises(InputError, match="the data has none"):
        CompoundPoisson("counts").fit(Panel(("a",), MONDAY, np.ones((1, 70))))
    with pytest.raises(InputError, match="window"):
        CompoundPoisson(window=3)
