"""Terms for each ATM, and deposits, through the whole product. The fleets are synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cashcast

pytestmark = pytest.mark.filterwarnings("ignore:.*no effect on the forecasts")
DAY = pd.Timedelta(days=1)
PLAIN = replace(cashcast.synthetic_fleet(5, 330).until("2024-10-20"), attributes=None, censored=None)
SHARES = np.array([[0.5], [1.5], [1.0], [0.4], [0.6]])
FLEET = replace(
    PLAIN,
    deposits=SHARES
    * np.nanmean(PLAIN.amounts, axis=1, keepdims=True)
    * np.random.default_rng(0).gamma(5, 0.2, PLAIN.amounts.shape),
)
OWN = pd.DataFrame(
    {
        "atm": FLEET.atms,
        "no_service": ["sat,sun", "tue fri", None, "sat;sun", "none"],
        "min_balance": ["20%", "3000", None, None, "10%"],
        "shortage": [0.02, None, None, None, None],
        "bundle": [1000, 500, None, 0, 2000],
        "refill": ["add", None, "Swap", "swap", None],
        "recycling": ["yes", "yes", "yes", "no", None],
        "group": ["a", None, None, "a", "a"],
        "insurance": ["0.02%", None, "0.01%", "0.01%", None],
    }
)
CLOSED = dict(zip(FLEET.atms, [(5, 6), (1, 4), (6,), (5, 6), ()], strict=True))
BUNDLES, FLOORS = np.array([1000, 500, 100, 1e-9, 2000]), np.array([24_000, 3000, 0, 0, 12_000])
COSTS = {"visit_cost": 25, "penalty": 5, "holding": "5.2%/year", "capacity": 120_000, "bundle": 100}
SETTINGS = COSTS | {
    "models": "ets",
    "paths": 60,
    "horizon": 14,
    "no_service": "sun",
    "gap": 1,
    "attributes": OWN,
}
TWO_WAY = ["lookahead", "reorder_point", {"policy": "fixed_cycle", "params": {"margin": 0.3}}, "hindsight"]


@pytest.fixture(scope="module")
def result():
    return cashcast.run_backtest(
        FLEET, policies=TWO_WAY, windows=63, bin_capacity=25_000, mlflow=False, **SETTINGS
    )


def by_atm(ledger, values):
    return ledger["atm"].map(dict(zip(FLEET.atms, values, strict=True)))


def test_cash_is_conserved_and_every_limit_holds(result):
    d = result.decisions
    np.testing.assert_allclose(
        d.eval("opening + opening_bin + load + deposited - dispensed - returned - collected"),
        d["closing"] + d["bin"],
        atol=1e-6,
    )
    carried = d.groupby(["policy", "atm"])[["closing", "bin"]].shift().dropna()
    np.testing.assert_array_equal(carried, d.loc[carried.index, ["opening", "opening_bin"]])
    assert d.eval("opening - returned + load").between(-1e-6, 120_000 + 1e-6).all()
    assert d["closing"].between(0, 120_000 + 1e-6).all() and d["bin"].max() <= 25_000
    visits = d[d["visits"] > 0]
    assert not any(
        day.weekday() in CLOSED[atm] for atm, day in zip(visits["atm"], visits["date"], strict=True)
    )
    real = visits[(visits["policy"] != "hindsight") & (visits["atm"] != "SYN-004")]
    assert not (real["load"] % by_atm(real, BUNDLES)).any()
    swaps = by_atm(visits, [False, False, True, True, False])
    assert (visits["returned"] == visits["opening"] * swaps).all() and (
        visits["bin"] <= visits["deposited"]
    ).all()
    assert d[d["load"] < 0].groupby("policy")["atm"].agg(set).map({"SYN-002"}.issubset).sum() == 4
    assert set(d.loc[d["load"] < 0, "atm"]) <= {"SYN-001", "SYN-002"}


def test_each_day_costs_what_its_terms_say(result):
    d = result.decisions
    shortage, below = (
        by_atm(d, [0.02, *[0.005] * 4]),
        (by_atm(d, FLOORS) - d["closing"]).clip(lower=0).round(3),
    )
    cost = 0.052 / 365 * (d["closing"] + d["bin"]) + by_atm(d, [2e-4, 0, 1e-4, 1e-4, 0]) * d["load"].abs()
    for lost in (d["demand"] - d["dispensed"], d["deposits"] - d["deposited"], below):
        cost += 5 * (lost > 1e-4) + shortage * lost
    np.testing.assert_allclose(d["cost"], cost + 25 * d["trips"], atol=1e-4)
    group = d[by_atm(d, OWN["group"] == "a") & (d["policy"] != "hindsight")].groupby(["policy", "date"])
    np.testing.assert_allclose(group["trips"].sum(), group["visits"].max())
    assert result.summary["breaches"].tolist() == (below > 0).groupby(d["policy"], sort=False).sum().tolist()


def test_lookahead_is_the_cheapest_and_hindsight_a_bound(result):
    summary = result.summary.set_index("policy")
    assert summary["cost"].sort_values().index[:2].tolist() == ["hindsight", "lookahead"]
    assert summary["ratio_to_hindsight"]["lookahead"] < 1.55 and summary["deposits_coverage"].min() > 0.9
    assert summary["overflows"].max() <= 6


def test_a_stored_result_is_priced_anew_with_a_cost_for_breaches(result):
    result.save("stored")
    again = cashcast.load_result("stored").rescore(breach_cost=77)
    real = result.summary[~result.summary["lower_bound"]]
    assert (
        again.summary["breach_cost"].tolist() == (77 * real["breaches"]).tolist() and real["breaches"].any()
    )
    np.testing.assert_allclose(again.summary.eval("cost - breach_cost"), real.eval("cost - breach_cost"))


@pytest.mark.parametrize("extra", [{}, {"gap": 2, "stockout_risk": 0.05, "min_gap": 2, "max_gap": 5}])
@pytest.mark.parametrize("policy", TWO_WAY[:3], ids=str)
@pytest.mark.slow
def test_a_plan_gives_the_orders_of_the_replay(policy, extra):
    settings = (
        SETTINGS
        | {"policies": [policy], "models": "seasonal_naive", "bin_capacity": 25_000, "cache": "c"}
        | extra
    )
    ledger = cashcast.run_backtest(FLEET, windows=9, mlflow=False, **settings).decisions
    ordered = ledger.pivot(index="date", columns="atm", values="ordered")
    planned, yesterday = ordered * np.nan, pd.DataFrame(columns=["atm", "date", "load"])
    for tomorrow in ordered.index[: -settings["gap"]]:
        balances = ledger.loc[ledger["date"] == tomorrow, ["atm", "opening", "opening_bin", "last_visit"]]
        balances.columns = ["atm", "balance", "bin", "last_visit"]
        yesterday = cashcast.plan(
            FLEET, until=tomorrow - DAY, balances=balances, pending=yesterday, **settings
        )
        for order in yesterday[yesterday["status"] == "order"].itertuples():
            planned.loc[order.date, order.atm] = order.load
    pd.testing.assert_frame_equal(planned, ordered, rtol=1e-9)
    assert ordered.count().sum() >= 4


@pytest.mark.parametrize("net", [False, True])
def test_later_days_change_no_order_and_no_forecast(net):
    def run(factor):
        later = np.where(FLEET.dates > FLEET.end - 7 * DAY, factor, 1)
        out, back = FLEET.amounts * later, FLEET.deposits * later**2
        if net:
            out, back = np.maximum(out - back, 0), np.maximum(back - out, 0)
        fleet, settings = (
            replace(FLEET, amounts=out, deposits=back, net=net),
            SETTINGS | {"models": "seasonal_naive"},
        )
        found = cashcast.run_backtest(fleet, policies=TWO_WAY[:3], windows=14, mlflow=False, **settings)
        tables = found.decisions[["cutoff", "ordered"]], found.forecasts[["cutoff", "mean", "deposits_mean"]]
        return [table[table["cutoff"] <= FLEET.end - 7 * DAY] for table in tables], found.best["cost"]

    (first, cost), (second, other) = run(1), run(3)
    assert cost != other and all(one.equals(two) for one, two in zip(first, second, strict=True))


def test_every_policy_keeps_above_a_minimum_that_costs_much_and_swaps_whole_loads():
    policies = [*TWO_WAY, {"policy": "schedule", "params": {"margin": 0.3}}, "expected_cost"]
    settings = COSTS | {"models": "ets", "paths": 60, "windows": 42, "mlflow": False, "shortage": 0.05}
    found = cashcast.run_backtest(
        PLAIN.take([0, 1]), policies=policies, min_balance="25%", refill="swap", **settings
    )
    assert (found.summary["breaches"] <= 10).all() and not found.summary["stockouts"].any()
    visits = found.decisions.query("visits > 0")
    np.testing.assert_allclose(visits["closing"], visits["load"] - visits["dispensed"])


def test_a_fee_on_the_whole_load_makes_lookahead_swap_less_often_than_it_adds():
    settings = COSTS | {"models": "ets", "paths": 60, "windows": 42, "mlflow": False, "policies": "lookahead"}
    adds, swaps = (
        cashcast.run_backtest(
            PLAIN.take([0, 1]), min_balance=30_000, insurance=0.002, refill=refill, **settings
        ).best
        for refill in ("add", "swap")
    )
    assert swaps["visits"] < 0.8 * adds["visits"]


def test_terms_by_type_are_those_of_attributes_and_an_atm_s_own_win():
    settings = {
        "models": "seasonal_naive",
        "policies": "lookahead",
        "windows": 14,
        "paths": 40,
        "mlflow": False,
    }
    types = {1: {"no_service": ["sat", "sun"], "capacity": 50_000, "min_balance": "10%"}, 2: {"bundle": 5000}}
    table = PLAIN.to_frame().assign(Kind=lambda rows: np.where(rows["atm"] < "SYN-003", 1, 2))
    own = pd.DataFrame(
        {"atm": PLAIN.atms, "capacity": [None, 40_000, None, None, None], "kind": [1, 1, 2, 2, 2]}
    )
    by_type = cashcast.run_backtest(table, attributes=own, terms_by={"kind": types}, **settings)
    spelt = own.assign(capacity=[50_000, 40_000, None, None, None], min_balance=[5000, 4000, 0, 0, 0])
    spelt = spelt.assign(no_service=["sat,sun"] * 2 + [None] * 3, bundle=[None] * 2 + [5000] * 3)
    pd.testing.assert_frame_equal(
        by_type.decisions, cashcast.run_backtest(table, attributes=spelt, **settings).decisions
    )
    from_column = cashcast.run_backtest(table, terms_by={"Kind": types}, **settings)
    assert from_column.atms["capacity"].fillna(0).tolist() == [50_000] * 2 + [0] * 3


def test_weekly_loads_take_each_atm_s_shortage_and_bundle():
    own = pd.DataFrame({"atm": PLAIN.atms[:2], "shortage": ["5%", None], "bundle": [None, 7000]})
    settings = {"models": "seasonal_naive", "paths": 100}
    found = cashcast.plan(PLAIN.take([0, 1]), attributes=own, **settings)
    for row, terms in enumerate(({"shortage": 0.05}, {"bundle": 7000})):
        alone = cashcast.plan(PLAIN.take([0, 1]), **settings, **terms)
        assert found["load"][4 * row : 4 * row + 4].equals(alone["load"][4 * row : 4 * row + 4])


def test_cash_in_is_forecast_beside_cash_out_and_net_demand_on_both_sides_of_zero():
    found = cashcast.forecast(FLEET, horizon=2).groupby("atm")[["mean", "deposits_mean"]].mean()
    np.testing.assert_allclose(found["deposits_mean"], 7 * FLEET.deposits.mean(axis=1), rtol=0.1)
    dates, rng = pd.date_range("2024-01-01", periods=280), np.random.default_rng(0)
    truth = np.array([3000, 2000, 500, -1000, -4000, 1000, 0])[dates.weekday]
    table = pd.DataFrame({"date": dates, "amount": truth + rng.normal(0, 600, 280).round()})
    net = cashcast.forecast(table, net=True, freq="D", horizon=7).eval("mean - deposits_mean")
    np.testing.assert_allclose(net, truth[:7], atol=600)


@pytest.mark.parametrize(
    ("fleet", "settings", "message"),
    [
        *(
            (FLEET, {"policies": name}, f"{name} cannot plan for deposits")
            for name in ("schedule", "emergency", "robust")
        ),
        (PLAIN, {"min_balance": "20%"}, "share of capacity, and an ATM has none"),
        (PLAIN, {"min_balance": 500, "capacity": 400}, "min_balance is 500, above the capacity"),
        (PLAIN, {"policies": "robust", "refill": "swap"}, "refill applies only where visits"),
        (
            PLAIN,
            {"attributes": OWN.assign(refill="top up")},
            "refill of ATM SYN-001 is 'top up'. Give add or swap",
        ),
        (PLAIN, {"attributes": OWN[["atm"]].assign(no_service="someday")}, "no_service has 'someday'"),
        (PLAIN, {"terms_by": {"kind": {"A": {"capcity": 1}}}}, "Did you mean 'capacity'"),
        (PLAIN, {"terms_by": {"kind": {"A": {"capacity": 1}}}}, "'kind', which is no attribute"),
        (
            PLAIN,
            {"terms_by": {"group": {"z": {"capacity": 1}}}, "attributes": OWN},
            "No ATM has a group of z",
        ),
        (PLAIN, {"policies": "recorded"}, "--recorded-balance"),
    ],
)
def test_terms_that_cannot_work_are_refused(fleet, settings, message):
    with pytest.raises((cashcast.InputError, cashcast.ParameterError), match=message):
        cashcast.run_backtest(fleet, **{"policies": "lookahead", "mlflow": False} | settings)
