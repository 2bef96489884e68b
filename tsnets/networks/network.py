"""What every built-in network has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.networks.exporting import through_time


class Network(nn.Module, ABC):
    """A sequence model written as a function of its flat parameter vector.

    A subclass gives its maths once, in `decode` and `unroll`, over any leading dimensions. `forward` applies
    that to the module's own parameters and `run` to a whole population.

    Args:
        inputs: Values in each time step of `x`.
        outputs: Values in each time step of the result.
    """

    _runner: "Callable[..., tuple[Tensor, Tensor]] | None" = None  # what `tsnets.fuse` puts in the place of `_in_torch`

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.inputs = whole("inputs", inputs)
        self.outputs = whole("outputs", outputs)

    @property
    def recurrent(self) -> bool:
        """Whether an output depends on earlier time steps."""
        return True

    @property
    def wraps_own_code(self) -> bool:
        """Whether its maths is the `forward` of a user's module, which may have hooks, dropout or any state."""
        return False

    @property
    @abstractmethod
    def units(self) -> int:
        """How many activations a time step holds."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The constructor arguments that fix this network's shape."""

    @abstractmethod
    def sample(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw `[count, parameters]` freshly initialised vectors with this network's structure, on the CPU.

        Args:
            count: How many vectors to draw.
            generator: The source of random numbers; by default torch's global one.
        """

    @abstractmethod
    def decode(self, vectors: Tensor) -> Any:
        """Turn `[..., parameters]` into the weights that `unroll` takes.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """

    @abstractmethod
    def unroll(self, weights: Any, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """Run decoded weights through the time steps of `x`, and return the outputs and the last state.

        Args:
            weights: What `decode` returned.
            x: The inputs, `[..., batch, time, inputs]`.
            state: What an earlier call returned, to continue from there; `None` starts afresh.
        """

    def forward(self, x: Tensor, state: Any = None) -> tuple[Tensor, Any]:
        """Return the outputs `[batch, time, outputs]`, and the state to continue from.

        Args:
            x: The inputs, `[batch, time, inputs]`.
            state: What an earlier call returned, to continue from there; `None` starts afresh.
        """
        if self._runner is not None:
            return self._runner(self, x, state)
        return self._in_torch(x, state)

    def run(self, vectors: Tensor, x: Tensor, state: Any = None) -> tuple[Tensor, Any]:
        """Like `forward`, for `[..., parameters]`; the leading dimensions of `vectors` and `x` broadcast.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
            x: The inputs, `[..., batch, time, inputs]`.
            state: What an earlier call returned, to continue from there; `None` starts afresh.
        """
        self.check_input(x)
        y, last = self._advance(self.decode(vectors), x, None if state is None else self._flat(state))
        return y, self._shaped(last)

    def check_input(self, x: Tensor) -> None:
        """Refuse data that this network cannot run on.

        Args:
            x: The inputs, `[..., batch, time, inputs]`.
        """
        if x.dim() < 3 or x.shape[-1] != self.inputs or x.shape[-2] == 0:
            raise ValueError(f"x must be [batch, time, {self.inputs}] with at least one step, not {list(x.shape)}")

    def vector(self) -> Tensor:
        """All parameters as one differentiable vector, in the order of `parameters()`."""
        return torch.cat([parameter.reshape(-1) for parameter in self.parameters()])

    def structure(self) -> Tensor:
        """Mark the entries of the vector that choose the wiring; they have no gradient."""
        return torch.zeros_like(self.vector(), dtype=torch.bool)

    def size(self, vectors: Tensor) -> Tensor:
        """How many weights each network has in use, `[...]`: those that are not zero.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """
        return ((vectors != 0) & ~self.structure().to(vectors.device)).sum(-1)

    def takes(self, length: int) -> bool:
        """Whether a vector of `length` entries is a whole network of this kind.

        Args:
            length: The number of entries in the vector.
        """
        return length == sum(parameter.numel() for parameter in self.parameters())

    def make_room(self, length: int) -> None:
        """Prepare to hold a vector of `length` entries. Only a network whose capacity grows has work to do.

        Args:
            length: The number of entries in the vector.
        """

    def config(self) -> dict[str, Any]:
        """Describe this network in primitives, for `tsnets.networks.build`."""
        return {"kind": type(self).__name__, **self.settings()}

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.settings().items() if name != "net")

    def load_vector(self, vector: Tensor) -> None:
        """Set all parameters from one vector; the inverse of `vector`.

        Args:
            vector: `[parameters]`, in the order of `parameters()`.
        """
        self.make_room(len(vector))
        copy_into(list(self.parameters()), vector)

    def _in_torch(self, x: Tensor, state: Any) -> tuple[Tensor, Any]:
        return self.run(self.vector(), x, state)

    def _advance(self, weights: Any, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """`unroll`, in a form whose exported graph does not grow with the series."""
        return through_time(self.unroll, weights, x, state) if self.recurrent else self.unroll(weights, x, state)

    def _flat(self, state: Any) -> Tensor:
        """A state as `unroll` and the kernels hold it: `[..., batch, numbers]`."""
        return state

    def _shaped(self, state: Tensor) -> Any:
        """Undo `_flat`."""
        return state

    def _initialise(self, seed: int | None) -> None:
        generator = None if seed is None else torch.Generator().manual_seed(whole("seed", seed, 0))
        self.load_vector(self.sample(1, generator)[0])


def check_sequences(x: Tensor) -> None:
    """Refuse data that are not sequences, whatever their columns."""
    if x.dim() < 3 or 0 in x.shape[-2:]:
        raise ValueError(f"x must be [batch, time, inputs] with at least one step, not {list(x.shape)}")


def copy_into(parameters: Sequence[Tensor], vector: Tensor) -> None:
    """Cut `vector` into pieces of the parameters' sizes, and copy each into its parameter."""
    pieces = vector.detach().split([parameter.numel() for parameter in parameters])
    for parameter, piece in zip(parameters, pieces, strict=True):
        parameter.detach().copy_(piece.view(parameter.shape))


def uniform(shape: tuple[int, ...], bound: float, generator: torch.Generator | None) -> Tensor:
    """Draw from [-bound, bound] on the CPU, so that a seed means the same on every device."""
    return torch.empty(shape, device="cpu").uniform_(-bound, bound, generator=generator)


def affine(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """Apply `[..., units, inputs]` weights to every step of `[..., batch, time, inputs]`."""
    return (x.flatten(-3, -2) @ weight.mT + bias.unsqueeze(-2)).unflatten(-2, x.shape[-3:-1])


def first_state(state: Tensor | None, drive: Tensor) -> Tensor:
    """The `[..., batch, units]` activations before the first step of `[..., batch, time, units]`."""
    if state is None:
        return torch.zeros_like(drive[..., 0, :])
    check_state(state, drive.shape[-3], drive.shape[-1])
    return state.expand_as(drive[..., 0, :])


def check_state(state: Tensor, batch: int, units: int) -> None:
    """Refuse a state that came from another network or batch."""
    if state.shape[-2:] != (batch, units):
        raise ValueError(f"state must be [{batch}, {units}], as the last call returned it, not {list(state.shape)}")


def most(counts: Tensor, limit: int) -> int:
    """How far a loop must go to cover `counts`. Looking would stall a GPU or a compiler, so those get `limit`."""
    if counts.device.type != "cpu" or torch.compiler.is_compiling() or type(counts) is not Tensor:
        return limit
    return limit if torch._C._functorch.is_functorch_wrapped_tensor(counts) else int(counts.max())
