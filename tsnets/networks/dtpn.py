"""The discrete-time prediction network.

Forsberg and Wahde, "Macroeconomic time series prediction using prediction networks and evolutionary algorithms".
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.networks.activations import SQUASHING, squash
from tsnets.networks.network import Network, affine, first_state, most, uniform
from tsnets.networks.sizes import weights_in_use

HEADER = 5  # the entries of a neuron's gene that come before its weights


class DTPNGenes(NamedTuple):
    """Views into chromosomes, which hold one gene for each neuron (Fig. 1)."""

    alive: Tensor  # [..., capacity]: on above 0.5
    order: Tensor  # [..., capacity]: the evaluation order tag, once rounded
    function: Tensor  # [..., capacity]: an index into SQUASHING, once rounded
    constant: Tensor  # [..., capacity]: c is its absolute value
    bias: Tensor  # [..., capacity]
    input_weight: Tensor  # [..., capacity, inputs]
    weight: Tensor  # [..., to, from]


class DTPNWeights(NamedTuple):
    """Decoded networks. A neuron that is off has level -1 and no connections."""

    input_weight: Tensor  # [..., capacity, inputs]
    weight: Tensor  # [..., to, from]
    bias: Tensor  # [..., capacity]
    constant: Tensor  # [..., capacity]
    function: Tensor  # [..., capacity]
    level: Tensor  # [..., capacity]: 0 for the neurons that update first, then 1, 2, ... with none left out


class DTPN(Network):
    """Freely wired neurons, each with its own squashing function, updated in the order of their tags (Eqs. 8, 9).

    The one parameter, `genes`, is `[capacity, gene]`, and any real values are valid. Neurons with equal tags update
    together. The first `outputs` neurons update last and are the output, which therefore lies in [-1, 1]. They, and
    at least two neurons in all, are always on. The state is `[batch, capacity]`.

    The capacity is no limit: a longer vector or `state_dict` is a network with more room, and loading one resizes
    the module.

    Args:
        inputs: Values in each time step of `x`.
        neurons: Neurons at the start, outputs included.
        outputs: Values in each time step of the result.
        capacity: Neurons that there is room for at the start; by default `neurons`.
        seed: Fixes the initial genes. With `None` they come from torch's global generator.
    """

    def __init__(
        self,
        inputs: int,
        neurons: int | None = None,
        outputs: int = 1,
        *,
        capacity: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(inputs, outputs)
        self.fewest = max(2, self.outputs)
        neurons = self.outputs + 3 if neurons is None else whole("neurons", neurons, self.fewest)
        capacity = neurons if capacity is None else whole("capacity", capacity, neurons)
        self.genes = nn.Parameter(torch.zeros(capacity, HEADER + self.inputs + capacity))
        genes = self.split(self.genes.detach().view(-1))
        genes.alive[:neurons] = 1
        genes.function.fill_(SQUASHING.index("tanh"))
        self._initialise(seed)

    @property
    def capacity(self) -> int:
        """How many neurons the module's own genes have room for."""
        return len(self.genes)

    @property
    def neurons(self) -> int:
        """How many neurons the module's own genes switch on."""
        return int(self.alive(self.vector().detach()).sum())

    @property
    def units(self) -> int:
        return self.capacity

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("inputs", "neurons", "outputs", "capacity")}

    def capacity_of(self, length: int) -> int:
        """The capacity of a vector with `length` entries.

        Args:
            length: The number of entries in the vector.
        """
        fixed = HEADER + self.inputs
        capacity = (math.isqrt(fixed * fixed + 4 * length) - fixed) // 2
        if capacity < self.fewest or capacity * (fixed + capacity) != length:
            raise ValueError(f"no DTPN with {self.inputs} inputs has {length} parameters")
        return capacity

    def rows(self, vectors: Tensor) -> Tensor:
        """View `[..., parameters]` as `[..., capacity, gene]`.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """
        own = vectors.shape[-1] == self.genes.numel()
        return vectors.unflatten(-1, (self.capacity if own else self.capacity_of(vectors.shape[-1]), -1))

    def split(self, vectors: Tensor) -> DTPNGenes:
        """Name the parts of `[..., parameters]`. They are views: writing to them changes `vectors`.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """
        rows = self.rows(vectors)
        alive, order, function, constant, bias = (rows[..., entry] for entry in range(HEADER))
        start = HEADER + self.inputs
        return DTPNGenes(alive, order, function, constant, bias, rows[..., HEADER:start], rows[..., start:])

    def alive(self, vectors: Tensor) -> Tensor:
        """Which neurons are on, as `[..., capacity]`.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """
        switches = self.rows(vectors)[..., 0]
        return (switches > 0.5) | (torch.arange(switches.shape[-1], device=vectors.device) < self.fewest)

    def size(self, vectors: Tensor) -> Tensor:
        """Count the weights and biases in use, `[...]`: those that are not zero and can affect an output.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """
        weights = self.decode(vectors)
        unscaled = (weights.function == SQUASHING.index("sign")) | (weights.function == SQUASHING.index("dead-zone"))
        listens = unscaled | (weights.constant != 0)
        is_output = torch.arange(listens.shape[-1], device=vectors.device) < self.outputs
        return weights_in_use(weights.input_weight, weights.weight, weights.bias, is_output, listens)[0]

    def widen(self, vectors: Tensor, capacity: int) -> Tensor:
        """The same networks with room for `capacity` neurons.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
            capacity: The new capacity, at least the present one.
        """
        rows = self.rows(vectors)
        extra = whole("capacity", capacity, rows.shape[-2]) - rows.shape[-2]
        return nn.functional.pad(rows, (0, extra, 0, extra)).flatten(-2)

    def takes(self, length: int) -> bool:
        return self.capacity_of(length) >= self.fewest

    def make_room(self, length: int) -> None:
        capacity = self.capacity_of(length)
        if capacity != self.capacity:
            self.genes = nn.Parameter(self.genes.new_zeros(capacity, length // capacity), self.genes.requires_grad)

    def structure(self) -> Tensor:
        mask = torch.zeros_like(self.vector(), dtype=torch.bool)
        genes = self.split(mask)
        for part in (genes.alive, genes.order, genes.function):
            part.fill_(True)
        return mask

    def sample(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        vectors = self.vector().detach().cpu().repeat(count, 1)
        genes = self.split(vectors)
        genes.constant.fill_(1)
        for part in (genes.bias, genes.input_weight, genes.weight):
            part.copy_(uniform(part.shape, (self.inputs + self.neurons) ** -0.5, generator))
        return vectors

    def decode(self, vectors: Tensor) -> DTPNWeights:
        genes, alive = self.split(vectors), self.alive(vectors)
        is_output = torch.arange(alive.shape[-1], device=vectors.device) < self.outputs
        tag = torch.where(is_output, torch.inf, genes.order.detach().round().nan_to_num())
        ranked, neuron = torch.where(alive, tag, torch.inf).sort(-1)
        level = nn.functional.pad((ranked[..., 1:] > ranked[..., :-1]).cumsum(-1), (1, 0))
        return DTPNWeights(
            torch.where(alive.unsqueeze(-1), genes.input_weight, 0),
            torch.where(alive.unsqueeze(-1) & alive.unsqueeze(-2), genes.weight, 0),
            torch.where(alive, genes.bias, 0),
            torch.where(alive, genes.constant.abs(), 0),
            genes.function.round().nan_to_num().clamp(0, len(SQUASHING) - 1).long(),
            torch.where(alive, level.scatter(-1, neuron, level), -1),
        )

    def unroll(self, weights: DTPNWeights, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        history = []
        for after in self._steps(weights, x, state):
            history.append(after[..., : self.outputs])
        return torch.stack(history, -2), after

    def _features(self, vectors: Tensor, x: Tensor) -> Tensor:
        """What the outputs, which update last, read at each step: the others, `[..., batch, time, units]`."""
        return torch.stack([state[..., self.outputs :] for state in self._steps(self.decode(vectors), x, None)], -2)

    def _steps(self, weights: DTPNWeights, x: Tensor, state: Tensor | None) -> Iterator[Tensor]:
        """Yield the state after each time step."""
        drive = affine(x, weights.input_weight, weights.bias)
        function, constant = weights.function.unsqueeze(-2), weights.constant.unsqueeze(-2)
        levels = most(weights.level + 1, weights.level.shape[-1] - self.outputs + 1)
        turns = [(weights.level == level).unsqueeze(-2) for level in range(levels)]
        feedback = weights.weight.mT
        state = first_state(state, drive)
        for step in drive.unbind(-2):
            for turn in turns:
                state = torch.where(turn, squash(step + state @ feedback, function, constant), state)
            yield state

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        saved = state_dict.get(prefix + "genes")
        if saved is not None and saved.dim() == 2 and saved.shape[1] == HEADER + self.inputs + len(saved):
            self.make_room(saved.numel())
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
