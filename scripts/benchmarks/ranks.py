"""How much faster two one-thread ranks evolve than one, and how many bytes a rank sends in a generation.

python scripts/benchmarks/ranks.py
"""

import argparse
import json
import logging
import os
import statistics
import subprocess
import sys
import time
import warnings
from typing import Any

import lightning
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tsnets import RecurrentMLP
from tsnets.datasets import SeriesDataModule, mackey_glass
from tsnets.trainers import DifferentialEvolution, Evolution

WARM_STEPS = 3


class Traffic(TorchDispatchMode):
    """Within this context, `sent` lists the name of each collective and the bytes that this rank puts into it."""

    def __init__(self) -> None:
        super().__init__()
        self.sent: list[tuple[str, int]] = []

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func.namespace == "c10d":
            name = func.__name__.split(".")[0].strip("_")
            self.sent.append((name, sum(tensor.nbytes for tensor in tree_leaves(args["gather" in name]))))
        return func(*args, **(kwargs or {}))


class Meter(lightning.Callback):
    """Counts the traffic of one whole step, Lightning's own included, and times the steps after the warm ones."""

    def __init__(self) -> None:
        self.traffic = Traffic()
        self.starts: list[float] = []

    def on_train_epoch_start(self, trainer: lightning.Trainer, module: lightning.LightningModule) -> None:
        if trainer.global_step == 1:
            self.traffic.__enter__()
        elif trainer.global_step == 2:
            self.traffic.__exit__(None, None, None)
        elif trainer.global_step >= WARM_STEPS:
            self.starts.append(time.perf_counter())


def fit(options: argparse.Namespace) -> None:
    """Run the job, and print what rank zero measured."""
    torch.set_num_threads(1)
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    data = SeriesDataModule(mackey_glass(options.length), lags=5, validation=0)
    module, meter = Evolution(RecurrentMLP(5, [10], seed=0), DifferentialEvolution(options.population)), Meter()
    trainer = lightning.Trainer(
        accelerator="cpu",
        devices=options.job,
        strategy="ddp" if options.job > 1 else "auto",
        max_steps=WARM_STEPS + options.generations + 1,
        callbacks=[meter],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(module, datamodule=data)
    if trainer.is_global_zero:
        seconds = (meter.starts[-1] - meter.starts[0]) / options.generations
        print(json.dumps({"seconds": seconds, "sent": meter.traffic.sent, "best": module.vectors.tolist()}))


def measure(ranks: int) -> dict[str, Any]:
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    command = [sys.executable, __file__, *sys.argv[1:], f"--job={ranks}"]
    environment = os.environ | loopback | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--population", type=int, default=1024)
    parser.add_argument("--length", type=int, default=20_000, help="values in the series")
    parser.add_argument("--generations", type=int, default=20)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--job", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        fit(options)
        return
    pairs = [(measure(1), measure(options.ranks)) for _ in range(options.repeats)]
    if any(one["best"] != many["best"] for one, many in pairs):
        sys.exit("the results differ with the number of ranks")
    print(f"A recurrent 5-10-1 network, {options.population:,} individuals, {options.length:,} values")
    for index, ranks in enumerate((1, options.ranks)):
        print(
            f"{ranks} rank(s): {1000 * statistics.median(pair[index]['seconds'] for pair in pairs):.1f} ms a generation"
        )
    print(f"Speed-up: {statistics.median(one['seconds'] / many['seconds'] for one, many in pairs):.2f}, same result")
    sent = pairs[0][1]["sent"]
    parts = ", ".join(f"{name} {size:,}" for name, size in sent)
    print(f"A rank sends {sum(size for _, size in sent):,} bytes a generation ({parts})")


if __name__ == "__main__":
    main()
