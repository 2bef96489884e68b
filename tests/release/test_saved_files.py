"""What earlier versions saved still opens, whole, and answers as it did. Only public names are used here."""

import json

import lightning
import numpy as np
import pytest
import torch

from tests.release import cases, format_2, format_3
from tests.release.cases import ENGINES, FITS, JOB_VALUES, JOBS, LEVELS, SAVED, SEARCHES, batch, bowl
from tsnets import Forecaster
from tsnets.datasets import SeriesDataModule
from tsnets.forecast import forecast_from_checkpoint

FORECASTS, CHECKPOINTS = (json.loads((SAVED / name).read_text()) for name in ("forecasts.json", "checkpoints.json"))


def assert_holds(table, expected, tolerance=1e-4):
    """Every recorded column is there, to within what float32 networks differ by from one processor to another."""
    found = cases.columns(table)
    for name, column in expected.items():
        if isinstance(column[0], str):
            assert found[name] == column, name
        else:
            np.testing.assert_allclose(found[name], column, rtol=tolerance, atol=tolerance, err_msg=name)


def own_module(case):
    return case.module() if case.module else None


@pytest.mark.parametrize("saved_again", [False, True], ids=["as released", "saved again"])
@pytest.mark.parametrize("name", FITS)
def test_a_forecaster_gives_its_forecasts_and_its_summary(name, saved_again, tmp_path):
    case, expected = FITS[name], FORECASTS[name]
    model = Forecaster.load(SAVED / f"{name}.tsnets", model=own_module(case))
    if saved_again:
        model.save(tmp_path / "again.tsnets")
        model = Forecaster.load(tmp_path / "again.tsnets", model=own_module(case))
    assert_holds(model.predict(level=LEVELS), expected["stored"])
    assert_holds(model.predict(case.new_data(), level=LEVELS), expected["new"])
    assert_holds(model.history.dropna(), cases.columns(case.history()[["unique_id", "ds", "y"]].dropna()))
    summary = model.summary()
    assert_holds(summary.members, expected["members"])
    assert_holds(summary.series, expected["series"])
    assert {key: getattr(summary, key) for key in expected["summary"]} == pytest.approx(expected["summary"])
    assert len(summary.curve) == expected["curve"]
    assert all(member in str(summary) for member in expected["members"]["member"])


@pytest.mark.parametrize(("version", "name"), [(each, name) for each in (format_2, format_3) for name in each.FITS])
def test_a_file_of_a_later_format_gives_its_forecasts_and_its_notes(version, name):
    case, expected = version.FITS[name], json.loads((version.SAVED / f"{name}.json").read_text())
    model = Forecaster.load(version.SAVED / f"{name}.tsnets", model=own_module(case))
    for key, table in version.answers(model, case).items():
        assert_holds(table, expected[key], tolerance=1e-4 if version is format_2 else 2e-3)
    assert list(model.summary().notes) == expected["notes"]


def test_the_files_cover_every_member_and_a_network_without_weights():
    weights = {
        name: dict(zip(*map(fit["members"].get, ("member", "weight")), strict=True)) for name, fit in FORECASTS.items()
    }
    assert weights["dropped-network"]["window networks"] == 0
    assert {member for fit in weights.values() for member, weight in fit.items() if weight > 0.005} == {
        *("window networks", "level networks", "autoregression", "theta", "damped trend", "naive", "seasonal naive"),
        *("mlp", "rmlp", "elman", "ctrnn", "dtpn", "Memory"),
    }


@pytest.mark.parametrize("name", JOBS)
def test_a_checkpoint_gives_its_forecast(name):
    forecast = forecast_from_checkpoint(SAVED / f"{name}.ckpt", JOB_VALUES, 5, net=own_module(JOBS[name]))
    assert_holds(forecast, CHECKPOINTS[name]["forecast"])


@pytest.mark.parametrize("name", JOBS)
def test_a_checkpoint_gives_its_module_which_trains_on(name):
    job, path, expected = JOBS[name], SAVED / f"{name}.ckpt", CHECKPOINTS[name]
    own = {"net": job.module()} if job.module else {}
    module = type(job.make()).load_from_checkpoint(path, weights_only=True, **own)
    assert (module.vectors.tolist(), module.losses.tolist()) == (expected["vectors"], expected["losses"])
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(max_steps=20, accelerator="cpu", **quiet)
    trainer.fit(module, datamodule=SeriesDataModule(JOB_VALUES, **job.data), ckpt_path=path, weights_only=True)
    assert module.losses.mean() < np.mean(expected["losses"])


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_goes_on_as_it_would_have(name):
    saved, search = torch.load(SAVED / "searches.pt", weights_only=True)[name], SEARCHES[name][0]()
    search.load_state_dict(saved["state"])
    assert search.generation == 4
    torch.testing.assert_close((search.best, search.best_loss), (saved["best"], saved["best_loss"]), rtol=0, atol=0)
    torch.testing.assert_close(search.ask(), saved["next"])
    for _ in range(30):
        search.tell(bowl(search.ask()))
    assert (search.best_loss < saved["best_loss"]).all()


@pytest.mark.parametrize("name", ENGINES)
def test_an_engine_goes_on_as_it_would_have(name):
    saved, engine = torch.load(SAVED / "engines.pt", weights_only=True)[name], ENGINES[name]()
    engine.load_state_dict(saved["state"])
    torch.testing.assert_close((engine.vectors, engine.losses), (saved["vectors"], saved["losses"]), rtol=0, atol=0)
    engine.step(batch(), batch())
    assert engine.steps == 5
    torch.testing.assert_close(engine.vectors, saved["next"], rtol=1e-4, atol=1e-5)
