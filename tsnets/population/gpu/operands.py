"""Populations decoded into the flat form that the GPU kernel takes."""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.networks import CTRNN, DTPN
from tsnets.population.plans import Plan


class Operands(NamedTuple):
    """A population ready for a kernel.

    The weights of a layered or masked network are in the order of its vector, with gains and switches multiplied in.
    Those of a graph network of `neurons` neurons are its input weights `[neurons, inputs]`, its weights `[to, from]`,
    its biases, and then for each neuron a CTRNN's rate, or a DTPN's constant, function and level.
    """

    weights: Tensor  # [..., weights]
    turns: Tensor | None = None  # [...]: a graph network's sub-steps or levels in each time step
    neurons: int = 0


def operands(plan: Plan, vectors: Tensor) -> Operands:
    """Decode `[..., parameters]`."""
    if not plan.layers:
        return (_ctrnn if plan.family == "ctrnn" else _dtpn)(plan.net, vectors)
    vectors = plan.with_gains(vectors)
    if plan.family == "masked":
        parts = [part for layer in plan.net.decode(vectors) for part in (layer.weight.flatten(-2), layer.bias)]
        vectors = torch.cat(parts, -1)
    return Operands(vectors)


def _ctrnn(net: CTRNN, vectors: Tensor) -> Operands:
    decoded = net.decode(vectors)
    matrices = [(decoded.gain.unsqueeze(-1) * part).flatten(-2) for part in (decoded.input_weight, decoded.weight)]
    weights = torch.cat([*matrices, decoded.gain * decoded.bias, decoded.rate], -1)
    return Operands(weights, decoded.substeps, net.capacity)


def _dtpn(net: DTPN, vectors: Tensor) -> Operands:
    decoded = net.decode(vectors)
    entries = [part.to(vectors.dtype) for part in (decoded.bias, decoded.constant, decoded.function, decoded.level)]
    weights = torch.cat([decoded.input_weight.flatten(-2), decoded.weight.flatten(-2), *entries], -1)
    return Operands(weights, decoded.level.amax(-1) + 1, decoded.level.shape[-1])
