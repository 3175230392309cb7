import numpy as np
import pandas as pd
import pytest

from forecasting.errors import InputError

DAYS = pd.date_range("2024-01-01", periods=14).strftime("%Y-%m-%d")
CASH = np.random.default_rng(0).integers(100, 900, (2, 14)) * 20
EXPECTED = [
    (atm, day, cash)
    for atm, row in zip(["01", "02"], CASH, strict=True)
    for day, cash in zip(DAYS, row, strict=True)
]
LONG = pd.DataFrame(EXPECTED, columns=["atm", "date", "amount"])
WIDE = pd.DataFrame({"Date": DAYS, "01": CASH[0], "02": CASH[1]})
COUNT = LONG["amount"] // 90


@pytest.mark.parametrize(
    "header",
    [
        "ATM ID,Date,Withdrawal Amount,Withdrawal Count,Closing Balance,Deposit Amount",
        "atmid,txndate,totalwithdrawalamount,withdrawalcount,endingcash,cashin",
        "terminalNo,businessDay,totalOutcome,numberOutcomeTransaction,balance,totalIncome",
        "MACHINE,DT,CASH_DISPENSED,NUM_TXN,CASH_REMAINING,CASH_LOADED",
        "aTm,dAtE,aMoUnT,cOuNt,bAlAnCe,dEpOsIt",
        "site,day,Cash out (EUR),# withdrawals,Cash level,Cash in (EUR)",
        "atm,date,Amount in EUR,withdrawals,stock,refill",
        "Geldautomat,Buchungsdatum,Auszahlungsbetrag,Anzahl Abhebungen,Bestand,Einzahlungsbetrag",
        "N° GAB,Date d'opération,Montant retiré,Nombre de retraits,Solde,Montant des dépôts",
        "Cajero,Fecha,Monto retirado,Cantidad de retiros,Saldo,Monto depositado",
        "Caixa,Data,Valor sacado,Qtd saques,Saldo,Valor abastecido",
        "ATM Kodu,TARİH,Çekilen Tutar,Çekim Adedi,Bakiye,Yatırılan Tutar",
        "Банкомат,Дата,Сумма выдачи,Количество операций выдачи,Остаток,Сумма загрузки",
        "کد خودپرداز,تاریخ,مبلغ برداشت,تعداد برداشت,موجودی,مبلغ واریز",
        "终端编号,交易日期,取款金额,取款笔数,余额,存款金额",
    ],
)
def test_names_in_any_case_and_language(header, look):
    frame = LONG.assign(count=COUNT, balance=90000 - LONG["amount"], deposit=0).set_axis(
        header.split(","), axis=1
    )
    panel = look(frame.iloc[:, ::-1].to_csv(index=False)).panel
    assert panel.atms == ("01", "02")
    assert panel.amounts.tolist() == CASH.tolist()
    assert panel.counts.tolist() == (CASH // 90).tolist()


@pytest.mark.parametrize(
    "name", ["No Of Withdrawals", "txn_count", "Cash Balance", "deposit_amount", "CashIn", "fee"]
)
@pytest.mark.parametrize("columns", [["atm", "date", "amount"], ["date", "amount"]])
def test_other_quantities_are_never_the_amount(name, columns, rows):
    frame = LONG[:14][columns].rename(columns={"amount": name})
    with pytest.raises(InputError, match="--amount"):
        rows(frame.to_csv(index=False))
    assert rows(frame.to_csv(index=False), amount=name.upper())[0][2] == CASH[0, 0]


@pytest.mark.parametrize("names", [("amount", "dispensed"), ("amount_eur", "amount_usd"), ("foo", "bar")])
def test_two_candidates_are_listed(names, rows):
    frame = LONG.assign(other=LONG["amount"] + 50).set_axis(["atm", "date", *names], axis=1)
    with pytest.raises(InputError, match=f"'{names[0]}', '{names[1]}'.*--amount"):
        rows(frame)


def test_a_total_is_preferred_to_its_parts_and_a_part_is_not_taken_for_it(look):
    parts = LONG.drop(columns="amount").assign(amount_acme_card=LONG["amount"] - 60, amount_other_card=60)
    panel = look(parts.assign(total_amount=LONG["amount"])).panel
    assert panel.amounts.tolist() == CASH.tolist()
    assert (panel.foreign == 60).all()
    with pytest.raises(InputError, match="--amount"):
        look(parts)


def test_unknown_names_are_guessed_from_contents(look, rows):
    frame = LONG.set_axis(["kone", "päivä", "nosto"], axis=1)
    assert rows(frame.to_csv(index=False)) == EXPECTED
    assert "'nosto' was taken" in look(frame).warnings[0]
    assert rows(LONG.to_csv(index=False, header=False)) == EXPECTED


def test_row_numbers_and_descriptions_are_not_ids(rows):
    frame = LONG.assign(id=range(28), atm_name="ATM " + LONG["atm"], atm_type="lobby", branch="North")
    assert rows(frame.iloc[:, ::-1].to_csv()) == EXPECTED
    assert rows(frame.drop(columns=["atm_name"]).rename(columns={"atm": "location"})) == EXPECTED


@pytest.mark.parametrize(
    "extra",
    [
        {"Total": CASH.sum(axis=0)},
        {"Итого": CASH.sum(axis=0), "Average": CASH.mean(axis=0)},
        {"Yhteensä": CASH.sum(axis=0)},
        {"Yhteensä": CASH.sum(axis=0), "Keskiarvo": CASH.mean(axis=0).round()},
        {"ATM (mean)": CASH.mean(axis=0)},
        {"Total amount withdrawn": CASH.sum(axis=0)},
        {"weekday": np.arange(14) % 7, "month": 1, "holiday": 0, "Day name": "Mon"},
    ],
)
def test_what_is_not_an_atm_in_a_wide_table(extra, rows):
    assert rows(WIDE.assign(**extra).to_csv(index=False)) == EXPECTED
    assert rows(WIDE.assign(**extra)[["Date", *extra, "01", "02"]]) == EXPECTED


@pytest.mark.parametrize(
    "names",
    [["ATM 1", "ATM 2"], ["ATM_A", "ATM_B"], ["Airport ATM", "Total station"], ["Holiday Inn", "Harbour"],
     ["45301", "45302"], ["atm1_withdrawals", "atm2_withdrawals"], ["N", "S"], ["X", "Y"],
     ["Station", "Branch"]],
)  # fmt: skip
def test_headings_of_a_wide_table(names, look):
    panel = look(WIDE.set_axis(["Date", *names], axis=1).to_csv(index=False)).panel
    assert dict(zip(panel.atms, panel.amounts.tolist(), strict=True)) == dict(
        zip(names, CASH.tolist(), strict=True)
    )


@pytest.mark.parametrize("names", [["Cash & Carry", "Market"], ["Credit Union", "Harbour"]])
def test_headings_that_may_be_atms_or_quantities_are_refused(names, look):
    frame = WIDE.set_axis(["Date", *names], axis=1)
    with pytest.raises(InputError, match="--atm columns"):
        look(frame)
    assert look(frame, atm="columns").panel.atms == tuple(names)


def test_an_atm_that_happens_to_equal_a_sum_is_kept(look):
    found = look(WIDE.assign(**{"03": CASH.sum(axis=0)}))
    assert found.panel.n_atms == 3
    assert "'03' may be a total" in found.warnings[0]


def test_a_count_and_an_amount_are_not_two_atms(look):
    frame = pd.DataFrame({"päivä": DAYS, "kpl": CASH[0] // 90, "nosto": CASH[0]})
    with pytest.raises(InputError, match=r"--atm columns.*--amount"):
        look(frame)
    assert look(frame, atm="columns").panel.atms == ("kpl", "nosto")
    assert look(frame, amount="nosto").panel.amounts.tolist() == [CASH[0].tolist()]


def test_totals_around_a_column_for_each_date(rows):
    frame = pd.DataFrame([*CASH, CASH.sum(axis=0)], pd.Index(["01", "02", "Total"], name="Terminal"), DAYS)
    frame["Total"] = frame.sum(axis=1)
    frame.insert(0, "Opened", ["2019-05-01", "2020-06-01", ""])
    assert rows("Withdrawals\n\n" + frame.to_csv()) == EXPECTED


@pytest.mark.parametrize(
    "footer", ["Total,,{}", ",Grand total,{}", ",,{}", "Exported by the core system", "28 rows,,"]
)
def test_footers_are_skipped(footer, rows):
    assert rows(LONG.to_csv(index=False) + footer.format(CASH.sum())) == EXPECTED


def test_an_amount_without_an_atm_is_refused(rows):
    with pytest.raises(InputError, match=r"line 30.*no ATM id"):
        rows(LONG.to_csv(index=False) + ",2024-01-03,500")


def test_frames_with_an_index(rows):
    dated = LONG.assign(date=pd.to_datetime(LONG["date"]))
    assert rows(dated.set_index(["atm", "date"])) == EXPECTED
    assert rows(dated.set_index(["atm", "date"])["amount"]) == EXPECTED
    assert rows(dated.pivot(index="date", columns="atm")) == EXPECTED
    assert rows(dated.pivot(index="atm", columns="date", values="amount")) == EXPECTED
    assert (
        rows(dated.astype({"atm": "category", "amount": "Int64"}).sample(frac=1, random_state=0)) == EXPECTED
    )


def test_results_convert_back_to_statsforecasts_form(look):
    frame = LONG.set_axis(["unique_id", "ds", "y"], axis=1).astype({"ds": "datetime64[ns]", "y": float})
    pd.testing.assert_frame_equal(look(frame).panel.to_frame(nixtla=True), frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amount": "amuont"}, "no column 'amuont'.*'amount'"),
        ({"amount": "date"}, "same column"),
        ({"date": "amount"}, "not a date"),
        ({"where": ["atm=03"]}, "'01', '02'"),
        ({"where": ["atm"]}, "COL=VALUE"),
        ({"date_order": "dym"}, "dmy"),
        ({"decimal": ";"}, "--decimal"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"paydays": "1,x"}, "--paydays"),
        ({"week_start": "mondy"}, "monday"),
        ({"sheet": "A"}, "--sheet"),
    ],
)
def test_wrong_options(options, message, rows):
    with pytest.raises(InputError, match=message):
        rows(LONG.to_csv(index=False), **options)


@pytest.mark.parametrize("name", ["ATM", "site"])
def test_atms_that_never_share_a_day_stay_apart(name, look):
    frame = pd.DataFrame({name: [1] * 7 + [2] * 7, "date": DAYS, "amount": CASH[0]})
    assert look(frame).panel.atms == ("1", "2")


def test_numbered_rows_are_ids_only_before_a_row_of_dates(look, rows):
    assert rows(WIDE.assign(**{"S.No": range(1, 15)})) == EXPECTED
    assert look(pd.DataFrame(CASH, [1, 2], DAYS).to_csv()).panel.atms == ("1", "2")


def test_an_unreadable_atm_in_a_wide_table_is_not_dropped(look):
    with pytest.raises(InputError, match="'a' in column 'Harbour' on line 3"):
        look(WIDE.assign(Harbour=["500", *"abcdefghijklm"]).to_csv(index=False))


def test_an_atms_count_beside_its_amounts_is_no_atm(look):
    found = look(
        WIDE.assign(**{"01 count": CASH[0] // 90, "02 deposits": CASH[1] + 5, "Rainfall": range(3, 17)})
    )
    assert found.panel.atms == ("01", "02")
    assert "'01 count', '02 deposits', 'Rainfall'" in found.warnings[0]


def test_an_empty_amount_column_is_not_replaced_by_another(look):
    with pytest.raises(InputError, match="no amounts"):
        look(LONG.assign(x=LONG["amount"], amount=None))
