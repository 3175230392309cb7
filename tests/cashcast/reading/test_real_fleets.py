"""The public fleets, read with no options."""

import numpy as np
import pandas as pd
import pytest

from cashcast.reading import datasets


def test_the_two_nn5_layouts_agree(look, real_data):
    series, wide = (look(real_data(name)).panel for name in ("nn5.tsf", "nn5_wide.csv"))
    assert series.amounts.shape == (111, 791)
    assert (np.isnan(series.amounts).sum(), (series.amounts == 0).sum()) == (1677, 419)
    assert series.start == wide.start == pd.Timestamp("1996-03-18")
    np.testing.assert_allclose(series.amounts, wide.amounts, atol=0.00051)


def test_the_download_is_checked_against_the_real_series(real_data):
    assert datasets.series_digest(real_data("nn5.tsf").read_bytes()) == datasets.NN5_DIGEST


def test_turkey(look, real_data):
    panel, plain = (
        look(real_data("turkey.csv")).panel,
        pd.read_csv(real_data("turkey.csv"), parse_dates=["DATE"]),
    )
    grid = plain.pivot(index="ATM_ID", columns="DATE", values="WITHDRWLS")
    np.testing.assert_array_equal(panel.amounts, grid.where(grid.cumsum(axis=1) > 0))
    assert set(panel.calendar.events["date"]) == set(plain.loc[plain["HOLIDAY"] == 1, "DATE"])
    assert set(panel.calendar.events["atm"]) == {""}


def test_chennai(look, real_data):
    panel, plain = look(real_data("chennai.csv")).panel, pd.read_csv(real_data("chennai.csv"))
    plain["day"] = pd.to_datetime(plain["transaction_date"], format="%d/%m/%Y")
    columns = {
        "amounts": "total_amount_withdrawn",
        "counts": "No_Of_Withdrawals",
        "foreign": "amount_withdrawn_other_card",
    }
    for layer, column in columns.items():
        grid = plain.pivot(index="atm_name", columns="day", values=column).reindex(columns=panel.dates)
        np.testing.assert_array_equal(getattr(panel, layer), grid)
    holidays = panel.calendar.events["date"]
    assert holidays.dt.weekday.max() == 4
    assert holidays.dt.year.value_counts().max() < 25


@pytest.mark.parametrize(
    ("name", "expected"), [("nn5.tsf", 4148), ("turkey.csv", 1232), ("chennai.csv", 117)]
)
def test_the_weeks_that_the_benchmark_scores(name, expected, look, real_data):
    panel = look(real_data(name)).panel
    seen, scored = ~np.isnan(panel.amounts), 0
    for origin in panel.weeks[-40::4]:
        before, ahead = np.split(seen, [panel.column(origin)], axis=1)
        is_known = (before.sum(axis=1) >= 63) & before[:, -28:].any(axis=1)
        scored += ahead[is_known, :28].reshape(-1, 4, 7).all(axis=2).sum()
    assert scored == expected
