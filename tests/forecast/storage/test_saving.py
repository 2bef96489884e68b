from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
from torch import nn

from tests.forecast.series import frame, noise, quick, seasonal
from tsnets import MLP, Forecaster, PriorFitted
from tsnets.forecast.inputs.tuning import Tuning
from tsnets.forecast.model.fitted import Fitted
from tsnets.forecast.storage import archive
from tsnets.trainers import DifferentialEvolution

MONTHLY = frame(seasonal(40))
ZONED = frame(seasonal(40), freq="h").assign(ds=lambda data: data["ds"].dt.tz_localize("Europe/Oslo"))
CASES = {
    "array": ({}, seasonal(40)),
    "time zone": ({"transform": ["log", "difference"]}, ZONED),
    "fixed offset": ({}, ZONED.assign(ds=ZONED["ds"].dt.tz_convert("+05:30"))),
    "panel": ({"pooling": "local"}, pd.concat([frame(seasonal(40), 7), frame(noise(30), 8, "B")])),
    "covariates": ({"future_covariates": ["x"]}, frame(np.append(seasonal(36), [np.nan] * 4), x=noise(40))),
    "growing network": ({"model": "dtpn", "steps": 20}, MONTHLY),
    "converted network": ({"trainer": "backprop+ga", "steps": 2}, MONTHLY),
    "signs": (
        {"future_covariates": ["x"], "signs": {"x": 1}},
        frame(np.append(seasonal(36), [np.nan] * 4), x=noise(40)),
    ),
    "objects": ({"model": MLP(3, seed=0), "trainer": DifferentialEvolution(5), "loss": nn.L1Loss()}, MONTHLY),
}


@pytest.fixture
def path(tmp_path):
    quick().fit(MONTHLY).save(tmp_path / "m.tsnets")
    return tmp_path / "m.tsnets"


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_forecaster_is_the_same(case, tmp_path):
    settings, data = CASES[case]
    model = quick(**settings).fit(data)
    model.save(tmp_path / "first")
    Forecaster.load(tmp_path / "first").save(tmp_path / "second")
    loaded = Forecaster.load(tmp_path / "second")
    pd.testing.assert_frame_equal(loaded.predict(level=90), model.predict(level=90), check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(data), model.predict(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.history, model.history)
    assert str(loaded.summary()) == str(model.summary())


def test_a_users_module_must_be_given_again(tmp_path):
    model = quick(model=nn.Sequential(nn.Linear(3, 2), nn.Tanh(), nn.Linear(2, 1))).fit(MONTHLY)
    model.save(tmp_path / "m")
    blank = nn.Sequential(nn.Linear(3, 2), nn.Tanh(), nn.Linear(2, 1))
    assert Forecaster.load(tmp_path / "m", model=blank).predict().equals(model.predict())
    with pytest.raises(ValueError, match="pass one to load as model"):
        Forecaster.load(tmp_path / "m")
    with pytest.raises(ValueError, match="does not match"):
        Forecaster.load(tmp_path / "m", model=nn.Linear(3, 1))


def test_a_loss_that_was_not_saved_cannot_be_fitted_again(tmp_path):
    quick(loss=nn.L1Loss(), steps=1).fit(MONTHLY).save(tmp_path / "m")
    with pytest.raises(ValueError, match="L1Loss was not saved"):
        Forecaster.load(tmp_path / "m").fit(MONTHLY)


def test_damage_anywhere_is_reported(path):
    whole = path.read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), len(whole) // 50)]
    for damaged in [b"", b"ds,y\n1,2\n", whole[:-1], safetensors.numpy.save({"x": np.ones(2)}), *flipped]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            Forecaster.load(path)


def test_a_newer_file_asks_for_an_upgrade(path):
    path.write_bytes(path.read_bytes().replace(b'"version":"3"', b'"version":"4"'))
    with pytest.raises(ValueError, match="upgrade tsnets"):
        Forecaster.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def fill_the_disk(target, content):
        with target.open("wb") as file:
            file.write(content[:10])
        raise OSError("no space left")

    before = path.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises((OSError, ValueError), match="no space left"):
        archive.write(path, {"x": 1}, 1)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("version", [1, 3])
def test_an_unknown_kind_of_member_is_an_error(path, version):
    tree, _ = archive.read(Path(__file__).with_name("version-1.tsnets") if version == 1 else path, Fitted.version)
    if version == 1:
        tree["members"][tree["members"].index("theta")] = "oracle"
    else:
        tree["members"][0]["kind"] = "oracle"
    archive.write(path, tree, version)
    with pytest.raises(ValueError, match="unknown kind 'oracle'"):
        Forecaster.load(path)


def test_a_file_keeps_the_pretrained_weights_that_it_was_made_with(tmp_path, monkeypatch):
    usual = quick().fit(MONTHLY).predict()
    monkeypatch.setattr(PriorFitted, "pretrained", lambda: PriorFitted(width=8, depth=1, seed=0))
    model = quick().fit(MONTHLY)
    model.save(tmp_path / "m")
    monkeypatch.undo()
    assert not model.predict().equals(usual)
    assert Forecaster.load(tmp_path / "m").predict().equals(model.predict())


def test_a_file_keeps_the_tuned_numbers_that_it_was_made_with(tmp_path, monkeypatch):
    sparse = frame(np.random.default_rng(0).poisson(0.4, 60).astype(float))
    usual = Forecaster(3, model="pretrained").fit(sparse).predict()
    monkeypatch.setattr("tsnets.forecast.effects.peers.Tuning", partial(Tuning, intermittent=9.0))
    model = Forecaster(3, model="pretrained").fit(sparse)
    model.save(tmp_path / "m")
    monkeypatch.undo()
    assert not model.predict().equals(usual)
    assert Forecaster.load(tmp_path / "m").predict().equals(model.predict())


def test_a_version_1_file_still_gives_its_forecast():
    folder = Path(__file__).parent
    expected = pd.read_csv(folder / "version-1.csv")
    predicted = Forecaster.load(folder / "version-1.tsnets").predict(level=80)
    assert predicted["ds"].astype(str).tolist() == expected["ds"].tolist()
    np.testing.assert_allclose(predicted.iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-5)
