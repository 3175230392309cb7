"""Orders in notes, on synthetic fleets."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cashcast
from backtest.note_mix import fewest_notes
from optimization.cassettes import Cassettes
from optimization.limits import Limits

FLEET = cashcast.synthetic_fleet(3, 300)
VALUES = np.array([20.0, 50, 100])
NAMES = ["notes_20", "notes_50", "notes_100"]
QUICK = {"models": "seasonal_naive", "paths": 40, "denominations": VALUES}


def limits_of(rng, bundle):
    shares = rng.dirichlet([3, 3, 3], 200)
    cassettes = Cassettes(VALUES, rng.choice([1.0, 10], 3), rng.integers(200, 900, (200, 3)) * 1.0, shares)
    return Limits(bundle=bundle, cassettes=cassettes).with_mix(shares)


@pytest.mark.parametrize("bundle", [None, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_a_rounded_load_is_whole_bundles_that_fit_and_empty_together(seed, bundle):
    limits = limits_of(rng := np.random.default_rng(seed), bundle)
    box, held = limits.cassettes, rng.uniform(0, 0.5, 200) * limits.capacity
    wanted, units = rng.uniform(0, 1.2, 200) * limits.capacity, box.denominations * box.bundles
    up, down = limits.round_up(wanted, held), limits.round_down(wanted, held)
    for loads in (up, down):
        notes = np.column_stack(list(box.notes(loads).values()))
        assert (
            (notes @ VALUES == loads).all()
            and not (notes % box.bundles).any()
            and not (loads % (bundle or 1)).any()
        )
        assert (notes + held[:, None] * box.shares / VALUES <= box.sizes + 1e-6).all()
        assert (np.abs(notes * VALUES - loads[:, None] * box.shares) <= 3 * units.sum()).all()
        assert (limits.round_up(loads, held) == loads).all()
    roomy = wanted + held < 0.7 * limits.capacity
    assert (down <= wanted).all() and (up >= wanted)[roomy].all()
    assert (up - down)[roomy].max() <= 2 * (bundle or 0) + units.max()


def test_no_other_packing_of_as_much_cash_lasts_longer():
    box = Cassettes(VALUES, np.ones(3), np.full((1, 3), np.inf), np.array([[0.2, 0.45, 0.35]]))
    packings = np.array(list(itertools.product(range(40), range(30), range(15))))
    lasts = (packings * VALUES / box.shares).min(axis=1)
    for wanted in (170.0, 500, 990, 1640):
        load = Limits(cassettes=box).round_up(np.array([wanted]))
        ours = np.hstack(list(box.notes(load).values())) * VALUES / box.shares
        assert ours.min() == pytest.approx(lasts[packings @ VALUES <= load].max())


def test_a_withdrawal_is_paid_in_the_fewest_notes_that_make_it():
    found = fewest_notes(np.array([60.0, 110, 130, 30, 25.5, 400]), VALUES)
    assert found.tolist() == [[3, 0, 0], [3, 1, 0], [4, 1, 0], [0, 0, 0], [0, 0, 0], [0, 0, 4]]


def test_the_command_writes_notes_and_what_to_pack_each_day(cli):
    FLEET.to_frame().to_csv("fleet.csv", index=False)
    notes = "--denominations 20,20,50 --cassettes 1000 --note-bundle 100 --note-mix 2,2,1"
    assert cli(*f"plan fleet.csv --models seasonal_naive {notes} --out o.csv".split()).returncode == 0
    orders, packing = pd.read_csv("o.csv"), pd.read_csv("o_packing.csv")
    assert (orders[NAMES[:2]] @ VALUES[:2] == orders["load"]).all()
    # The two cassettes of 20 fill first, with four notes for each of 50.
    assert orders[NAMES[:2]].max().tolist() == [2000, 500]
    sums = orders.groupby("date")[["load", *NAMES[:2]]].sum()
    pd.testing.assert_frame_equal(packing.set_index("date").drop(columns="atms"), sums)


def mix_of(orders):
    notes = orders.groupby("atm")[NAMES].sum()
    return notes.div(notes.sum(axis=1), axis=0).to_numpy()


def test_the_mix_comes_from_each_atm_s_note_counts_unless_it_is_given():
    table, mix = FLEET.to_frame(), np.array([[0.6, 0.3, 0.1], [0.2, 0.2, 0.6], [0.5, 0.5, 0]])
    own = mix[pd.factorize(table["atm"])[0]]
    table[NAMES] = (own * (table["amount"].to_numpy() / (own @ VALUES))[:, None]).round()
    np.testing.assert_allclose(mix_of(cashcast.plan(table, **QUICK)), mix, atol=0.005)
    given = pd.DataFrame({"atm": FLEET.atms, "note_mix": [None, "1 1 2", None]})
    found = mix_of(cashcast.plan(table, attributes=given, **QUICK))
    np.testing.assert_allclose(found, [mix[0], [0.25, 0.25, 0.5], mix[2]], atol=0.005)


def test_the_mix_comes_from_a_log_and_is_said_to_be_unknown_otherwise():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 200 * 86400, 9000), "s")
    log = pd.DataFrame({"atm": "a", "time": times, "amount": rng.choice([40, 150], 9000)})
    np.testing.assert_allclose(mix_of(cashcast.plan(log, **QUICK)), [[0.5, 0.25, 0.25]], atol=0.02)
    with pytest.warns(cashcast.DataWarning, match="mix of notes is unknown"):
        cashcast.plan(FLEET, **QUICK)


def test_a_replay_packs_by_the_mix_known_each_evening_as_a_plan_does():
    # The mix is learnt anew on 29 September, and has changed since the time before.
    fleet = cashcast.synthetic_fleet(2, 330).until("2024-10-06")
    late = np.nan_to_num(fleet.amounts) * (fleet.dates > "2024-07-07")
    fleet = replace(fleet, notes={20: fleet.amounts / 40, 50: fleet.amounts / 100, 100: late / 20})
    settings = QUICK | {"policies": [cashcast.FixedCycle(1, 0.2)], "visit_cost": 5, "penalty": 5}
    ledger = cashcast.run_backtest(fleet, windows=14, mlflow=False, **settings).decisions
    assert ledger.groupby(ledger["cutoff"] >= "2024-09-29")["notes_100"].mean().diff().iloc[1] > 10
    for cutoff, rows in list(ledger.groupby("cutoff"))[5:9]:
        balances = rows[["atm", "opening", "last_visit"]].rename(columns={"opening": "balance"})
        orders = cashcast.plan(fleet, until=cutoff, balances=balances, **settings).groupby("atm").head(1)
        assert orders[["load", *NAMES]].to_numpy().tolist() == rows[["load", *NAMES]].to_numpy().tolist()


def test_a_budget_holds_in_notes():
    orders = cashcast.plan(FLEET, budget=100_000, note_mix=[1, 1, 1], note_bundle=20, **QUICK)
    assert orders.groupby("date")["load"].sum().between(96_000, 100_000).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"denominations": None, "cassettes": 2000}, "needs the values of the notes"),
        ({"note_mix": [1, 2]}, "2 values for 3 denominations"),
        ({"note_mix": [0, 0, 0]}, "0 for every denomination"),
        ({"bundle": 25}, "multiple of 10"),
        ({"cassettes": 50, "note_bundle": 100}, "too small for one bundle"),
    ],
)
def test_notes_that_cannot_work_are_refused(settings, message):
    with pytest.raises(cashcast.InputError, match=message):
        cashcast.plan(FLEET, **QUICK | settings)
