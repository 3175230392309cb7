"""The default jobs in sections and chunks: the same results, for the same paths, from a bounded cache."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from backtest import participation
from backtest.replay import replay
from backtest.runner.pruning import kept_within
from forecasting.models._pooled.sampler import _rising_order
from forecasting.models.fleet import sections

pytestmark = pytest.mark.filterwarnings("ignore::cashcast.DataWarning")
SMALL = cashcast.synthetic_fleet(atms=7, days=130)
TABLES = ("forecasts", "decisions", "totals", "cash_needs")


@pytest.fixture(scope="module")
def large():
    """Synthetic, and just too large for one section. Some ATMs start late, or never, and all drop by half."""
    fleet = cashcast.synthetic_fleet(atms=sections.SECTION_ATMS + 60, days=112)
    amounts = fleet.amounts.copy()
    amounts[:, 56:] /= 2
    amounts[-20:-5, :70], amounts[-5:] = np.nan, np.nan
    return replace(fleet, amounts=amounts)


def run(data=SMALL, **settings):
    return cashcast.run_backtest(data, **{"models": "fleet", "mlflow": False, "paths": 64} | settings)


def assert_same(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def test_sections_forecast_as_well_as_the_whole_fleet_at_once(large, monkeypatch):
    known = large.until(large.dates[-15])
    actual = large.totals(large.dates[-14], 14, 1)[:-5]

    def forecast():
        model = cashcast.Fleet().fit(known.until(known.dates[-3]), "D")
        return model.update(known).predict(14, atms=known.atms[:-5], n_paths=400)

    split = forecast()
    monkeypatch.setattr(sections, "SECTION_ATMS", 10**6)
    whole = forecast()
    errors = [np.nansum(np.abs(one.mean - actual)) for one in (split, whole)]
    assert errors[0] != errors[1] and errors[0] == pytest.approx(errors[1], rel=0.01)
    assert split.paths.std(axis=1).mean() == pytest.approx(whole.paths.std(axis=1).mean(), rel=0.03)
    assert split.paths.sum(axis=(0, 2)).std() == pytest.approx(whole.paths.sum(axis=(0, 2)).std(), rel=0.15)


def test_an_atm_of_a_large_fleet_has_its_paths_whichever_others_are_asked_for_or_open_later(large):
    known, rows = large.until(large.dates[65]), [1050, 3, 1030]
    model, atms = cashcast.Fleet().fit(known, "D"), [known.atms[row] for row in rows]
    alone = cashcast.Fleet().fit(known, "D").predict(3, atms=atms, n_paths=50)
    np.testing.assert_array_equal(alone.paths, model.predict(7, n_paths=50).paths[rows, :, :3])
    explained = model.explain(3).set_index("atm").loc[atms]
    np.testing.assert_allclose(explained["forecast"], alone.mean.ravel())
    # An export made that night would not know the ATMs that opened later.
    exported = cashcast.Fleet().fit(known.take(np.arange(known.n_atms - 20)), "D")
    np.testing.assert_allclose(exported.predict(3, atms=atms, n_paths=50).paths, alone.paths, rtol=1e-3)


def test_later_days_change_no_forecast_of_a_large_fleet(large):
    settings = {"windows": 1, "horizon": 1, "policies": "expected_cost"}
    before = run(large, **settings)
    later = large.dates > before.forecasts["cutoff"].max()
    after = run(replace(large, amounts=np.where(later, 7.0, large.amounts)), **settings)
    pd.testing.assert_series_equal(before.decisions["load"], after.decisions["load"], check_exact=True)


@pytest.mark.parametrize("where", ["jobs", "cluster"])
@pytest.mark.slow
def test_workers_give_the_same_loads_replay_and_plan(large, where):
    regions = pd.DataFrame({"atm": large.atms, "group": np.arange(large.n_atms) % 500})
    daily = {"policies": "lookahead", "horizon": 7, "paths": 32}
    balances = dict.fromkeys(large.atms[:-5], 40_000.0)

    def results(**workers):
        loads = run(large, windows=1, horizon=1, policies="expected_cost", **workers)
        visits = run(large, windows=2, attributes=regions, **daily, **workers)
        return loads, visits, cashcast.plan(large, balances=balances, **daily, **workers)

    expected = results()
    if where == "jobs":
        found = results(jobs=2, chunk_size=400)
    else:
        distributed = pytest.importorskip("distributed")
        options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with distributed.LocalCluster(**options) as cluster:
            found = results(cluster=cluster.scheduler_address)
    assert_same(found[0], expected[0])
    assert_same(found[1], expected[1])
    pd.testing.assert_frame_equal(found[2], expected[2], check_exact=True)


@pytest.mark.parametrize("deposits", [False, True])
@pytest.mark.slow
def test_chunks_change_nothing_on_terms_that_tie_atms_together(deposits):
    fleet = replace(SMALL, deposits=SMALL.amounts[::-1] * 0.4) if deposits else SMALL
    own = {"group": [*"abacdbe"], "refill": ["add"] * 6 + ["swap"], "min_balance": [0] * 4 + [5000, 0, 0]}
    own |= {
        "no_service": ["sun"] * 5 + ["sat,sun", "sun"],
        "recycling": [False] * 3 + [deposits] + [False] * 3,
    }
    settings = {"attributes": pd.DataFrame({"atm": SMALL.atms} | own), "gap": 2, "horizon": 9, "paths": 40}
    policies = ["lookahead", "reorder_point", "hindsight"] + ["emergency", "expected_cost", "schedule"] * (
        not deposits
    )
    together, apart = (
        run(
            fleet,
            policies=policies,
            windows=9,
            chunk_size=size,
            **settings,
            **{"margin": 0.2} if not deposits else {},
        )
        for size in (None, 1)
    )
    assert_same(together, apart)
    balances = dict.fromkeys(SMALL.atms, 30_000.0)
    for job in (cashcast.plan, cashcast.cash_needs):
        together, apart = (
            job(fleet, balances=balances, chunk_size=size, **settings | {"horizon": 4}) for size in (None, 2)
        )
        pd.testing.assert_frame_equal(together, apart, check_exact=True)


def test_a_margin_is_tuned_for_the_whole_fleet_however_it_is_split():
    fleet = SMALL.until(SMALL.dates[50]).take([0, 1, 2])
    settings = {"models": "seasonal_naive", "policies": "fixed_cycle", "windows": 9, "min_history": 14}
    assert_same(run(fleet, **settings), run(fleet, chunk_size=1, **settings))


def test_a_policy_sees_the_model_s_own_paths_also_where_a_subclass_or_a_fallback_makes_them():
    amounts = SMALL.amounts.copy()
    amounts[1, -40:], amounts[2, :-4], amounts[3, -5:] = 0, np.nan, 0
    # An ATM that was always empty has only lower bounds, so it falls back to paths that are not zero.
    censored = np.arange(7)[:, None] == np.full(130, 4)
    fleet, seen = replace(SMALL, amounts=amounts, censored=censored), []

    @dataclass
    class Watching(cashcast.Lookahead):
        def order(self, evening):
            seen.append((evening.paths(slice(None)), evening.paths(np.array([5, 0]), 2), evening.mean))
            return super().order(evening)

    class Doubled(cashcast.Fleet):
        def _predict(self, request):
            plain = super()._predict(request)
            return replace(plain, paths=2 * plain.paths, expected=2 * plain.expected)

    for model, tolerance in ((cashcast.Fleet(), 0), (Doubled(), 0.004)):
        seen.clear()
        run(fleet, models=[model], policies=[Watching()], windows=2, refit=1, chunk_size=2, min_history=1)
        expected = model.fit(fleet.until(fleet.dates[-3]), "D").predict(21, n_paths=64)
        paths, some, mean = seen[0]
        assert expected.fallback[1] and expected.fallback[4] and paths[4].any() and not paths[1].any()
        slack = (
            np.where(np.arange(7) == 4, 0.004, tolerance)[:, None, None] * expected.paths.max(axis=1)[:, None]
        )
        assert (np.abs(paths - expected.paths) <= slack).all()
        np.testing.assert_array_equal(some, paths[[5, 0], :, :2])
        np.testing.assert_allclose(mean, expected.mean)


@pytest.mark.parametrize("count", [1, 256, 1000, 5000])
def test_the_quick_order_of_scores_is_that_of_a_sort(count):
    scores = np.random.default_rng(count).standard_normal((3, count), dtype=np.float32)
    order = _rising_order(scores)
    assert (np.sort(order) == np.arange(count)).all()
    np.testing.assert_allclose(np.take_along_axis(scores, order, 1), np.sort(scores), rtol=2e-4)


def test_finished_chunks_of_a_replay_are_kept_until_a_term_changes(monkeypatch):
    replayed, simulate = [], replay.run_evenings
    settings = {"policies": "lookahead", "windows": 5, "chunk_size": 2, "cache": "pieces"}

    def stopping(*arguments):
        replayed.append(None)
        if len(replayed) == 3:
            raise KeyboardInterrupt
        return simulate(*arguments)

    monkeypatch.setattr(replay, "run_evenings", stopping)
    with pytest.raises(KeyboardInterrupt):
        run(**settings)
    continued = run(**settings)
    assert len(replayed) == 3 + 2
    assert_same(continued, run(**settings | {"cache": False}))
    for change in (
        {"visit_cost": 1},
        {"capacity": 90_000},
        {"no_service": "sun"},
        {"windows": 4},
        {"seed": 1},
    ):
        replayed[:] = [None] * 3
        run(**settings | change)
        assert len(replayed) == 3 + 4, change


def test_a_large_replay_scores_fewer_origins_and_costs_the_same(monkeypatch):
    settings = {"policies": "lookahead", "windows": 30, "horizon": 5}
    every = run(**settings)
    monkeypatch.setattr(participation, "_MOST_FORECAST_ROWS", 150)
    with pytest.warns(cashcast.DataWarning, match="only one origin in 8.*--score-every 1"):
        thinned = run(**settings)
    pd.testing.assert_frame_equal(thinned.decisions, every.decisions, check_exact=True)
    kept = every.forecasts[every.forecasts["cutoff"].isin(every.forecasts["cutoff"].unique()[::8])]
    pd.testing.assert_frame_equal(thinned.forecasts, kept.reset_index(drop=True), check_exact=True)
    assert len(run(score_every=1, **settings).forecasts) == len(every.forecasts)
    thinned.save("out")
    assert "of 30 origins" in Path("out/report.html").read_text("utf-8")


def test_the_cache_drops_what_was_used_longest_ago_and_nothing_else():
    def entries(seed, limit=None):
        run(models="seasonal_naive", windows=2, seed=seed, cache="pieces", cache_limit=limit)
        return set(Path("pieces").glob("*.arrays"))

    first = entries(1)
    size, second = sum(path.stat().st_size for path in first), entries(2) - first
    Path("pieces/notes.npz").write_text("the user's")
    for age, paths in enumerate((second, first)):
        for path in paths:
            os.utime(path, (1000 - age, 1000 - age))
    entries(1)
    with kept_within(Path("pieces"), np.inf):
        assert entries(3, 1e-9) > first | second
    left = entries(3, 2.01 * size / 1e9)
    assert first < left and not second & left and len(left) == 2 * len(first)
    assert not entries(4, 1e-9) and Path("pieces/notes.npz").exists()
