"""The main commands, in processes of their own. scripts/test-versions.sh runs them on other versions."""

import sys

import numpy as np
import pandas as pd
import pytest

from tests.trainers.lightning import jobs

pytestmark = pytest.mark.slow

SEASON = 100 + 10 * np.sin(np.arange(84) * np.pi / 6)  # The last year is the one to forecast.
JOBS = {
    "evolution": """
model:
  class_path: Evolution
  init_args: {net: {kind: RecurrentMLP, inputs: 4}, algorithm: {kind: CMAES}, generations_per_step: 5}
data: {values: sales.csv, lags: 4, transform: standardize}
""",
    "own-module": """
model:
  class_path: Backprop
  init_args:
    net: {class_path: torch.nn.Linear, init_args: {in_features: 12, out_features: 3}}
    optimizer: adamw
    lr: 0.03
    scheduler: {class_path: torch.optim.lr_scheduler.StepLR, init_args: {step_size: 30}}
data: {class_path: PanelDataModule, init_args: {data: sales.csv, context: 12, horizon: 3}}
""",
}
TRAINER = """
trainer:
  accelerator: cpu
  callbacks: [{class_path: ModelCheckpoint, init_args: {dirpath: saved, filename: "{step}"}}]
"""
TWO_RANKS = """
import lightning, numpy as np, tsnets
fabric = lightning.Fabric(accelerator="cpu", devices=2)
panel = {number: number + np.random.default_rng(number).normal(size=24) for number in range(200)}
forecast = tsnets.Forecaster(2, model="mlp", steps=5).fit(panel, fabric=fabric).predict()
assert np.corrcoef(forecast["unique_id"], forecast["forecast"])[0, 1] > 0.99
"""


@pytest.fixture
def tsnets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    months = pd.date_range("2015-01-01", periods=72, freq="MS")
    frame = pd.DataFrame({"month": months, "sales": SEASON[:72] + np.random.default_rng(0).normal(0, 0.3, 72)})
    frame.to_csv("sales.csv", index=False)
    frame.drop(index=30).to_parquet("gap.parquet")
    return lambda line: jobs.run(sys.executable, "-m", "tsnets", *line.split(), cwd=tmp_path).stdout


def assert_continues_the_season(table):
    assert pd.Timestamp(table["ds"].iloc[0]) == pd.Timestamp("2021-01-01")
    np.testing.assert_allclose(table["forecast"], SEASON[72 : 72 + len(table)], atol=2.5)


def test_forecast_and_predict(tsnets, tmp_path):
    tsnets("forecast sales.csv --holidays US --summary --save model.tsnets --output next.xlsx --plot next.png")
    tsnets("predict model.tsnets gap.parquet --output next.parquet")
    assert_continues_the_season(pd.read_excel("next.xlsx"))
    assert_continues_the_season(pd.read_parquet("next.parquet"))
    assert (tmp_path / "next.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_backtest_and_fill(tsnets):
    assert "month" in tsnets("inspect sales.csv")
    assert "naive" in tsnets("backtest sales.csv --horizon 3 --model rmlp --trainer de --steps 5")
    tsnets("fill gap.parquet --output filled.csv")
    assert pd.read_csv("filled.csv")["y"][30] == pytest.approx(SEASON[30], abs=2.5)


@pytest.mark.parametrize("name", JOBS)
def test_fit_resume_and_predict(name, tsnets, tmp_path):
    (tmp_path / "job.yaml").write_text(JOBS[name] + TRAINER)
    for steps in (30, 60):
        tsnets(f"fit --config job.yaml --trainer.max_steps {steps} --ckpt_path last")
    tsnets("predict saved/step=60.ckpt sales.csv --config job.yaml --horizon 3 --output next.csv")
    assert_continues_the_season(pd.read_csv("next.csv"))


def test_two_ranks(tsnets, tmp_path):
    tsnets("forecast sales.csv --model mlp --devices 2 --timeout 600 --output next.csv")
    assert_continues_the_season(pd.read_csv("next.csv"))
    (tmp_path / "two_ranks.py").write_text(TWO_RANKS)
    jobs.run(sys.executable, "two_ranks.py", cwd=tmp_path)


def test_the_manuals_program_for_several_machines(tmp_path):
    page = (jobs.ROOT / "docs" / "several-machines.md").read_text()
    (tmp_path / "shops.py").write_text(page.split("```py\n")[1].split("```")[0])
    jobs.run(sys.executable, "shops.py", cwd=tmp_path)
    assert pd.read_csv(tmp_path / "next.csv")["forecast"].between(70, 130).sum() == 20 * 7
