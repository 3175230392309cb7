"""The bank's own practice as the baseline, from synthetic exports."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast

CONFIG = Path(__file__).parents[3] / "configs" / "bank.yaml"
COLUMNS = {"amount": "paid", "recorded_loads": "load", "recorded_balance": "closing"}
SETTINGS = {"models": "seasonal_naive", "paths": 40, "visit_cost": 25, "penalty": 5, "holding": "0.0002/day"}
DAYS = 42


def export(swap=False, level=60_000):
    """Each Monday an ATM is brought up to the level. The second is too busy for that, and runs empty."""
    rng, rows = np.random.default_rng(0), []
    for atm, daily in (("a", 5000), ("b", 8500)):
        balance = 0
        for date in pd.date_range("2024-01-03", periods=200):
            load = (level - balance * (not swap)) * (date.weekday() == 0 or not rows or rows[-1][0] != atm)
            stock = level if load else balance
            paid = min(10 * round(rng.gamma(20, daily / 200)), stock)
            rows.append((atm, date, balance, paid, load or None, balance := stock - paid))
    return pd.DataFrame(rows, columns=["atm", "date", "opening", "paid", "load", "closing"])


def run(table, **settings):
    return cashcast.run_backtest(table, mlflow=False, windows=DAYS, **COLUMNS | SETTINGS | settings)


def recorded(result):
    return result.decisions.query("policy == 'recorded'").reset_index(drop=True)


@pytest.mark.parametrize("refill", ["add", "swap"])
def test_it_is_priced_as_by_hand_and_every_policy_starts_as_recorded(refill):
    table = export(refill == "swap")
    result = run(
        table, refill=refill, insurance=0.001, gap=2, policies="lookahead,fixed_cycle,hindsight", margin=0.2
    )
    days = table.groupby("atm").tail(DAYS)
    empty = (days["closing"] == 0).sum()
    by_hand = (
        25 * days["load"].count() + 0.001 * days["load"].sum() + 0.0002 * days["closing"].sum() + 5 * empty
    )
    summary = result.summary.set_index("policy")
    assert (
        summary["cost"]["recorded"] == pytest.approx(by_hand, rel=1e-5) and result.baseline[1] == "recorded"
    )
    assert summary["stockouts"]["recorded"] == empty == result.about["ran_empty"] > 0
    assert summary["cost"].idxmin() == "hindsight" and "mismatches" not in result.details
    np.testing.assert_array_equal(
        recorded(result)[["opening", "dispensed", "closing"]], days[["opening", "paid", "closing"]]
    )
    ledger = result.decisions
    assert (ledger.groupby(["atm", "date"])["demand"].nunique() == 1).all()
    lead_time = ledger[ledger["date"] < ledger["date"].min() + pd.Timedelta(days=2)]
    assert (lead_time.groupby(["atm", "date"])[["opening", "load", "last_visit"]].nunique() == 1).all(
        axis=None
    )
    assert lead_time["load"].any() and ledger.loc[ledger["actual"].isna(), "policy"].count() == 4 * empty


def test_the_report_opens_with_now_and_advised_and_tells_of_hidden_demand():
    result = run(export(), out="out")
    assert result.summary["policy"].tolist() == ["lookahead", "reorder_point", "recorded"]
    opening = Path("out/report.html").read_text().partition("<h2>")[0]
    for words in (
        "Now, as recorded",
        "With our advice",
        "Visits",
        "Idle cash",
        "Stock-outs",
        "the ATM ran empty",
    ):
        assert words in opening
    assert "than the recorded practice" in opening


def test_days_that_do_not_add_up_are_listed_and_priced_at_the_recorded_balance():
    table = export()
    table.loc[(table["atm"] == "a") & table["date"].between("2024-07-10", "2024-07-14"), "closing"] -= 700
    with pytest.warns(cashcast.DataWarning, match="do not add up on 2 ATM-days, 2 of them.*700, at ATM a"):
        result = run(table, out="out")
    assert pd.read_csv("out/mismatches.csv")[["date", "unexplained"]].values.tolist() == [
        ["2024-07-10", -700],
        ["2024-07-15", 700],
    ]
    ledger = recorded(cashcast.load_result("out"))
    assert ledger.eval("opening + load - dispensed + unexplained == closing").all()
    assert ledger["closing"].tolist() == table.groupby("atm").tail(DAYS)["closing"].tolist()
    assert "do not add up on 2" in result._repr_html_()
    assert "398 of 400 balances add up" in str(cashcast.inspect(table, **COLUMNS))
    with pytest.warns(cashcast.DataWarning, match="Most add up with --refill swap"):
        run(export(swap=True))


@pytest.mark.parametrize("refill", ["add", "swap"])
def test_missing_loads_or_balances_are_worked_out(refill):
    table = export(refill == "swap")
    whole = recorded(run(table, refill=refill))
    pd.testing.assert_frame_equal(
        recorded(run(table.drop(columns="load"), refill=refill, recorded_loads=None)), whole
    )
    holes = table.assign(closing=table["closing"].mask((table.index % 3 == 0) & (table["closing"] > 0)))
    pd.testing.assert_frame_equal(recorded(run(holes, refill=refill)), whole)


def test_a_plan_starts_from_the_records_as_the_replay_does():
    table, settings = export(), COLUMNS | SETTINGS | {"policies": "lookahead", "min_gap": 3}
    ledger = cashcast.run_backtest(table, cutoffs=["2024-07-14"], mlflow=False, **settings).decisions.query(
        "policy == 'lookahead'"
    )
    orders = cashcast.plan(table, until=ledger["cutoff"].iloc[0], **settings).groupby("atm").head(1)
    assert orders[["balance", "load"]].values.tolist() == ledger[["opening", "load"]].values.tolist()
    assert ledger["load"].any()


def test_a_log_gives_its_deposits_loads_and_last_balance_of_each_day():
    rows = [
        ("08:00:07", 100, None, None, 900),
        ("09:10:11", None, 40, None, 940),
        ("10:20:31", None, None, 500, 1440),
        ("17:45:09", 60, None, None, 1380),
    ]
    log = pd.DataFrame([(f"2024-03-0{day} {time}", *cash) for day in (4, 5) for time, *cash in rows[::-1]])
    log.columns = ["time", "paid", "taken", "load", "closing"]
    panel = cashcast.read(log, deposits="taken", atm="none", **COLUMNS)
    layers = panel.amounts, panel.counts, panel.deposits, panel.recorded_loads, panel.recorded_balance
    assert [layer[0, 1] for layer in layers] == [160, 2, 40, 500, 1380]


@pytest.mark.parametrize(("last", "meaning", "value"), [(5, "no deposits", 0), (0, "unobserved", np.nan)])
def test_a_blank_deposit_is_none_unless_other_days_say_zero(last, meaning, value):
    table = pd.DataFrame(
        {"date": pd.date_range("2024-01-01", periods=4), "out": 9, "in": [None, 7, None, last]}
    )
    with pytest.warns(cashcast.DataWarning, match=f"1 blank among the deposits as {meaning}"):
        panel = cashcast.read(table, amount="out", deposits="in")
    np.testing.assert_array_equal(panel.deposits, [[np.nan, 7, value, last]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recorded_balance": None}, "needs each day's closing cash"),
        ({"recorded_balance": "opening"}, "cash at the start of a day"),
        ({"recorded_loads": "closing"}, "a column of their own"),
        ({"recorded_loads": "lod"}, "Give --recorded-loads one of"),
        ({"net": True, "deposits": "opening"}, "Leave out --deposits, or --net"),
        ({"attribute_columns": "opening"}, "differs from an earlier row of ATM a"),
    ],
)
def test_records_that_cannot_be_read_are_refused(options, message):
    with pytest.raises(cashcast.InputError, match=message):
        cashcast.read(export(), **COLUMNS | options)


@pytest.mark.slow
def test_the_bank_s_brief_runs_from_its_config_into_mlflow_and_plans(cli):
    import mlflow

    quick = "--models", "seasonal_naive", "--paths", 40, "--config", CONFIG
    done = cli("backtest", *quick, "--windows", 14, "--policies", "lookahead", "--out", "bank")
    assert done.returncode == 0 and "add up" not in done.stderr
    assert "Synthetic data" in Path("bank/report.html").read_text()
    client = mlflow.MlflowClient(f"sqlite:///{Path('mlflow.db').resolve()}")
    runs = client.search_runs([client.get_experiment_by_name("cashcast").experiment_id])
    metrics = {run.info.run_name: run.data.metrics for run in runs}["seasonal_naive / lookahead"]
    assert metrics.keys() >= {"breaches", "overflows", "notes_200", "deposits_coverage"}
    assert cli("backtest", "--config", "bank/config.yaml", "--no-mlflow", "--out", "again").returncode == 0
    assert Path("again/summary.csv").read_text() == Path("bank/summary.csv").read_text()
    assert cli("plan", *quick, "--policies", "lookahead", "--out", "orders.csv").returncode == 0
    assert pd.read_csv("orders_packing.csv")["notes_200"].sum() > 0
