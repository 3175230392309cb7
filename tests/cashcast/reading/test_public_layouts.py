"""Quirks of public ATM files and of bank reports, with made-up values."""

import numpy as np
import pandas as pd
import pytest

from forecasting.errors import InputError

DAYS = pd.date_range("2023-01-01", periods=365)
CASH = np.random.default_rng(0).integers(100, 900, (2, 365)) * 20
LONG = pd.DataFrame({"atm": np.repeat(["T1", "T2"], 365), "date": np.tile(DAYS, 2), "amount": CASH.ravel()})
LOG = pd.DataFrame(
    {"time": pd.date_range("2024-01-01 08:01", periods=4, freq="7min"), "atm": "A", "amount": [1, 2, 4, 8]}
)


def is_whole(found):
    return found.panel.start == DAYS[0] and found.panel.amounts.tolist() == CASH.tolist()


def respelt(frame, early, late):
    dates = frame["date"].dt
    return frame.assign(date=dates.strftime(early).where(dates.day <= 12, dates.strftime(late)))


@pytest.mark.parametrize(("early", "late"), [("%m/%d/%Y", "%d-%m-%Y"), ("%Y-%d-%m", "%Y-%m-%d")])
def test_days_swapped_up_to_the_twelfth_are_swapped_back(early, late, look):
    found = look(respelt(LONG, early, late).to_csv(index=False))
    assert is_whole(found)
    assert "swapped" in found.warnings[0]


def test_swapped_days_that_were_stored_and_sorted(look):
    frame = respelt(LONG[:250], "%Y-%d-%m", "%Y-%m-%d").astype({"date": "datetime64[ns]"}).sort_values("date")
    assert look(frame).panel.amounts.tolist() == [CASH[0, :250].tolist()]
    assert look(frame, date_order="ymd").panel.end == pd.Timestamp("2023-12-08")


@pytest.mark.parametrize("seed", range(20))
def test_right_dates_are_never_swapped(seed, look):
    random = np.random.default_rng(seed)
    first = random.integers(300)
    frame = LONG[first : min(first + random.integers(30, 365), 365)].sample(frac=0.9, random_state=seed)
    for rows in (frame, frame.sort_values("date")):
        assert not look(rows).warnings


def test_solar_hijri_with_two_digit_years(rows):
    lines = ["date,amount", "96/02/30,5", "96/02/31,6", "96/03/01,7"]
    assert [day for _, day, _ in rows(lines)] == ["2017-05-20", "2017-05-21", "2017-05-22"]


@pytest.mark.parametrize("name", ["reported_dt", "Replenishment Date"])
def test_dates_of_other_things(name, look):
    assert is_whole(look(LONG.assign(**{name: LONG["date"] + pd.Timedelta(days=2)})))


@pytest.mark.parametrize(
    "parts",
    [
        {"trans_year": DAYS.year, "trans_month": DAYS.month, "trans_day": DAYS.day},
        {"Year": DAYS.year, "Month": DAYS.month_name(), "Day": DAYS.day_name(), "Date": DAYS.day},
        {"year": DAYS.year, "month": DAYS.month, "day": DAYS.weekday + 1, "day_of_month": DAYS.day},
        {"year": DAYS.year * 1.0, "month": DAYS.month * 1.0, "day": DAYS.day * 1.0},
    ],
)
def test_dates_in_parts(parts, look):
    columns = {name: np.tile(values, 2) for name, values in parts.items()}
    assert is_whole(look(LONG.drop(columns="date").assign(**columns).to_csv(index=False)))


def test_the_first_row_of_compact_dates_is_no_header(rows):
    lines = [f"{atm},202401{day},{day}{atm}0" for atm in (7, 8) for day in range(10, 20)]
    assert rows(lines)[0] == ("7", "2024-01-10", 1070)
    assert rows(["Päivä,45301,45302", "2024-01-01,45300,5"])[0] == ("45301", "2024-01-01", 45300)


def test_files_written_by_r(look):
    lines = [f'"{n + 1}" "{atm}" {day:%Y-%m-%d} {cash}' for n, atm, day, cash in LONG.itertuples()]
    assert is_whole(look(['"ATM" "DATE" "Cash"', *lines, '"731" NA 2024-01-01 NA']))
    wide = pd.DataFrame(CASH, pd.Index(["T1", "T2"], name="ATM"), DAYS.strftime("X%Y.%m.%d"))
    assert is_whole(look(wide.to_csv()))


def test_ids_in_merged_cells(look):
    found = look(LONG.assign(atm=LONG["atm"].mask(LONG["atm"].duplicated())).to_csv(index=False))
    assert is_whole(found)
    assert "written once" in found.warnings[0]


def test_rows_that_describe_the_columns(look):
    body = [f"{day:%d-%b-%y},{a},{b},{b + 20}" for day, a, b in zip(DAYS, *CASH, strict=True)]
    panel = look(["Series,S-1,S-2,S-3", "Unit,cash,cash,cash", "Observations,365,365,365", *body]).panel
    assert panel.atms == ("S-1", "S-2", "S-3")
    assert panel.amounts[:2].tolist() == CASH.tolist()


def test_two_header_rows(look):
    body = [f"{day:%Y-%m-%d},{a // 90},{a},{b // 90},{b}" for day, a, b in zip(DAYS, *CASH, strict=True)]
    found = look([",ATM 1,,ATM 2,", "Date,Count,Amount,Count,Amount", *body])
    assert is_whole(found)
    assert found.panel.atms == ("ATM 1 Amount", "ATM 2 Amount")


def test_banknotes_and_parts_of_the_day_are_not_atms(look):
    frame = pd.DataFrame({"Date": DAYS, "20": CASH[0], "50": CASH[1], "Total": CASH.sum(axis=0)})
    with pytest.raises(InputError, match=r"--atm columns.*--amount"):
        look(frame)
    assert is_whole(look(frame, atm="columns"))
    for found in (look(frame, amount="Total"), look(frame.rename(columns={"20": "Morning", "50": "Night"}))):
        assert found.panel.amounts.tolist() == [CASH.sum(axis=0).tolist()]


@pytest.mark.parametrize(
    "extra",
    [
        {"requested_amount": LONG["amount"] + 50},
        {"Pre-Withdrawals": LONG["amount"] // 3},
        {"cash_effect": LONG["amount"]},
        {"demand_class": np.where(LONG["amount"] > 9000, "High demand", "Low demand")},
        {"atm_type": np.repeat(["Cash dispenser", "Recycler"], 365)},
        {"days_until_empty": LONG["amount"] % 7, "stockout_risk": "Low"},
        {"isTomorrowHoliday": LONG["date"].dt.day == 3},
    ],
)
def test_columns_that_mean_something_else(extra, look):
    found = look(LONG.assign(**extra).to_csv(index=False))
    assert is_whole(found)
    assert found.panel.censored is None
    assert found.panel.calendar.events.empty


def test_a_column_that_would_censor_most_days_must_be_named(look):
    frame = LONG.assign(downtime=LONG["amount"] % 7)
    assert look(frame).panel.censored is None
    assert "--censored" in look(frame).warnings[0]
    assert look(frame, censored="downtime").panel.censored.sum() == (CASH % 7 > 0).sum()


def test_a_cash_out_flag_is_no_count(look):
    panel = look(LONG.assign(cash_out_flag=(LONG["amount"] > 16000) * 1)).panel
    assert panel.counts is None
    assert panel.censored.tolist() == (CASH > 16000).tolist()


def test_withdrawals_written_as_negative_numbers(look):
    frame = LONG.assign(amount=-LONG["amount"])
    assert is_whole(look(frame.rename(columns={"amount": "cash_out"})))
    with pytest.raises(InputError, match="negative"):
        look(frame)


def test_a_conflict_names_the_flag_that_explains_it(look):
    frame = pd.concat([LONG.assign(dup_flag="false"), LONG[:2].assign(dup_flag="true", amount=5)])
    with pytest.raises(InputError, match=r"'dup_flag'.*--where"):
        look(frame)
    assert is_whole(look(frame, where="dup_flag=false"))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("is_failed", "0", "1"),
        ("is_reversal", "false", "true"),
        ("is_deposit", "N", "Y"),
        ("error_code", "", "E51"),
        ("outcome", "Success", "Failed"),
        ("mode", "W", "D"),
        ("transaction_category", "A", "B"),
        ("atm_transaction_type", "A", "B"),
        ("card_transaction_status", "A", "B"),
    ],
)
def test_a_log_with_rows_that_paid_nothing_out(name, good, bad, rows):
    text = LOG.assign(**{name: [good, good, bad, good]}).to_csv(index=False)
    with pytest.raises(InputError, match=f"--where {name}={good}"):
        rows(text)
    assert rows(text, where=f"{name}={good}") == [("A", "2024-01-01", 11)]


def test_debit_and_credit_cards_and_refusals_without_an_amount_are_added(rows):
    frame = LOG.assign(card_type=["Debit", "Credit"] * 2, response=[0, 0, 51, 0], amount=[1, 2, 0, 8])
    assert rows(frame) == [("A", "2024-01-01", 11)]


def test_totals_at_fixed_times_are_not_single_withdrawals(look):
    panel = look(pd.concat(LONG.assign(date=LONG["date"] + pd.Timedelta(hours=h)) for h in (6, 18))).panel
    assert panel.amounts.tolist() == (2 * CASH).tolist()
    assert panel.counts is None
