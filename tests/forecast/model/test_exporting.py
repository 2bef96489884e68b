"""The exported module, against the module itself on other sizes than those that were traced."""

import json
import math
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from click.testing import CliRunner

from tests.forecast.model.fits import CASES, assert_agree, awkward, fitted, predicted, shops
from tests.forecast.series import frame, seasonal
from tsnets import Forecaster
from tsnets.cli import main
from tsnets.datasets import mackey_glass
from tsnets.datasets.calendars.ticks import to_ticks
from tsnets.forecast.inputs.calendar_features import FEATURES, calendar_columns
from tsnets.forecast.model.description import FORMULAS, describe_inputs

needs_onnx = pytest.mark.skipif(not (find_spec("onnxscript") and find_spec("onnxruntime")), reason="needs tsnets[onnx]")

SERVER = """
import importlib.util, sys
sys.path.append(sys.argv[1])
import numpy, onnxruntime
assert not importlib.util.find_spec("torch")
session = onnxruntime.InferenceSession("model.onnx")
print(session.get_modelmeta().custom_metadata_map["tsnets"])
for name in sys.argv[2:]:
    inputs = {each.name: values for each, values in zip(session.get_inputs(), numpy.load(name + ".npz").values())}
    numpy.save(name, session.run(None, inputs)[0])
"""


def served(folder, *requests):
    """The description, and the answers of an interpreter that has only onnxruntime and NumPy."""
    (folder / "packages").mkdir()
    for name in ("numpy", "onnxruntime"):
        home = Path(find_spec(name).origin).parent
        for part in (home, *home.parent.glob(f"{name}.libs")):
            (folder / "packages" / part.name).symlink_to(part)
    names = [str(number) for number in range(len(requests))]
    for name, inputs in zip(names, requests, strict=True):
        np.savez(folder / name, *(each.numpy() for each in inputs))
    done = subprocess.run([sys.executable, "-IS", "-c", SERVER, "packages", *names], cwd=folder, capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return json.loads(done.stdout), [np.load(folder / f"{name}.npy") for name in names]


def by_formula(formula, ds, holidays):
    day, known = (ds.normalize() - pd.Timestamp(0)).days, {"weekday": ds.weekday(), "holidays": holidays}
    known |= {"day": day, "hour": ds.hour + ds.minute / 60, "since": ds.day - 1, "until": ds.days_in_month - ds.day}
    return float(eval(formula, vars(math) | known))


def test_the_formulas_give_the_calendar_features():
    dates = pd.date_range("2023-12-22", periods=40, freq="577min")
    holidays = [(pd.Timestamp(day) - pd.Timestamp(0)).days for day in ("2023-12-25", "2024-01-01")]
    for name in FEATURES:
        found = [[by_formula(formula, ds, holidays) for ds in dates] for formula in FORMULAS[name]]
        np.testing.assert_allclose(found, calendar_columns([name], to_ticks(dates), "US"), atol=1e-5)


def test_the_description_is_enough_to_build_the_inputs():
    model, rows = fitted("shops"), shops((420, 90), last="2024-12-21").query("unique_id == 'shop 1'")
    layout, fit, panel = model._fit
    described = json.loads(json.dumps(describe_inputs(model.to_module().signature, fit, layout, panel)))
    about, past, coming = {each["name"]: each for each in described["inputs"]}, rows[:-7], rows["ds"][-7:]

    def columns(name):
        for each in about[name]["columns"]:
            values = rows[each["covariate"]]
            yield values == each["is 1 for the label"] if "is 1 for the label" in each else values

    known, blank = about["phase"]["known"], [0] * about["occasions"]["shape"][2]
    built = {
        "history": past["y"],
        "series": about["series"]["names"].index("shop 1"),
        "phase": known["phase"] + (coming.iloc[0] - pd.Timestamp(known["ds"])).days,
        "covariates": np.column_stack(list(columns("covariates"))),
        "static": [column.iloc[0] for column in columns("static")],
        "occasions": [about["occasions"]["rows"].get(f"{ds:%Y-%m-%d}", blank) for ds in rows["ds"]],
        "dates": [
            [by_formula(each, ds, about["dates"]["holidays"]) for each in about["dates"]["columns"]] for ds in coming
        ],
    }
    built["covariates"][-7:, [not each["known ahead"] for each in about["covariates"]["columns"]]] = np.nan
    inputs = [torch.tensor(np.array([built[name]], each["type"])) for name, each in about.items()]
    assert_agree(model.to_module()(*inputs), predicted(model, rows), inputs[0])


def test_the_command_refuses_what_it_cannot_export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted("pretrained").save("model")
    for arguments, message in [
        ("model -o model", "other than the model's"),
        ("absent -o a", "absent"),
        ("model", "--output"),
    ]:
        result = CliRunner().invoke(main, ["export", *arguments.split()])
        assert result.exit_code == 2 and message in result.output
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    assert "tsnets[onnx]" in CliRunner().invoke(main, ["export", "model", "-o", "a"]).output


@pytest.mark.slow
@needs_onnx
def test_the_command_writes_a_file_that_runs_without_torch(tmp_path):
    model = fitted("shops")
    model.save(tmp_path / "model")
    command = [sys.executable, "-m", "tsnets", "export", tmp_path / "model", "--output", tmp_path / "model.onnx"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "covariates" in done.stdout and [line.split()[0] for line in done.stderr.splitlines()] == [
        "Tracing",
        "Wrote",
    ]
    assert b"site-packages" not in (tmp_path / "model.onnx").read_bytes()

    history, *others = model.to_inputs()
    requests = [(each, *others) for each in awkward(history)]
    requests += [model.to_inputs(shops((2100, 70, 5, 30, 200))), model.to_inputs(shops((5,)))]
    description, answers = served(tmp_path, *requests)
    assert [each["name"] for each in description["inputs"]] == list(model.to_module().signature.inputs)
    for inputs, answer in zip(requests, answers, strict=True):
        assert_agree(answer, model.to_module()(*inputs), history if inputs[0].shape == history.shape else inputs[0])


def of_every_kind():
    """One combination with a member of each kind, since most of the time of an export goes on what all share."""

    def rule(history, horizon):
        return history.nanmean(1)[:, None, None] + torch.linspace(-1, 1, 9).expand(horizon, -1)

    data = pd.concat([frame(10 + mackey_glass(400), "a", "h"), frame(seasonal(300), "b", "h")])
    data["ds"] = data["ds"].dt.tz_localize("Europe/Paris")
    quick = {"steps": 1, "members": 1, "season": 1}
    model = Forecaster(1, model="pretrained", season=1, extra_members=[rule], bounds=(0.1, 99.9)).fit(data)
    combination = model._fit.model.combination
    for name in ("elman", "ctrnn", "dtpn", "window", "own-local", "hybrid", "transform"):
        combination.members.extend(Forecaster(1, **CASES[name][1] | quick).fit(data)._fit.model.combination.members)
    combination.weights = torch.full((3, len(combination.members)), 1 / len(combination.members))
    return model


@pytest.mark.slow
@needs_onnx
def test_every_kind_of_member_runs_in_onnxruntime(tmp_path, capfd):
    model = of_every_kind()
    model.to_onnx(tmp_path / "model.onnx")
    assert capfd.readouterr() == ("", "")
    history, series, *others = model.to_inputs()
    requests = [(history, series, *others), (history[1:, -20:], series[:1] - 1, *(each[1:] for each in others))]
    for inputs, answer in zip(requests, served(tmp_path, *requests)[1], strict=True):
        assert_agree(answer, model.to_module()(*inputs), inputs[0])


@pytest.mark.slow
def test_torch_export_takes_any_number_of_series_and_any_length():
    model = fitted("elman")
    module, (history, *others) = model.to_module(), model.to_inputs()
    series, time = torch.export.Dim("series"), torch.export.Dim("time")
    axes = {0: series, 1: time}, *[{0: series}] * len(others)
    graph = torch.export.export(module, (history, *others), dynamic_shapes=axes).module()
    for data in (frame(seasonal(3)), pd.concat([frame(seasonal(2100 // n), f"{n}") for n in range(1, 6)])):
        inputs = model.to_inputs(data)
        assert_agree(graph(*inputs), predicted(model, data), inputs[0])


@pytest.mark.slow
@needs_onnx
def test_a_member_that_runs_outside_torch_is_named(tmp_path):
    def in_numpy(history, horizon):
        return np.ones((len(history), horizon, 9)) * np.nanmean(history.numpy(), 1)[:, None, None]

    model = Forecaster(1, model="pretrained", season=1, extra_members=[in_numpy]).fit(seasonal())
    with pytest.raises(ValueError, match="in_numpy cannot be exported"):
        model.to_onnx(tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())
