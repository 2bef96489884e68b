"""A network made from one time step that a user has written."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.networks import own_code
from tsnets.networks.exporting import through_time
from tsnets.networks.network import Network, check_sequences, check_state


class FirstState(nn.Module):
    """Holds the parts of the first state: as parameters those that are learnt, and as buffers the rest."""

    def __init__(self, state: Any) -> None:
        super().__init__()
        self.form = None if isinstance(state, Tensor) else type(state)
        parts = _parts(state)
        self.shapes = [tuple(part.shape) for part in parts]
        for number, part in enumerate(parts):
            if isinstance(part, nn.Parameter):
                self.register_parameter(str(number), part)
            else:
                self.register_buffer(str(number), part.detach().clone())

    def parts(self) -> list[Tensor]:
        return [getattr(self, str(number)) for number in range(len(self.shapes))]

    def formed(self, parts: list[Tensor]) -> Any:
        """The parts as the cell takes them: a tensor, or a tuple of its own kind."""
        form: Any = self.form
        return parts[0] if form is None else form(*parts) if hasattr(form, "_fields") else form(parts)

    def forward(self, x: Tensor) -> Any:
        """A copy for each of the sequences in `x`, at its precision."""
        parts = [part.to(x.dtype) if part.is_floating_point() else part for part in self.parts()]
        return self.formed([part.expand(x.shape[0], *part.shape).clone() for part in parts])


class Recurrence(Network):
    """Runs a cell through time. Populations of it, and their gradients, run in a kernel that is compiled from the cell.

    Its parameters are the cell's, in the cell's order, and then any of the first state's. The state that it takes and
    returns is the cell's own.

    Args:
        cell: A module whose `forward(x, state)` makes one step. It maps `x` of `[batch, inputs]` to `y` of
            `[batch, outputs]`, and returns `y` and the next state.
        state: The state before the first step, with no batch axis: a tensor, or a tuple of them. An `nn.Parameter` is
            learnt.
        inputs: The columns that a `Forecaster` gives it. By default this is found by trying the cell.
    """

    def __init__(self, cell: nn.Module, state: Tensor | tuple[Tensor, ...], *, inputs: int | None = None) -> None:
        if not isinstance(cell, nn.Module):
            raise ValueError(f"cell must be a torch.nn.Module, not a {type(cell).__name__}")
        first_state = FirstState(state)
        given = None if inputs is None else whole("inputs", inputs)
        try:
            inputs, result = own_code.tried(
                nn.ModuleList([cell, first_state]), lambda twins, x: twins[0](x, twins[1](x)), given
            )
        except ValueError as error:
            raise ValueError(
                f"the {type(cell).__name__} must take x [batch, inputs] and a state, but {error}"
            ) from error
        super().__init__(inputs, 1)
        self.cell, self.first_state = cell, first_state
        self.outputs = self._checked(result, batch=2)[0].shape[1]

    @property
    def wraps_own_code(self) -> bool:
        return True

    @property
    def units(self) -> int:
        return self._state_length + self.outputs

    def settings(self) -> dict[str, Any]:
        return {"inputs": self.inputs, "outputs": self.outputs}

    def check_input(self, x: Tensor) -> None:
        check_sequences(x)  # Which numbers of columns will do is up to the cell.

    def sample(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        return own_code.sample(self, count, generator)

    def decode(self, vectors: Tensor) -> Tensor:
        return vectors

    def unroll(self, weights: Tensor, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        return own_code.run(self, weights, x, state)

    @property
    def _state_length(self) -> int:
        return sum(torch.Size(shape).numel() for shape in self.first_state.shapes)

    def _in_torch(self, x: Tensor, state: Any) -> tuple[Tensor, Any]:
        self.check_input(x)
        if x.dim() > 3:
            return self.run(self.vector(), x, state)
        if state is None:
            state = self.first_state(x)
        else:
            check_state(self._flat(state), x.shape[0], self._state_length)
        if not torch.compiler.is_exporting():
            return self._steps(self.cell, x, state)

        def with_tensors(tensors: dict[str, Tensor], *arguments: Any) -> tuple[Tensor, Any]:
            return self._steps(lambda *step: torch.func.functional_call(self.cell, tensors, step), *arguments)

        return through_time(
            with_tensors, dict(chain(self.cell.named_parameters(), self.cell.named_buffers())), x, state
        )

    def _steps(self, cell: Callable[..., Any], x: Tensor, state: Any) -> tuple[Tensor, Any]:
        history = []
        for row in x.unbind(1):
            y, state = self._checked(cell(row, state), x.shape[0])
            history.append(y)
        return torch.stack(history, 1), state

    def _checked(self, result: Any, batch: int) -> tuple[Tensor, Any]:
        """What the cell returned, if it is an output and a state like the first. A lone output gets its axis."""
        name = type(self.cell).__name__
        if not (isinstance(result, tuple | list) and len(result) == 2 and isinstance(result[0], Tensor)):
            raise ValueError(f"the {name} must return a pair: y and the next state")
        y, state = result
        if y.dim() not in (1, 2) or y.shape[0] != batch:
            raise ValueError(
                f"the {name} must return y as [batch, outputs], not {list(y.shape)} for a batch of {batch}"
            )
        found, expected = (
            [list(part.shape) for part in _parts(state)],
            [[batch, *each] for each in self.first_state.shapes],
        )
        if found != expected:
            raise ValueError(f"the {name} was given a state of the shapes {expected}, but returned one of {found}")
        return y if y.dim() == 2 else y[:, None], state

    def _flat(self, state: Any) -> Tensor:
        parts, shapes = _parts(state), self.first_state.shapes
        if [
            tuple(part.shape[part.dim() - len(shape) :]) for part, shape in zip(parts, shapes, strict=False)
        ] != shapes or len(parts) != len(shapes):
            found = [list(part.shape) for part in parts]
            raise ValueError(f"state must be as the last call returned it, not of the shapes {found}")
        return torch.cat(
            [part.unsqueeze(-1).flatten(-1 - len(shape)) for part, shape in zip(parts, shapes, strict=True)], -1
        )

    def _shaped(self, state: Tensor) -> Any:
        firsts = self.first_state.parts()
        pieces = state.split([first.numel() for first in firsts], -1)
        parts = [piece.reshape(state.shape[:-1] + first.shape) for piece, first in zip(pieces, firsts, strict=True)]
        return self.first_state.formed(
            [
                part if first.is_floating_point() else part.to(first.dtype)
                for part, first in zip(parts, firsts, strict=True)
            ]
        )


def _parts(state: Any) -> list[Tensor]:
    parts = list(state) if isinstance(state, tuple | list) else [state]
    if not parts or not all(isinstance(part, Tensor) for part in parts):
        raise ValueError(f"a state must be a tensor or a tuple of tensors, not {state!r}")
    return parts
