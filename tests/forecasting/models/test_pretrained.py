"""`chronos` and `stacked` with real weights, which are downloaded once. `make test-pretrained` runs these."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cashcast
from backtest.runner.cache import key_of
from forecasting.calendar import DAY, Calendar
from forecasting.forecast import DECILES
from forecasting.models.chronos.checkpoint import find_checkpoint
from forecasting.regressors import Regressors

pytestmark = pytest.mark.pretrained
TINY = "amazon/chronos-bolt-tiny"
FLEET = cashcast.synthetic_fleet(atms=3, days=168, seed=1)


def run(models, data=FLEET, **settings):
    usual = {"windows": 2, "paths": 100, "penalty": 5, "policies": "expected_cost", "mlflow": False}
    return cashcast.run_backtest(data, models=models, **usual | settings)


@pytest.fixture
def folder(tmp_path):
    """A copy of a model, as a bank without internet would have it."""
    return shutil.copytree(find_checkpoint(TINY, None).folder, tmp_path / "copy")


def test_the_daily_run_gives_the_quantiles_of_the_library(plain):
    import torch
    from chronos import BaseChronosPipeline

    fleet = plain(atms=2, daily=[500, 9000], weeks=20)
    pipeline = BaseChronosPipeline.from_pretrained(TINY)
    expected, _ = pipeline.predict_quantiles(torch.tensor(fleet.amounts), 10, list(DECILES))
    daily_run = cashcast.Chronos(TINY)._parts()[0].model
    found = daily_run.fit(fleet).predict(10, freq="D").quantile(DECILES)
    np.testing.assert_allclose(found, np.sort(expected.numpy()), rtol=0.002)


def test_it_finds_a_fortnightly_peak_and_keeps_a_closed_weekday_at_zero(plain):
    fleet = plain(atms=3, weeks=42)
    pattern = np.tile([3.0, 2, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 0], 21)
    fleet = replace(fleet, amounts=fleet.amounts * pattern)
    forecast = cashcast.Chronos(origins=1).fit(fleet).predict(14, freq="D")
    truth = 10_000 * np.tile([1.0, 0.9, 0.95, 1.1, 1.4, 1.0, 0.65], 2) * pattern[:14]
    np.testing.assert_allclose(forecast.mean.mean(axis=0), truth, rtol=0.12)


def test_each_atm_follows_its_own_regressor_and_events(plain):
    rng = np.random.default_rng(2)
    fleet = plain(atms=3, weeks=30)
    is_on = rng.random((3, fleet.n_days + 28)) < 0.2
    fleet = replace(fleet, amounts=fleet.amounts * (1 + is_on[:, :-28]))
    rows, days = np.nonzero(is_on)
    events = pd.DataFrame(
        {"date": fleet.start + days * DAY, "name": "fair", "atm": np.array(fleet.atms)[rows]}
    )
    regressors = Regressors(("fair",), fleet.start, is_on[..., None].astype(float))
    usual = 10_000 * np.tile([1.0, 0.9, 0.95, 1.1, 1.4, 1.0, 0.65], 4)
    for told in ({"regressors": regressors}, {"calendar": Calendar(events=events)}):
        ratios = cashcast.Chronos(origins=1).fit(replace(fleet, **told)).predict(28, freq="D").mean / usual
        assert ratios[is_on[:, -28:]].mean() == pytest.approx(2, rel=0.15)
        assert ratios[~is_on[:, -28:]].mean() == pytest.approx(1, rel=0.1)


def test_the_default_stack_leans_on_the_member_that_is_right_and_records_the_weights(plain):
    """Neither the calendar nor a season explains a cycle of 17 days."""
    fleet = plain(atms=4, weeks=40)
    fleet = replace(fleet, amounts=fleet.amounts * (1 + 0.6 * np.sin(np.arange(280) * 2 * np.pi / 17)))
    result = run([{"model": "stacked", "params": {"origins": 2}}, "fleet"], fleet, windows=1)
    costs = result.summary.set_index("model")["cost"]
    assert costs["stacked"] < 0.7 * costs["fleet"]
    assert (result.details["weights"].query("member == 'Fleet'")["weight"] < 0.05).all()
    assert len(result.about["versions"]["amazon/chronos-2"]) == 40


def test_results_do_not_depend_on_jobs_or_chunks_and_a_plan_is_its_backtest():
    model = [cashcast.Chronos(origins=1)]
    alone = run(model, jobs=1)
    pd.testing.assert_frame_equal(alone.forecasts, run(model, jobs=2, chunk_size=1).forecasts)
    cutoff = alone.decisions["cutoff"].max()
    planned = cashcast.plan(FLEET.until(cutoff), models=model, paths=100, penalty=5).set_index(
        ["atm", "date"]
    )["load"]
    tested = alone.decisions.query("cutoff == @cutoff").set_index(["atm", "date"])["load"]
    np.testing.assert_array_equal(planned[tested.index], tested)


def test_a_folder_forecasts_as_its_name_and_other_weights_get_another_key(folder):
    import safetensors.torch

    def paths(model):
        return cashcast.Chronos(model, origins=0).fit(FLEET).predict(1, n_paths=20).paths

    def keys():
        inside = cashcast.Calibrated(cashcast.Stacked([cashcast.Chronos(folder)]))
        return {key_of(cashcast.Chronos(folder).clone), key_of(inside.clone)}

    np.testing.assert_array_equal(paths(folder), paths(TINY))
    before = keys()
    assert before == keys()
    weights = safetensors.torch.load_file(folder / "model.safetensors")
    safetensors.torch.save_file({name: 1.1 * values for name, values in weights.items()}, "other")
    shutil.move("other", folder / "model.safetensors")
    assert before.isdisjoint(keys())
    assert not np.array_equal(paths(folder), paths(TINY))


def test_a_downloaded_model_needs_no_network_and_sends_no_telemetry(monkeypatch):
    find_checkpoint(TINY, None)
    monkeypatch.delenv("HF_HUB_DISABLE_TELEMETRY", raising=False)
    script = f"""
import os, sys
sys.addaudithook(lambda event, _: event in ("socket.connect", "socket.getaddrinfo") and os._exit(3))
import cashcast
cashcast.Chronos("{TINY}").fit(cashcast.synthetic_fleet(1, 60)).predict(1)
from huggingface_hub import constants
assert constants.HF_HUB_DISABLE_TELEMETRY
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_failed_download_stops_a_stack_with_one_line(monkeypatch, tmp_path):
    from huggingface_hub import constants

    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "empty"))
    stack = cashcast.Stacked([cashcast.Fleet(), cashcast.Chronos("amazon/chronos-bolt-base")])
    with pytest.raises(cashcast.InputError, match=r"^Cannot download amazon/chronos-bolt-base .*folder.*\Z"):
        run([stack])


def test_bad_folders_and_devices_are_refused(folder, tmp_path):
    def refuses(message, *model, **options):
        with pytest.raises(cashcast.InputError, match=message):
            cashcast.Chronos(*model, **options).fit(FLEET)

    refuses("There is no folder", tmp_path / "absent")
    refuses("holds no model", tmp_path)
    refuses("Leave out revision", folder, revision="main")
    refuses("cannot use the device", folder, device="abacus")
    (folder / "model.safetensors").write_bytes(b"cut short")
    refuses("Cannot load", folder)


def test_weekly_data_deposits_and_a_horizon_past_the_models_own(plain):
    fleet = plain(atms=2, weeks=30)
    model = cashcast.Chronos(TINY, origins=1)
    np.testing.assert_allclose(model.fit(fleet).predict(12).mean, 70_000, rtol=0.1)
    weekly = replace(fleet, amounts=fleet.weekly().repeat(7, axis=1) / 7, weekly_source=True)
    np.testing.assert_allclose(model.fit(weekly).predict(4).mean, 70_000, rtol=0.1)
    with_deposits = replace(fleet, deposits=fleet.amounts[::-1] / 2)
    result = run([model], with_deposits, policies="lookahead", windows=3)
    assert set(result.forecasts["fallback"]) == {""}
    assert result.summary["fill_rate"].min() > 0.9


def test_a_model_that_takes_no_covariates_says_so(heard):
    regressors = Regressors(("heat",), FLEET.start, np.ones((3, 300, 1)))
    _, warned = heard(run, [cashcast.Chronos(TINY, origins=0)], replace(FLEET, regressors=regressors))
    assert "The regressors have no effect" in warned


def test_a_logged_model_serves_the_plan():
    import mlflow.pyfunc

    model = cashcast.Stacked([cashcast.SeasonalNaive(), cashcast.Chronos(TINY)], origins=1).fit(FLEET)
    served = mlflow.pyfunc.load_model(cashcast.log_model(model)).predict(list(FLEET.atms))
    np.testing.assert_array_equal(served["load"], cashcast.plan(FLEET, models=[model])["load"])


def _first_generation(folder):
    from transformers import T5Config, T5ForConditionalGeneration

    tokens = {"n_tokens": 64, "n_special_tokens": 2, "pad_token_id": 0, "eos_token_id": 1}
    settings = tokens | {
        "tokenizer_class": "MeanScaleUniformBins",
        "tokenizer_kwargs": {"low_limit": -15.0, "high_limit": 15.0},
        "use_eos_token": True,
        "model_type": "seq2seq",
        "context_length": 64,
        "prediction_length": 64,
        "num_samples": 20,
        "temperature": 1.0,
        "top_k": 50,
        "top_p": 1.0,
    }
    sizes = {"d_model": 8, "d_kv": 4, "d_ff": 8, "num_layers": 1, "num_heads": 2}
    config = T5Config(vocab_size=64, decoder_start_token_id=0, chronos_config=settings, **sizes)
    T5ForConditionalGeneration(config).save_pretrained(folder)


def _third_generation(folder):
    from chronos import Chronos3Config, Chronos3Model

    patches = {"input_patch_size": 16, "input_patch_stride": 16, "output_patch_size": 16}
    settings = patches | {"context_length": 512, "max_output_patches": 8, "quantiles": list(DECILES)}
    sizes = {"d_model": 16, "d_kv": 8, "d_ff": 16, "num_layers": 1, "num_heads": 2}
    config = Chronos3Config(chronos_config=settings, chronos_pipeline_class="Chronos3Pipeline", **sizes)
    Chronos3Model(config).save_pretrained(folder)


@pytest.mark.parametrize("save", [_first_generation, _third_generation])
def test_a_model_with_random_weights_gives_the_same_forecast_each_time(tmp_path, save):
    """This tries the way in and out for the other generations of Chronos, and not their accuracy."""
    save(tmp_path / "one")
    shutil.copytree(tmp_path / "one", tmp_path / "two")
    one, two = (cashcast.Chronos(tmp_path / name, origins=0).fit(FLEET).predict(2) for name in ("one", "two"))
    assert one.fallback == ("", "", "") and (one.paths.std(axis=1) > 0).all()
    np.testing.assert_array_equal(one.paths, two.paths)
