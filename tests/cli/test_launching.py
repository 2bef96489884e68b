"""Starting the ranks: by the command itself, and with the variables that SLURM's sbatch, salloc and srun set."""

import os
import sys
import time
from datetime import timedelta
from unittest import mock

import pandas as pd
import pytest
from lightning import Fabric
from lightning.fabric.plugins.environments import LightningEnvironment

from tests.cli.quick import QUICK
from tests.forecast.series import frame, seasonal
from tests.trainers.lightning import jobs
from tsnets import Forecaster
from tsnets.cli import console, launching, local, ranks
from tsnets.cli.job import Job
from tsnets.forecast.ranks import fabric as connection

BATCH = {"JOB_ID": 7, "JOB_NAME": "job.sh", "SUBMIT_DIR": "/", "NODELIST": "127.0.0.1", "NNODES": 1}
BATCH |= {"NTASKS": 2, "NTASKS_PER_NODE": 2, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
FIT = ["--model=Backprop", "--model.net={kind: MLP, inputs: 2}", "--data.values=sales.csv", "--data.lags=2"]
FIT += ["--trainer.accelerator=cpu", "--trainer.max_steps=2", "--seed_everything=false"]


def variables(**changes):
    return {f"SLURM_{name}": str(value) for name, value in (BATCH | changes).items() if value is not None}


def in_job(**changes):
    return mock.patch.dict(os.environ, variables(**changes))


@pytest.mark.parametrize(
    ("changes", "starts_them"),
    [
        ({}, True),
        ({"NTASKS": 1, "NTASKS_PER_NODE": None}, True),
        ({"NTASKS_PER_NODE": None}, True),
        ({"STEP_ID": 4294967290, "STEP_NUM_TASKS": 1}, True),
        ({"STEP_ID": 0, "STEP_NUM_TASKS": 2}, False),
        ({"STEP_ID": 0, "STEP_NUM_TASKS": 2, "PROCID": 1, "LOCALID": 1}, False),
        ({"SUBMIT_DIR": None}, False),
    ],
    ids=["batch", "one-task", "ntasks-alone", "salloc", "srun", "srun-second", "container"],
)
def test_a_command_starts_the_ranks_that_slurm_has_not(changes, starts_them, run, sales):
    with in_job(**changes):
        strategies = (
            ranks._fabric(2, 1, 4000, "cpu").strategy,
            Job([*FIT, "--trainer.devices=2", "--timeout=4000"]).trainer.strategy,
        )
    for strategy in strategies:
        assert isinstance(strategy.cluster_environment, LightningEnvironment) == starts_them
        assert strategy._timeout == timedelta(seconds=4000)


def test_one_rank_stays_with_slurm_which_requeues_it(run, sales):
    with in_job(NTASKS=1, NTASKS_PER_NODE=1):
        assert Job(FIT).trainer._accelerator_connector.cluster_environment.auto_requeue


@pytest.mark.parametrize(
    "line", [["forecast", "--nodes=2"], ["fit", *FIT, "--trainer.num_nodes=2"]], ids=lambda line: line[0]
)
def test_several_nodes_need_srun(line, run, sales):
    with in_job(NNODES=2, NTASKS_PER_NODE=1):
        assert "use srun" in run(line, status=2).stderr


def test_tasks_that_may_not_exist_are_not_waited_for_long(capsys):
    with in_job(SUBMIT_DIR=None), mock.patch.object(launching, "_PATIENCE", 0), mock.patch("os._exit") as leave:
        launching.launch_plugins(2, 1, None)
        for _ in range(1000):
            time.sleep(0 if leave.called else 0.01)
    leave.assert_called_once_with(2)
    assert "Start the command with srun" in capsys.readouterr().err


def test_a_fabric_that_slurm_leaves_with_one_rank_brings_a_warning():
    with in_job(NTASKS=1, NTASKS_PER_NODE=None), mock.patch.object(Fabric, "launch"):
        fabric = Fabric(accelerator="cpu", devices=2)
        with pytest.warns(UserWarning, match="only 1 of the Fabric's 2 ranks"):
            connection.ranks_of(fabric)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [["forecast", "sales.csv", *QUICK.split(), "--devices=2"], ["fit", *FIT, "--trainer.devices=2"]],
    ids=lambda line: line[0],
)
def test_a_batch_script_without_srun_finishes(line, sales, tmp_path):
    done = jobs.run(sys.executable, "-m", "tsnets", *line, "--timeout=100", cwd=tmp_path, **variables())
    assert done.stderr.count("starts the 2 ranks itself") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", [["forecast", "sales.csv", "--devices=2"], ["fit", *FIT, "--trainer.devices=2"]], ids=lambda line: line[0]
)
def test_a_rank_that_is_left_alone_gives_up_at_its_timeout_with_advice(line, sales, tmp_path):
    with pytest.raises(AssertionError, match=r"(?s)Error: the ranks could not connect.*GLOO_SOCKET_IFNAME") as failure:
        jobs.run(sys.executable, "-m", "tsnets", *line, "--timeout=1", cwd=tmp_path, **variables(STEP_NUM_TASKS=2))
    assert "Traceback" not in str(failure.value)


def test_the_warnings_of_all_ranks_are_shown():
    other = mock.Mock(chained=lambda own: [*own, "a price is far outside", "a price is far outside"])
    with mock.patch.object(console, "note") as note, console.working(other):
        pass
    note.assert_called_once_with("Warning: a price is far outside.")


def test_a_rank_that_dies_as_it_starts_is_not_waited_for():
    program = [sys.executable, "-c", "raise SystemExit(1)"]
    with (
        mock.patch.dict(os.environ),
        mock.patch.object(sys, "orig_argv", program),
        pytest.raises(ConnectionError, match="stopped before it had joined"),
        local.local_ranks(2, None),
    ):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("question", ["--summary", "--explain", "--min-values=100"])
def test_ranks_that_each_read_their_share_of_a_folder_say_and_save_what_one_process_does(question, tmp_path):
    (tmp_path / "sales").mkdir()
    for part in range(3):
        shops = [frame(seasonal(99 + number, seed=number), f"shop {part} {number}", "D") for number in range(140)]
        pd.concat(shops).to_parquet(tmp_path / "sales" / f"{part}.parquet")
    said = []
    for count in (1, 2):
        line = f"forecast sales -H 3 {QUICK} {question} --devices {count} --save {count}.tsnets -o {count}.csv"
        said.append(jobs.run(sys.executable, "-m", "tsnets", *line.split(), cwd=tmp_path).stderr.splitlines()[0])
    assert said[0] == said[1]
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / f"{count}.csv") for count in (1, 2)), atol=0.01)
    pd.testing.assert_frame_equal(*(Forecaster.load(tmp_path / f"{count}.tsnets").history for count in (1, 2)))
