"""Populations decoded into the flat form that the GPU kernels take."""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.networks import CTRNN, DTPN
from tsnets.networks.network import most
from tsnets.population.plans import Plan


class Operands(NamedTuple):
    """A population ready for a kernel.

    The weights of a layered or masked network are in the order of its vector, with gains and switches multiplied in.
    Those of a graph network of `neurons` neurons are its input weights `[neurons, inputs]`, its weights `[to, from]`,
    its biases, and then, with one entry for each neuron:

    - CTRNN: the rates, and the number of sub-steps. The gains are multiplied in.
    - DTPN: the constants, functions and levels. The neurons are sorted by falling level, so that the outputs are
      first and those that are off are last.

    `extents` holds a graph network's turns in a time step (sub-steps or levels) and its neurons.
    """

    weights: Tensor  # [..., weights], contiguous
    extents: Tensor | None = None  # [..., 2] of int64
    neurons: int = 0


def operands(plan: Plan, vectors: Tensor) -> Operands:
    """Decode `[..., parameters]`."""
    if not plan.layers:
        return (_ctrnn if plan.family == "ctrnn" else _dtpn)(plan.net, vectors)
    vectors = plan.with_gains(vectors)
    if plan.family == "masked":
        parts = [part for layer in plan.net.decode(vectors) for part in (layer.weight.flatten(-2), layer.bias)]
        vectors = torch.cat(parts, -1)
    return Operands(vectors.contiguous())


def _ctrnn(net: CTRNN, vectors: Tensor) -> Operands:
    decoded = net.decode(vectors)
    used = most(decoded.size, net.capacity)
    gain, rate = decoded.gain[..., :used], decoded.rate[..., :used]
    parts = [
        (gain.unsqueeze(-1) * decoded.input_weight[..., :used, :]).flatten(-2),
        (gain.unsqueeze(-1) * decoded.weight[..., :used, :used]).flatten(-2),
        gain * decoded.bias[..., :used],
        rate,
        decoded.substeps.unsqueeze(-1).to(rate.dtype).expand_as(rate),
    ]
    return Operands(torch.cat(parts, -1), torch.stack([decoded.substeps, decoded.size], -1), used)


def _dtpn(net: DTPN, vectors: Tensor) -> Operands:
    decoded = net.decode(vectors)
    size = (decoded.level >= 0).sum(-1)
    used = most(size, decoded.level.shape[-1])
    level, order = (part[..., :used] for part in decoded.level.sort(dim=-1, descending=True, stable=True))

    def rows(matrix: Tensor) -> Tensor:
        return matrix.gather(-2, order.unsqueeze(-1).expand(*order.shape, matrix.shape[-1]))

    parts = [
        rows(decoded.input_weight).flatten(-2),
        rows(decoded.weight).gather(-1, order.unsqueeze(-2).expand(*order.shape, used)).flatten(-2),
        *(part.gather(-1, order).to(vectors.dtype) for part in (decoded.bias, decoded.constant, decoded.function)),
        level.to(vectors.dtype),
    ]
    return Operands(torch.cat(parts, -1), torch.stack([level[..., 0] + 1, size], -1), used)
