"""Networks and populations in the flat form that the fused kernels take, on the CPU and on the GPU."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets.networks import BUILT_IN, CTRNN, DTPN, ClosedLoop, MaskedMLP
from tsnets.networks.layered import Layered, LayerShape
from tsnets.networks.network import most

KERNEL_ACTIVATIONS = ("identity", "tanh", "sigmoid", "relu")


class Operands(NamedTuple):
    """A population ready for a kernel.

    The weights of a layered or masked network are in the order of its vector, with gains and switches multiplied in.
    Those of a graph network of `neurons` neurons are its input weights `[neurons, inputs]`, its weights `[to, from]`,
    its biases, and then, with one entry for each neuron:

    - CTRNN: the rates, and the number of sub-steps. The gains are multiplied in.
    - DTPN: the constants, functions and levels. The neurons are sorted by falling level, so that the outputs are
      first and those that are off are last.

    `extents` tells how much of each individual is in use, so that the rest can be skipped: for a masked network the
    hidden units and the inputs (counted from the last), for a CTRNN the sub-steps and neurons, and for a DTPN the
    levels and neurons.
    """

    weights: Tensor  # [..., weights], contiguous
    extents: Tensor | None = None  # [..., 2] of int64
    neurons: int = 0


class Plan(NamedTuple):
    """What a kernel needs to know of a network."""

    family: str  # layered, masked, ctrnn or dtpn
    inputs: int
    outputs: int
    recurrent: bool
    layers: tuple[LayerShape, ...]  # empty for the graph networks
    free_steps: int  # how many of the last time steps run on the network's own outputs
    lags: int  # how many of the last input columns those outputs move through
    operands: Callable[[Tensor], Operands]


def is_built_in(net: nn.Module) -> bool:
    """Whether a kernel knows this network's maths. A subclass may have changed it."""
    return type(net) in BUILT_IN.values() and (not isinstance(net, ClosedLoop) or is_built_in(net.net))


def plan(net: Any) -> Plan:
    """Describe a built-in network."""
    if isinstance(net, ClosedLoop):
        return plan(net.net)._replace(recurrent=True, free_steps=net.steps, lags=net.lags)
    families: dict[type, tuple[str, Any]] = {
        MaskedMLP: ("masked", _masked),
        CTRNN: ("ctrnn", _ctrnn),
        DTPN: ("dtpn", _dtpn),
    }
    family, prepare = families.get(type(net), ("layered", _layered))
    layers = tuple(net.shapes) if isinstance(net, Layered) else ()
    return Plan(family, net.inputs, net.outputs, net.recurrent, layers, 0, 0, partial(prepare, net))


def _layered(net: Layered, vectors: Tensor) -> Operands:
    if net.gain != 1:
        pieces = vectors.split([sum(shape.lengths) for shape in net.shapes], -1)
        vectors = torch.cat([shape.gain * piece for shape, piece in zip(net.shapes, pieces, strict=True)], -1)
    return Operands(vectors.contiguous())


def _masked(net: MaskedMLP, vectors: Tensor) -> Operands:
    first, last = net.decode(vectors)
    _, lags, units = net.split(vectors)
    weights = torch.cat([first.weight.flatten(-2), first.bias, last.weight.flatten(-2), last.bias], -1)
    extents = torch.stack([_reach(units > 0.5), _reach(lags.flip(-1) > 0.5)], -1)
    return Operands(_layered(net, weights).weights, extents)


def _reach(on: Tensor) -> Tensor:
    """How many of the first entries cover all that are on."""
    return (on * torch.arange(1, on.shape[-1] + 1, device=on.device, dtype=torch.float32)).amax(-1).long()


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
