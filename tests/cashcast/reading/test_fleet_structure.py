"""Subtotals, copied series and closed weekdays among the ATMs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast

INPUTS = Path(__file__).parent / "inputs"


def random_fleet(atms, days, seed=0):
    amounts = np.random.default_rng(seed).gamma(25, 400, (days, atms))
    dates = pd.date_range("2023-01-02", periods=days, name="date")
    return pd.DataFrame(amounts, dates, [f"{1000 + number}" for number in range(atms)])


def as_long(wide):
    return wide.melt(var_name="atm", value_name="amount", ignore_index=False).dropna().reset_index()


def test_a_hierarchy_is_read_as_its_atms_alone(look):
    found = look(INPUTS / "hierarchy_long.csv")
    assert found.panel.atms == ("UK/N/A1", "UK/N/A2", "UK/S/A3", "UK/S/A4")
    assert "Left out 'UK', 'UK/N', 'UK/S'" in found.warnings[0]
    country = pd.read_csv(INPUTS / "hierarchy_long.csv").query("unique_id == 'UK'")
    np.testing.assert_allclose(found.panel.amounts.sum(axis=0), country["y"])


@pytest.mark.parametrize("names", [("Leeds", "York", "England", "Shops"), ("2000", "2001", "2002", "2003")])
@pytest.mark.parametrize("gaps", ["none", "skipped", "passed on"])
def test_subtotals_are_found_in_any_order_under_any_name(names, gaps, look):
    atms = random_fleet(12, 120)
    if gaps != "none":
        atms = atms.mask(np.random.default_rng(1).random(atms.shape) < 0.03)
    # The last group cuts across the others.
    groups = [atms.iloc[:, :5], atms.iloc[:, 5:], atms, atms.iloc[:, ::3]]
    sums = {
        name: group.sum(axis=1, skipna=gaps == "skipped") for name, group in zip(names, groups, strict=True)
    }
    shuffled = atms.assign(**sums).round().sample(frac=1, axis=1, random_state=0)
    assert look(as_long(shuffled)).panel.atms == tuple(atms)


@pytest.mark.parametrize("subtotals_first", [True, False])
def test_subtotals_are_found_among_more_atms_than_days(subtotals_first, look):
    atms = random_fleet(400, 30).round()
    blocks = [atms.iloc[:, first : first + 50] for first in range(0, 400, 50)]
    regions = [block.sum(axis=1).rename(f"R{number}") for number, block in enumerate(blocks)]
    if subtotals_first:
        parts = [*regions, *blocks]
    else:
        parts = [part for pair in zip(blocks, regions, strict=True) for part in pair]
    wide = pd.concat([atms.sum(axis=1).rename("Bank"), *parts], axis=1)
    assert look(as_long(wide)).panel.atms == tuple(atms)


def test_a_path_s_region_of_one_atm_is_left_out_and_one_that_does_not_add_up_is_doubted(look):
    a, b, c, absent = random_fleet(4, 20).round().to_numpy().T
    series = {"N": a, "N/1": a, "S": b + c + absent, "S/2": b, "S/3": c}
    found = look(as_long(pd.DataFrame(series, random_fleet(1, 20).index)))
    assert found.panel.atms == ("N/1", "S", "S/2", "S/3")
    assert "'S' may be a total" in found.warnings[1]


def test_multiples_of_one_series_are_no_subtotals(look):
    base = random_fleet(1, 60).round()["1000"]
    assert look(as_long(pd.DataFrame({f"A{size}": size * base for size in range(1, 7)}))).panel.n_atms == 6


@pytest.mark.parametrize(("atms", "days"), [(60, 365), (1500, 120), (40, 20)])
def test_chance_gaps_and_ordinary_atms_raise_no_alarm(atms, days, look):
    fleet = random_fleet(atms, days).round(-1)
    found = look(as_long(fleet.mask(np.random.default_rng(1).random(fleet.shape) < 0.04)))
    assert found.panel.n_atms == atms
    assert not found.warnings


def test_an_atm_that_is_closed_on_most_sundays_is_named_also_in_a_backtest(look):
    path = INPUTS / "sundays_closed.csv"
    hint = r"'A2' often has no rows on Sundays \(41 of 52\).*--missing zero"
    with pytest.warns(cashcast.DataWarning, match=hint):
        cashcast.run_backtest(path, models="seasonal_naive", policies="mean", windows=2, mlflow=False)
    assert not look(path, missing="zero").warnings
    assert not look(path, missing="unobserved").warnings


def test_each_atm_is_told_its_own_weekdays_even_if_the_habit_is_new(look):
    fleet = random_fleet(4, 1099).round()
    weekday = fleet.index.weekday
    fleet.loc[weekday >= 5, "1000"] = np.nan
    fleet.loc[(weekday == 2) & (fleet.index > fleet.index[-70]), "1003"] = np.nan
    for table in (as_long(fleet), fleet):
        (warning,) = look(table).warnings
        assert "'1000' often has no rows on Saturdays or Sundays" in warning
        assert "'1003' often has no rows on Wednesdays (10 of 157)" in warning
        assert "1001" not in warning


def test_rows_without_an_amount_on_one_weekday_get_their_own_remedy(look):
    rows = as_long(random_fleet(2, 70).round())
    rows.loc[(rows["atm"] == "1001") & (rows["date"].dt.weekday == 0), "amount"] = np.nan
    (warning,) = look(rows).warnings
    assert "'1001' often has no amount on Mondays" in warning
    assert "write 0" in warning


def test_copied_series_are_found_and_kept(look):
    fleet = random_fleet(5, 40).round()
    fleet.iloc[7, 1] = np.nan
    fleet["1003"] = fleet["1001"]
    fleet["1004"] = fleet["1001"].fillna(0)
    # The same total, but another series.
    fleet["1002"] = fleet["1000"].to_numpy()[::-1]
    found = look(as_long(fleet))
    assert found.panel.n_atms == 5
    copies = found.findings.query("finding == 'same series'")
    assert copies[["atm", "same_as"]].to_numpy().tolist() == [["1003", "1001"], ["1004", "1001"]]
    assert "2 copied series" in found.headline
    assert "1003: the same as 1001" in str(found)
    assert any("'1001', '1003', '1004' have the same amounts" in warning for warning in found.warnings)


@pytest.mark.parametrize("series", [[0] * 40, [500] * 40, [0, 20, 0, 50] * 10, [120, 340, 90, 410, 260]])
def test_series_that_may_agree_by_chance_are_no_copies(series, look):
    found = look(as_long(random_fleet(1, len(series)).round().assign(a=series, b=series)))
    assert "same series" not in set(found.findings["finding"])
    assert not any("same amounts" in warning for warning in found.warnings)


def test_nn5_has_three_copies(look, real_data):
    copies = look(real_data("nn5.tsf")).findings.query("finding == 'same series'")
    assert dict(zip(copies["atm"], copies["same_as"], strict=True)) == {
        "T47": "T1",
        "T50": "T11",
        "T111": "T79",
    }
