"""Trains `PriorFitted` on simulated series alone, and writes its weights.

Run it again with the same folder to resume. On a cluster, start it with `srun` or `torchrun`, and give `--devices` and
`--nodes`: each rank simulates its own series.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import lightning
import torch
from examples import Examples, Simulated
from lightning.pytorch.callbacks import ModelCheckpoint
from muon import Muon
from safetensors.torch import save_file
from torch import Tensor
from torch.utils.data import DataLoader

from tsnets.networks.prior_fitted import PriorFitted
from tsnets.networks.prior_fitted.layers import LEVELS
from tsnets.trainers import Backprop

WARMUP = 100  # The rate rises over this many steps, and then falls in a straight line to zero.
LEAST_WIDTH = 0.05  # Of a scaled forecast, below which its errors are not magnified further.
EMPHASIS = (0.6, 0.8, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0.8, 0.6)  # of each level in the loss


class Pretraining(Backprop):
    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__(PriorFitted(seed=options.seed), clip=1.0)
        self.options, self.recent = options, []

    def configure_optimizers(self) -> Any:
        def rate(step: int) -> float:
            return min((step + 1) / WARMUP, 1 - step / self.options.steps)

        optimizer = Muon(list(self.net.parameters()), self.options.lr, weight_decay=0.05)
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, rate)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def train_dataloader(self) -> DataLoader:
        stream = Simulated(self.options.batch_size, hash((self.options.seed, self.global_rank, self.global_step)))
        return DataLoader(stream, batch_size=None, num_workers=self.options.workers)

    def training_step(self, batch: list[Examples], batch_idx: int) -> Tensor:
        with torch.autocast(self.device.type, torch.bfloat16):
            loss = torch.cat([self.series_losses(*examples) for examples in batch]).mean()
        self.recent.append(float(loss.detach()))
        if len(self.recent) == 128:
            self.print(f"step {self.global_step + 1}: loss {sum(self.recent) / 128:.4f}, {time.process_time():.0f} s")
            self.recent.clear()
        return loss

    def series_losses(self, features: Any, truth: Tensor) -> Tensor:
        """Pinball losses over each forecast's own width, so that a series that is easy to forecast counts too."""
        quantiles, truth = self.net.layers(features)[0], truth[..., None]
        errors, levels = truth - quantiles, quantiles.new_tensor(LEVELS)
        # A quantile below zero is read as zero, so it is right for a value of zero.
        errors = torch.where(truth <= features.floor[..., None] + 1e-5, errors.clamp(max=0), errors)
        pinball = torch.maximum(levels * errors, (levels - 1) * errors) * quantiles.new_tensor(EMPHASIS)
        width = (quantiles[..., -3] - quantiles[..., 2]).detach().mean(1)
        return pinball.mean((1, 2)) / (width + LEAST_WIDTH) ** 0.8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the checkpoint and weights.safetensors")
    parser.add_argument("--steps", type=int, default=13000)
    parser.add_argument("--batch-size", type=int, default=1024, help="series on each rank")
    parser.add_argument("--lr", type=float, default=1.5e-3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=0, help="processes that simulate, on each rank")
    parser.add_argument("--accelerator", default="auto")
    parser.add_argument("--devices", type=int, default=1)
    parser.add_argument("--nodes", type=int, default=1)
    options = parser.parse_args()
    torch.set_flush_denormal(True)

    module, last = Pretraining(options), options.folder / "latest.ckpt"
    trainer = lightning.Trainer(
        max_steps=options.steps,
        accelerator=options.accelerator,
        devices=options.devices,
        num_nodes=options.nodes,
        callbacks=[ModelCheckpoint(options.folder, last.stem, every_n_train_steps=64, enable_version_counter=False)],
        logger=False,
        enable_progress_bar=False,
    )
    trainer.fit(module, ckpt_path=last if last.exists() else None)
    if trainer.is_global_zero:
        weights = {name: weight.half().contiguous() for name, weight in module.net.state_dict().items()}
        save_file(weights, options.folder / "weights.safetensors")


if __name__ == "__main__":
    main()
