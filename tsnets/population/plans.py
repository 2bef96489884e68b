"""What the fused kernels, on the CPU and on the GPU, need to know of a network."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets.compiler.steps import Step
from tsnets.networks import BUILT_IN, CTRNN, DTPN, ClosedLoop, MaskedMLP
from tsnets.networks.layered import Layered, LayerShape
from tsnets.population.losses import Loss

KERNEL_ACTIVATIONS = ("identity", "tanh", "sigmoid", "relu")


class Plan(NamedTuple):
    """A built-in network or a user's cell, with any closed loop around it unwrapped."""

    family: str  # layered, masked, ctrnn, dtpn or cell
    net: Any
    inputs: int
    outputs: int
    recurrent: bool
    layers: tuple[LayerShape, ...]  # empty for the graph networks and for cells
    free_steps: int = 0  # how many of the last time steps run on the network's own outputs
    lags: int = 0  # how many of the last input columns those outputs move through
    step: Step | None = None  # as traced from torch: a cell's or, on a GPU, any network's
    drops_last_axis: bool = False  # whether a user's module gives its one output as [batch, time]

    def with_gains(self, vectors: Tensor) -> Tensor:
        """The vectors with each layer's gain multiplied into its weights, for the kernels that apply none."""
        if not self.layers or self.net.gain == 1:
            return vectors
        lengths = [sum(shape.lengths) for shape in self.layers]
        *pieces, switches = vectors.split([*lengths, vectors.shape[-1] - sum(lengths)], -1)
        return torch.cat(
            [*(shape.gain * piece for shape, piece in zip(self.layers, pieces, strict=True)), switches], -1
        )

    def extents(self, vectors: Tensor) -> Tensor:
        """How much of each individual is in use, `[..., 2]`, so that the rest can be skipped.

        That is a masked network's hidden units and inputs (counted from the last), a CTRNN's sub-steps and neurons,
        or 0 and a DTPN's neurons.
        """
        if self.family == "masked":
            _, lags, units = self.net.split(vectors)
            return torch.stack([_reach(units), _reach(lags, from_the_end=True)], -1)
        if self.family == "ctrnn":
            return torch.stack([self.net.substeps(vectors), self.net.size(vectors)], -1)
        return nn.functional.pad(self.net.alive(vectors).sum(-1, keepdim=True), (1, 0))

    def ranked_extents(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """The `extents`, and the individuals of the last axis from the largest to the smallest."""
        extents = self.extents(vectors)
        return extents, (extents[..., 0] * 65536 + extents[..., 1]).argsort(descending=True)

    def state_length(self, genes: int) -> int:
        """The entries in the state of one sequence, for vectors of this length."""
        if self.step is not None:
            return self.step.state_length
        if self.family == "dtpn":
            return self.net.capacity_of(genes)
        return sum(layer.units * layer.recurrent for layer in self.layers) if self.layers else self.net.capacity


def is_built_in(net: nn.Module) -> bool:
    """Whether a kernel knows this network's maths. A subclass may have changed it."""
    return type(net) in BUILT_IN.values() and (not isinstance(net, ClosedLoop) or is_built_in(net.net))


def open_loop(net: nn.Module) -> Any:
    """The network inside a `ClosedLoop`, or else `net` itself."""
    return net.net if isinstance(net, ClosedLoop) else net


def is_scored_in_kernel(loss: Loss, x: Tensor, target: Tensor) -> bool:
    """Whether a kernel can sum this loss itself: a named one, with a target for each step of x."""
    return loss.name is not None and x.shape[2] == target.shape[2]


def plan(net: Any) -> Plan:
    """Describe a built-in network."""
    if isinstance(net, ClosedLoop):
        return plan(net.net)._replace(recurrent=True, free_steps=net.steps, lags=net.lags)
    families: dict[type, str] = {MaskedMLP: "masked", CTRNN: "ctrnn", DTPN: "dtpn"}
    layers = tuple(net.shapes) if isinstance(net, Layered) else ()
    return Plan(families.get(type(net), "layered"), net, net.inputs, net.outputs, net.recurrent, layers)


def _reach(switches: Tensor, from_the_end: bool = False) -> Tensor:
    """How many of the first or the last switches cover all that are on."""
    places = torch.arange(1, switches.shape[-1] + 1, device=switches.device, dtype=switches.dtype)
    places = places.flip(0) if from_the_end else places
    return switches.clone(memory_format=torch.contiguous_format).gt_(0.5).mul_(places).amax(-1).long()
