import os
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from tests.trainers.lightning import jobs
from tsnets.trainers import Backprop, Evolution, Hybrid

CLUSTER = jobs.ROOT / "scripts" / "cluster"


@pytest.fixture(autouse=True)
def own_seeds():
    """`LightningCLI` seeds the process, as a program may."""
    with mock.patch.dict(os.environ), torch.random.fork_rng():
        yield


@pytest.fixture
def config(tmp_path, sales):
    model = {"net": {"kind": "MLP", "inputs": 4, "hidden": []}, "algorithm": {"kind": "CMAES", "population": 15}}
    saver = {"class_path": "ModelCheckpoint", "init_args": {"dirpath": "saved", "filename": "{step}"}}
    settings = {
        "model": {"class_path": "Evolution", "init_args": model | {"generations_per_step": 20}},
        "data": {"values": "sales.csv", "lags": 4, "transform": "standardize"},
        "trainer": {"max_steps": 4, "accelerator": "cpu", "callbacks": [saver], "enable_model_summary": False},
    }
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(settings))


def test_a_checkpoint_becomes_dated_forecasts(run, config):
    advice = run("fit --config job.yaml").stderr.splitlines()[-1]
    assert advice.startswith("Forecast with: tsnets predict ")
    run(["predict", advice.split()[-2], "sales.csv", "--horizon", "3", "--output", "out.csv"])
    forecast = pd.read_csv("out.csv")
    assert list(forecast["ds"]) == ["2021-01-01", "2021-02-01", "2021-03-01"]
    np.testing.assert_allclose(forecast["forecast"], 100 + 10 * np.sin(np.arange(3) * np.pi / 6), atol=1.5)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
@pytest.mark.slow
def test_the_slurm_script_resumes_one_rank_on_two_that_lightning_starts(run, config, tmp_path):
    run("fit --config job.yaml --trainer.max_steps 2 --ckpt_path last")
    (tmp_path / "srun").write_text(
        f'#!/bin/sh\necho "$TRITON_CACHE_DIR"\nshift 2\nexec "{sys.executable}" -m tsnets "$@"\n'
    )
    (tmp_path / "srun").chmod(0o755)
    job = {"SLURM_JOB_NUM_NODES": "1", "SLURM_NTASKS_PER_NODE": "2", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = jobs.run("bash", CLUSTER / "slurm.sh", "--config", "job.yaml", cwd=tmp_path, **job)
    assert done.stdout.startswith("/tmp/triton-")
    assert "with 2 processes" in done.stderr
    assert "step=2.ckpt" in done.stderr
    resumed = Evolution.load_from_checkpoint("saved/step=4.ckpt")
    whole = run("fit --config job.yaml --trainer.callbacks.dirpath whole").stderr.split()[-2]
    jobs.assert_same(jobs.outcome(resumed), jobs.outcome(Evolution.load_from_checkpoint(whole)))


def test_last_is_the_newest_checkpoint_in_the_jobs_own_folder(run, config, tmp_path):
    run("fit --config job.yaml --trainer.max_steps 1")
    regular, signalled = tmp_path / "saved" / "step=1.ckpt", tmp_path / "saved" / "hpc_ckpt_1.ckpt"
    (tmp_path / "hpc_ckpt_2.ckpt").write_text("another job's")
    signalled.write_text("damaged")
    os.utime(signalled, (0, 0))
    run("fit --config job.yaml --trainer.max_steps 1 --ckpt_path last")
    os.utime(signalled, (regular.stat().st_mtime + 1,) * 2)
    assert "hpc_ckpt_1.ckpt" in run("fit --config job.yaml --ckpt_path last", status=2).stderr.splitlines()[-1]


def test_backprop_trains_a_module_named_by_its_class(run, config, tmp_path):
    net = {"class_path": "torch.nn.Linear", "init_args": {"in_features": 4, "out_features": 1}}
    settings = yaml.safe_load((tmp_path / "job.yaml").read_text())
    settings["model"] = {"class_path": "Backprop", "init_args": {"net": net}}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(settings))
    done = run("fit --config job.yaml --model.optimizer lbfgs")
    *_, path, _, option, job = done.stderr.split()
    assert (option, job) == ("--config", "job.yaml")
    assert Backprop.load_from_checkpoint(path, net=torch.nn.Linear(4, 1)).losses < 0.02


def test_a_module_beside_the_job_file_trains_on_a_panel_with_a_torch_optimiser(run, sales, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (folder := tmp_path / "elsewhere").mkdir()
    (folder / "my_window_model.py").write_text(
        "import torch\n"
        "class Head(torch.nn.Linear):\n"
        "    context, horizon = 4, 2\n"
        "    def forward(self, x):\n"
        "        return super().forward(x[..., 0])\n"
    )
    net = {"class_path": "my_window_model.Head", "init_args": {"in_features": 4, "out_features": 2}}
    scheduler = {"class_path": "torch.optim.lr_scheduler.StepLR", "init_args": {"step_size": 30}}
    settings = {
        "model": {"class_path": "Backprop", "init_args": {"net": net, "optimizer": "adamw", "scheduler": scheduler}},
        "data": {"class_path": "PanelDataModule", "init_args": {"data": "sales.csv", "context": 4, "horizon": 2}},
        "trainer": {"max_steps": 40, "accelerator": "cpu", "enable_progress_bar": False},
    }
    (folder / "job.yaml").write_text(yaml.safe_dump(settings))
    advice = (
        run("fit --config elsewhere/job.yaml --model.lr 0.1 --data.validation 6").stderr.splitlines()[-1].split()[3:]
    )
    saved = torch.load(advice[1])
    assert saved["optimizer_states"][0]["param_groups"][0]["lr"] == pytest.approx(0.01)
    assert saved["tsnets"]["metrics"]["val_loss"] < 0.05
    run([*(word.replace("FILE", "sales.csv") for word in advice), "--level", "80", "--output", "out.csv"])
    forecast = pd.read_csv("out.csv")
    np.testing.assert_allclose(forecast["forecast"], [100, 105], atol=2)
    assert (forecast["forecast-hi-80"] - forecast["forecast-lo-80"]).between(0.5, 15).all()
    assert "--config" in run(["predict", advice[1], "sales.csv"], status=2).stderr


def test_predict_warns_of_values_unlike_those_trained_on(run, config, sales):
    path = run("fit --config job.yaml --trainer.max_steps 1").stderr.split()[-2]
    sales.assign(sales=100 * sales["sales"]).to_csv("pence.csv", index=False)
    assert "Warning: the latest values of series 'sales' lie far outside" in run(["predict", path, "pence.csv"]).stderr
    assert "Warning" not in run(["predict", path, "sales.csv"]).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "--config FILE"),
        ("--config absent.yaml", "absent.yaml"),
        ("--config job.yaml --trainer.max_stepz 2", "max_stepz"),
        ("--config job.yaml --data.values absent.csv", "absent.csv"),
        ("--config job.yaml --data.lags 5", "x must be [batch, time, 4]"),
        ("--config job.yaml --model.algorithm.population 1", "population must be"),
        ("--config job.yaml --trainer.max_steps -5", "max_steps"),
        ("--config job.yaml --ckpt_path absent.ckpt", "absent.ckpt"),
        ("--config job.yaml --trainer.callbacks [] --ckpt_path last", "needs a ModelCheckpoint"),
    ],
)
def test_bad_settings_give_a_message(run, config, line, message):
    assert message.lower() in run(f"fit {line}", status=2).stderr.lower()


@pytest.mark.parametrize("path", sorted(CLUSTER.glob("*.yaml")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_each_papers_configuration_runs(run, path, data_dir):
    values = data_dir / yaml.safe_load(path.read_text())["data"]["values"].removeprefix("data/")
    short = ["--trainer.max_steps", "1", "--model.generations_per_step", "2", "--trainer.accelerator", "cpu"]
    done = run(["fit", "--config", str(path), "--data.values", str(values), *short])
    kind = Hybrid if path.stem == "hybrid" else Evolution
    assert kind.load_from_checkpoint(done.stderr.split()[-2]).losses.isfinite().all()
    assert yaml.safe_load(path.read_text())["trainer"]["callbacks"][0]["init_args"]["save_on_exception"]
