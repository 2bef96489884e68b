"""A design that has evolved, without its weights: which links exist, and what size each would naturally have."""

from typing import Self

import torch
from torch import Tensor

from tsnets.trainers.hybrid.blueprints import Blueprint, Hidden, Readout
from tsnets.trainers.hybrid.folds import FoldRows

Skeleton = tuple[list[Hidden], Readout]
"""Several networks with as many links each. In place of a weight stands its natural size, or 0 where there is none."""


def skeleton_of(layers: list[Hidden], rows: FoldRows, trust: Tensor) -> Skeleton:
    """The links of these layers. A natural size is 1 for standardised data, and follows the data's units.

    Those of the links from each input are multiplied by its `trust`.
    """
    mean, deviation, _ = rows.moments
    sized = [
        layer._replace(
            weight=(layer.weight != 0).to(mean),
            bias=layer.used,
            feedback=None if layer.feedback is None else (layer.feedback != 0).to(mean),
        )
        for layer in layers
    ]
    offset = (mean / deviation.T).square().sum().sqrt()  # which the biases have to cancel
    first = sized[0]
    sized[0] = first._replace(weight=first.weight * trust.unsqueeze(1) / deviation, bias=first.bias * (1 + offset))
    spread, centre = torch.std_mean(rows.target[rows.fitted], 0, correction=0)
    spread, used = torch.where(spread > 0, spread, 1), layers[-1].used
    return sized, Readout(used.mT * spread, (spread + centre.abs()).expand(len(used), 1, -1))


class Placement:
    """Where the weights that are to be learnt lie in the vectors of some networks.

    Weights are `[networks, links]`, in units of their natural size. Nothing else in a vector can be changed.

    Args:
        frame: `[networks, parameters]`, with its natural size in the place of each weight.
        learnt: Marks those places. Every network has as many.
    """

    def __init__(self, frame: Tensor, learnt: Tensor) -> None:
        self._frame, self._entries = frame, learnt.nonzero()[:, 1].view(len(frame), -1)
        self._sizes = frame.gather(1, self._entries)

    @classmethod
    def of(cls, skeleton: Skeleton, blueprint: Blueprint) -> Self:
        """That of a skeleton in a network that has room for it."""
        layers, readout = blueprint.padded(*skeleton)
        frame = blueprint.vectors(layers, readout)
        negated = blueprint.vectors([_negated(layer) for layer in layers], Readout(-readout.weight, -readout.bias))
        return cls(frame, frame != negated)

    def vectors(self, weights: Tensor) -> Tensor:
        """The networks `[networks, parameters]` that have these weights."""
        return self._frame.scatter(1, self._entries, weights * self._sizes)

    def weights(self, vectors: Tensor) -> Tensor:
        """Undo `vectors`."""
        return vectors.gather(1, self._entries) / self._sizes

    def slopes(self, gradients: Tensor) -> Tensor:
        """Turn gradients for the vectors, `[networks, count, parameters]`, into those for the weights."""
        entries = self._entries.unsqueeze(1).expand(-1, gradients.shape[1], -1)
        return gradients.gather(2, entries).mul_(self._sizes.unsqueeze(1)).nan_to_num_(0, 0, 0)


def _negated(layer: Hidden) -> Hidden:
    feedback = None if layer.feedback is None else -layer.feedback
    return layer._replace(weight=-layer.weight, bias=-layer.bias, feedback=feedback)
