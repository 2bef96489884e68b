"""The few of Lightning's own callbacks that need to be known by name, since an engine makes the updates."""

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import (
    BatchSizeFinder,
    GradientAccumulationScheduler,
    LearningRateFinder,
    ModelPruning,
    StochasticWeightAveraging,
)
from torch import nn

from tsnets.networks import Network


def refuse_misfits(trainer: Trainer, net: nn.Module, name: str, has_rate: bool) -> None:
    """Refuse the settings and callbacks that would crash or do nothing, before they have changed anything.

    Args:
        trainer: The trainer of a fit.
        net: The network to be trained.
        name: That of the module's class.
        has_rate: Whether the module has a learning rate.
    """
    if _accumulates(trainer) or trainer.gradient_clip_val or "mixed" in trainer.precision:
        raise ValueError(
            f"{name} makes its own updates, so the trainer's accumulate_grad_batches (or a scheduler of it), "
            "gradient_clip_val and mixed precision do not apply: leave them out (Backprop takes clip=)"
        )
    data = getattr(trainer, "datamodule", None)
    for callback in getattr(trainer, "callbacks", ()):
        if isinstance(callback, LearningRateFinder) and not has_rate:
            raise ValueError(f"{name} follows no gradient, so it has no learning rate to find")
        if isinstance(callback, BatchSizeFinder) and getattr(data, callback._batch_arg_name, 1) is None:
            raise ValueError("the data are served as one batch: give the data module a batch_size to start from")
        if isinstance(callback, ModelPruning) and _prunes_built_in(callback, net):
            raise ValueError(
                "ModelPruning cannot mask a built-in network, which reads its weights as one vector: "
                "prune a module of torch's own layers, or evolve the wiring of a MaskedMLP"
            )


def measures_batch_norm(trainer: Trainer) -> bool:
    """Whether this is the epoch that `StochasticWeightAveraging` adds, in which no weight may change."""
    return trainer.accumulate_grad_batches != 1 and any(
        isinstance(callback, StochasticWeightAveraging) for callback in getattr(trainer, "callbacks", ())
    )


def _accumulates(trainer: Trainer) -> bool:
    return trainer.accumulate_grad_batches != 1 or any(
        isinstance(callback, GradientAccumulationScheduler) and callback.going_to_accumulate_grad_batches()
        for callback in getattr(trainer, "callbacks", ())
    )


def _prunes_built_in(pruning: ModelPruning, net: nn.Module) -> bool:
    built_in = {layer for part in net.modules() if isinstance(part, Network) for layer in part.modules()}
    return any(layer in built_in for layer, _ in pruning._parameters_to_prune)
