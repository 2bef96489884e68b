"""Cai, Zhang, Venayagamoorthy and Wunsch, "Time Series Prediction with Recurrent Neural Networks Using a Hybrid PSO-EA
Algorithm".

The CATS series is five blocks of 1,000 values, each with its last 20 withheld. For each block an Elman network
100-40-20-5 is evolved on values 601-960, feeding its outputs back until it has predicted 20. It is tested on values
961-980, and then fills the gap. E1 is the MSE over all five gaps, and E2 over the first four.
"""

from pathlib import Path

import numpy as np
import torch
from lightning import Trainer
from report import QUIET, Table, run

from tsnets import ClosedLoop, Elman, metrics
from tsnets.datasets import FullBatch, RangeScale, closed_loop_windows, load_series, stack_runs
from tsnets.population import Evaluator
from tsnets.trainers import PSOEA, Algorithm, Evolution, ParticleSwarm

SWARM = {"population": 40, "inertia": 0.8, "cognitive": 2.0, "social": 2.0}
AS_PUBLISHED = {
    "PSO": ParticleSwarm(**SWARM, max_velocity=2.0, spread=1.0),
    "PSO-EA": PSOEA(**SWARM, max_velocity=2.0, spread=1.0, step=1.0),
}
SMALL_STEPS = {
    "PSO": ParticleSwarm(**SWARM, max_velocity=0.02, spread=0.1),
    "PSO-EA": PSOEA(**SWARM, max_velocity=0.02, spread=0.1, step=0.03),
}


def windows(scaled: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """Cut each block into rounds that start 20 apart: 100 values in, then four steps of five values out."""
    return stack_runs([closed_loop_windows(block, lags=100, steps=3, outputs=5, stride=20) for block in scaled.T])


def forecast(blocks: np.ndarray, algorithm: Algorithm, seed: int, generations: int) -> np.ndarray:
    """Evolve a network for each column of `blocks`, and return its forecasts of values 701-1,000, `[300, blocks]`."""
    scale = RangeScale(-1, 1).fit(blocks[:960])
    scaled = scale.transform(blocks)
    net = ClosedLoop(Elman(100, [40, 20], 5, output_activation="tanh", seed=seed), steps=3)
    settings = {"loss": "rmse", "center": torch.zeros_like(net.vector())}
    module = Evolution(net, algorithm, runs=blocks.shape[1], seed=seed, generations_per_step=generations, **settings)
    Trainer(max_steps=1, **QUIET).fit(module, FullBatch(*windows(scaled[600:960])))
    prediction = Evaluator(net).predict(module.vectors[:, None], windows(scaled[600:])[0])
    return scale.inverse(prediction.flatten(1).T.numpy())


def errors(forecasts: np.ndarray, blocks: np.ndarray) -> list[np.ndarray]:
    """Return the RMSE of forecasts `[..., 300, blocks]` over the training values, and over the test values."""
    parts = (forecasts[..., :260, :], blocks[700:960]), (forecasts[..., 260:280, :], blocks[960:980])
    return [metrics.rmse(made.reshape(*made.shape[:-2], -1), actual.ravel()) for made, actual in parts]


def add_gaps(table: Table, method: str, filled: np.ndarray, truth: np.ndarray) -> None:
    """Score the gaps as `filled` has them, `[..., 20, blocks]`."""
    in_order = filled.swapaxes(-1, -2).reshape(*filled.shape[:-2], 100)
    table.add(method, "MSE", None, metrics.mse(in_order, truth), metrics.mse(in_order[..., :80], truth[:80]))


def reproduce(folder: Path | None, quick: bool) -> list[Table]:
    series = load_series("cats", folder)["y"]
    truth = load_series("cats_truth", folder)["y"].to_numpy()
    blocks, straight = (values.to_numpy().reshape(5, 1000).T for values in (series, series.interpolate()))
    last_value = blocks[699:980:20].repeat(20, axis=0)
    seeds, generations = (range(2), 3) if quick else (range(10), 300)

    protocols = "Training values", "Test values"
    last_block = Table(f"The last block, as in Fig. 5, after {generations} generations", protocols)
    all_blocks = Table(f"All five blocks, after {generations} generations", protocols)
    gaps = Table("The withheld values", ("E1", "E2"))
    last_block.add("Last value", "RMSE", None, *errors(last_value[:, 4:], blocks[:, 4:]))
    all_blocks.add("Last value", "RMSE", None, *errors(last_value, blocks))
    add_gaps(gaps, "Last value", last_value[280:], truth)
    add_gaps(gaps, "Straight line", straight[980:], truth)

    for name, algorithm in AS_PUBLISHED.items():
        forecasts = np.stack([forecast(blocks[:, 4:], algorithm, seed, generations) for seed in seeds])
        last_block.add(f"{name}, as published", "RMSE", None, *errors(forecasts, blocks[:, 4:]))
    for name, algorithm in SMALL_STEPS.items():
        forecasts = np.stack([forecast(blocks, algorithm, seed, generations) for seed in seeds])
        last_block.add(f"{name}, small steps", "RMSE", None, *errors(forecasts[..., 4:], blocks[:, 4:]))
        all_blocks.add(f"{name}, small steps", "RMSE", None, *errors(forecasts, blocks))
        add_gaps(gaps, f"{name}, small steps", forecasts[:, 280:], truth)
        add_gaps(gaps, f"{name}, mean of the seeds' forecasts", forecasts[:, 280:].mean(0), truth)
    return [last_block, all_blocks, gaps]


if __name__ == "__main__":
    run(reproduce, __doc__)
