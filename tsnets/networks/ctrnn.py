"""The continuous-time recurrent network and its chromosome.

Hulthén, "Improving Time Series Prediction using Recurrent Neural Networks and Evolutionary Algorithms".
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets._checks import positive, whole
from tsnets.networks.mlp import MLP
from tsnets.networks.network import Network, affine, first_state, most, uniform
from tsnets.networks.sizes import weights_in_use

SHORTEST_TIME = 0.001  # the floor of Eq. 2.19


class CTRNNGenes(NamedTuple):
    """Views into chromosomes. The units are the inputs followed by the neurons; inputs ignore their constants."""

    size: Tensor  # [...]
    time_step: Tensor  # [...]
    time_constant: Tensor  # [..., units]
    gain: Tensor  # [..., units]
    bias: Tensor  # [..., units]
    flag: Tensor  # [..., units, connections], for the connections that leave each unit
    target: Tensor  # [..., units, connections]
    weight: Tensor  # [..., units, connections]


class CTRNNWeights(NamedTuple):
    """Decoded networks. Neurons from `size` on have a rate of 0 and no connections."""

    input_weight: Tensor  # [..., capacity, inputs]
    weight: Tensor  # [..., to, from]
    bias: Tensor  # [..., capacity]
    gain: Tensor  # [..., capacity]
    rate: Tensor  # [..., capacity]: Δt / τ, at most 1
    size: Tensor  # [...]
    substeps: Tensor  # [...]


class CTRNN(Network):
    """Neurons with time constants and free wiring, integrated by Euler's method between samples (Eq. 2.7).

    The one parameter, `genes`, is the chromosome of Eqs. 2.17 to 2.22, and any real vector is a valid one. The first
    `outputs` neurons are the output, which therefore lies in (-1, 1). The state is `[batch, capacity]`.

    Args:
        inputs: Values in each time step of `x`.
        neurons: Neurons at the start, outputs included.
        outputs: Values in each time step of the result.
        capacity: The most neurons (M_n); by default 12, or `neurons` if that is more.
        connections: The most connections leaving a unit (M_c); by default 6, or `neurons` if that is more.
        max_substeps: The most Euler steps between two samples.
        weight_scale: The weight that a gene of 1 stands for.
        bias_scale: The bias that a gene of 1 stands for.
        gain_scale: The β that a gene of 0 stands for (C_s).
        seed: Fixes the initial genes. With `None` they come from torch's global generator.
    """

    def __init__(
        self,
        inputs: int,
        neurons: int | None = None,
        outputs: int = 1,
        *,
        capacity: int | None = None,
        connections: int | None = None,
        max_substeps: int = 8,
        weight_scale: float = 2.0,
        bias_scale: float = 1.0,
        gain_scale: float = 2.0,
        seed: int | None = None,
    ) -> None:
        super().__init__(inputs, outputs)
        neurons = self.outputs + 3 if neurons is None else whole("neurons", neurons, self.outputs)
        self.capacity = max(12, neurons) if capacity is None else whole("capacity", capacity, neurons)
        self.connections = max(6, neurons) if connections is None else whole("connections", connections)
        self.max_substeps = whole("max_substeps", max_substeps)
        self.weight_scale = positive("weight_scale", weight_scale)
        self.bias_scale = positive("bias_scale", bias_scale)
        self.gain_scale = positive("gain_scale", gain_scale)
        self.genes = nn.Parameter(torch.zeros(2 + (self.inputs + self.capacity) * (3 + 3 * self.connections)))
        genes = self.split(self.genes.detach())
        genes.size.fill_(self.size_gene(neurons))
        genes.time_step.fill_(1 / min(2, self.max_substeps))
        genes.flag.fill_(0.5)
        genes.flag[:, self.capacity :] = -0.5
        genes.target.copy_(self.target_gene(torch.arange(self.connections) % self.capacity))
        self._initialise(seed)

    @classmethod
    def from_mlp(cls, mlp: MLP, *, capacity: int | None = None, connections: int = 1, max_substeps: int = 8) -> "CTRNN":
        """The CTRNN with the same outputs as a feedforward net of tanh units (Section 3.5).

        Each layer takes one sub-step, with τ = Δt. Scales and limits are widened to hold the net, which is never
        clipped; the capacity leaves room for four more neurons unless it is given.

        Args:
            mlp: The net to convert; its output layer must be of tanh units too.
            capacity: The most neurons.
            connections: The least room for connections leaving a unit; more is made if the net needs it.
            max_substeps: The most Euler steps between two samples, raised to the number of layers if need be.
        """
        if not isinstance(mlp, MLP) or any(shape.activation != "tanh" for shape in mlp.shapes):
            raise ValueError('only an MLP of tanh units has an exact CTRNN: build it with output_activation="tanh"')
        vector = mlp.vector().detach()
        layers = mlp.decode(vector)
        sizes = [shape.units for shape in mlp.shapes]
        net = cls(
            mlp.inputs,
            sum(sizes),
            mlp.outputs,
            capacity=sum(sizes) + 4 if capacity is None else capacity,
            connections=max(connections, max(sizes) + 2),
            max_substeps=max(max_substeps, len(layers)),
            weight_scale=max(2.0, *(float(layer.weight.abs().max()) for layer in layers)),
            bias_scale=max(1.0, *(float(layer.bias.abs().max()) for layer in layers)),
            gain_scale=max(2.0, mlp.gain / 2),
            seed=0,
        ).to(vector)
        genes = net.split(net.genes.detach())
        genes.time_step.fill_(1 / len(layers))
        genes.time_constant.fill_(1 / len(layers))
        genes.gain.fill_(mlp.gain / net.gain_scale - 1)
        genes.flag.fill_(-0.5)
        sources = slice(0, mlp.inputs)
        for index, (layer, units) in enumerate(zip(layers, sizes, strict=True)):
            first = sum(sizes[index + 1 :])  # later layers get lower numbers, so that the outputs come first
            genes.flag[sources, :units] = 0.5
            genes.target[sources, :units] = net.target_gene(torch.arange(first, first + units)).to(vector)
            genes.weight[sources, :units] = layer.weight.T / net.weight_scale
            sources = slice(mlp.inputs + first, mlp.inputs + first + units)
            genes.bias[sources] = layer.bias / net.bias_scale
        return net

    @property
    def neurons(self) -> int:
        """How many neurons the module's own genes switch on."""
        return int(self.size(self.genes.detach()))

    @property
    def units(self) -> int:
        return self.capacity

    def settings(self) -> dict[str, Any]:
        names = ("inputs", "outputs", "capacity", "connections", "max_substeps")
        scales = ("weight_scale", "bias_scale", "gain_scale")
        return {name: getattr(self, name) for name in (*names, *scales)} | {"neurons": self.neurons}

    def split(self, vectors: Tensor) -> CTRNNGenes:
        """Name the parts of `[..., parameters]`. They are views: writing to them changes `vectors`.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """
        units = vectors[..., 2:].unflatten(-1, (self.inputs + self.capacity, 3 + 3 * self.connections))
        links = (units[..., start::3] for start in (3, 4, 5))
        return CTRNNGenes(vectors[..., 0], vectors[..., 1], units[..., 0], units[..., 1], units[..., 2], *links)

    def size(self, vectors: Tensor, *, weights: bool = False) -> Tensor:
        """The number of neurons in each chromosome (Eq. 2.17).

        Args:
            vectors: `[..., parameters]`, one vector for each network.
            weights: Count the weights and biases in use instead, as `size` does for the other networks.
        """
        if weights:
            own, neuron = self.decode(vectors), torch.arange(self.capacity, device=vectors.device)
            listens = (own.gain != 0) & (neuron < own.size.unsqueeze(-1))
            return weights_in_use(own.input_weight, own.weight, own.bias, neuron < self.outputs, listens)[0]
        return (vectors[..., 0].abs() * self.capacity).ceil().nan_to_num().clamp(self.outputs, self.capacity).long()

    def substeps(self, vectors: Tensor) -> Tensor:
        """The number of Euler steps between samples in each chromosome (Eqs. 2.6 and 2.18).

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """
        return vectors[..., 1].abs().reciprocal().round().nan_to_num().clamp(1, self.max_substeps).long()

    def targets(self, genes: Tensor) -> Tensor:
        """The neuron that each target gene points to (Eq. 2.22).

        Args:
            genes: Target genes, such as `split(vectors).target`.
        """
        return (genes.abs() * self.capacity).nan_to_num().clamp(max=self.capacity - 1).long()

    def size_gene(self, neurons: Any) -> Any:
        """A gene that stands for this many neurons.

        Args:
            neurons: A number of neurons, or a tensor of them.
        """
        return (neurons - 0.5) / self.capacity

    def target_gene(self, neuron: Tensor) -> Tensor:
        """A gene that points to this neuron.

        Args:
            neuron: The numbers of neurons, counted from 0.
        """
        return (neuron + 0.5) / self.capacity

    def structure(self) -> Tensor:
        mask = torch.zeros_like(self.genes, dtype=torch.bool)
        genes = self.split(mask)
        for part in (genes.size, genes.time_step, genes.flag, genes.target):
            part.fill_(True)
        return mask

    def sample(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        vectors = self.genes.detach().cpu().repeat(count, 1)
        genes = self.split(vectors)
        bound = (self.inputs + self.neurons) ** -0.5
        genes.time_constant.copy_(0.75 + uniform(genes.bias.shape, 0.2, generator))
        genes.gain.fill_(1 / self.gain_scale - 1)
        genes.bias.copy_(uniform(genes.bias.shape, min(1, bound / self.bias_scale), generator))
        genes.weight.copy_(uniform(genes.weight.shape, min(1, bound / self.weight_scale), generator))
        return vectors

    def decode(self, vectors: Tensor) -> CTRNNWeights:
        genes = self.split(vectors)
        size, substeps = self.size(vectors), self.substeps(vectors)
        exists = torch.arange(-self.inputs, self.capacity, device=vectors.device) < size.unsqueeze(-1)
        on = (genes.flag > 0) & exists.unsqueeze(-1)
        leaving = vectors.new_zeros(*on.shape[:-1], self.capacity)
        leaving = leaving.scatter_add(-1, self.targets(genes.target), torch.where(on, genes.weight, 0))
        neuron = (..., slice(self.inputs, None))
        weight = leaving.mT * (self.weight_scale * exists[neuron].to(vectors.dtype)).unsqueeze(-1)
        time_constant = genes.time_constant[neuron].abs().clamp(min=SHORTEST_TIME)  # Eq. 2.19
        rate = (time_constant * substeps.unsqueeze(-1)).reciprocal().clamp(max=1)  # Euler diverges past 2
        return CTRNNWeights(
            weight[..., : self.inputs],
            weight[neuron],
            self.bias_scale * genes.bias[neuron],  # Eq. 2.21
            self.gain_scale * (genes.gain[neuron] + 1),  # Eq. 2.20
            rate * exists[neuron],
            size,
            substeps,
        )

    def unroll(self, weights: CTRNNWeights, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        history = []
        for _, after in self._steps(weights, x, state):
            history.append(after[..., : self.outputs])
        return torch.stack(history, -2), after

    def _features(self, vectors: Tensor, x: Tensor) -> Tensor:
        """What the outputs read at each step, `[..., batch, time, units]`: the others, before the last sub-step."""
        return torch.stack([read[..., self.outputs :] for read, _ in self._steps(self.decode(vectors), x, None)], -2)

    def _steps(self, weights: CTRNNWeights, x: Tensor, state: Tensor | None) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the state before and after the last sub-step of each time step."""
        gain = weights.gain.unsqueeze(-1)
        drive = affine(x, gain * weights.input_weight, weights.gain * weights.bias)
        feedback = (gain * weights.weight).mT
        rates = [
            (weights.rate * (weights.substeps > substep).unsqueeze(-1)).unsqueeze(-2)
            for substep in range(most(weights.substeps, self.max_substeps))
        ]
        state = first_state(state, drive)
        for step in drive.unbind(-2):
            for rate in rates:
                before, state = state, torch.lerp(state, torch.tanh(step + state @ feedback), rate)  # Eq. 2.7
            yield before, state
