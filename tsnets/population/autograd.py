"""The gradient kernel as operations of autograd, and the rules for when it stands in for torch.

The kernel gives first derivatives of plain tensors. For anything else, such as a gradient that is to be differentiated
again, an operation's backward pass repeats the work in torch.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from tsnets.networks import Network, own_code
from tsnets.population import costs, trials
from tsnets.population.backends import MEMORY, gradient_kernel
from tsnets.population.cells import Cell, has_cell
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan, is_built_in, plan


class Differentiators:
    """Chooses, for each call, between a network's gradient kernel and torch.

    Args:
        net: Any module.
        backend: `torch` never takes the kernel, and `fused` takes it wherever it applies, even if torch is faster.
        memory: About how many bytes the kernel may take.
    """

    def __init__(self, net: nn.Module, backend: str, memory: int = MEMORY) -> None:
        self._net, self._always, self._memory = net, backend == "fused", memory
        self._plan = plan(net) if backend != "torch" and is_built_in(net) else None
        self.cell = Cell(net, backend) if backend != "torch" and (has_cell(net) or is_built_in(net)) else None
        self._device: torch.device | None = None
        self._latest: Differentiator | None = None

    @property
    def are_possible(self) -> bool:
        return self.cell is not None

    def suiting(
        self, vectors: Tensor, x: Tensor, *others: Tensor | None, training: bool = False
    ) -> "Differentiator | None":
        """The differentiator for these tensors, or `None` for torch. With `training`, a cell's dropout would be on."""
        if self.cell is None or not can_reach(vectors, x, *others):
            return None
        if not self.cell.applies(vectors):
            own: Any = self._plan
            own = own if self._always or costs.kernel_is_faster(own, vectors, x) else None
        elif self._always or costs.cell_is_faster(self._net, vectors, x):
            own = self.cell.plan(vectors, x, training=training, trial=trials.of_gradients)
        else:
            own = None
        if own is None:
            return None
        if (latest := self._latest) is None or latest.plan != own or self._device != vectors.device:
            self._device = vectors.device
            self._latest = latest = Differentiator(self._net, gradient_kernel(own, vectors.device, self._memory))
        return latest


class Differentiator:
    """Runs a network through its gradient `kernel`, under autograd.

    Vectors are `[runs, population, parameters]`, data `[runs or 1, batch, time, columns]`, and a state is
    `[runs or 1, population or 1, batch, units]`.
    """

    name = "fused"

    def __init__(self, net: nn.Module, kernel: Any) -> None:
        self.net, self.kernel = net, kernel
        self.plan: Plan = kernel.plan

    def losses(self, vectors: Tensor, x: Tensor, target: Tensor, loss: Loss) -> Tensor:
        """A named loss, `[runs, population]`, whose gradient is for the vectors alone."""
        if vectors.requires_grad and torch.is_grad_enabled():
            return _Losses.apply(self, loss, vectors, x, target)
        return self.kernel.score(vectors, x, target, loss, gradient=False).losses

    def run(self, vectors: Tensor, x: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The outputs `[runs, population, batch, time, outputs]` and the last state, with gradients for all three."""
        return _Run.apply(self, vectors, x, state)

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        """The outputs alone, as a back end gives them."""
        return self.run(vectors, x)[0]

    def values_each(self, x: Tensor) -> int:
        """How many numbers `predict` and its backward pass hold for each individual, beside the tape."""
        return x.shape[1] * x.shape[2] * (self.plan.outputs + self.plan.inputs * x.requires_grad)

    def in_torch(self, vectors: Tensor, x: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """What `run` gives, without the kernel."""
        if isinstance(self.net, Network):
            return self.net.unroll(self.net.decode(vectors), x[:, None], state)
        return own_code.run(self.net, vectors, x[:, None], state)


def is_being_compiled() -> bool:
    """Whether `torch.compile` is reading the code that is running. An exported graph must do without tsnets."""
    return torch.compiler.is_dynamo_compiling() and not torch.compiler.is_exporting()


def is_transformed() -> bool:
    """Whether torch is compiling, tracing or transforming the code that is running, as `vmap` and `jvp` do."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing() or torch.is_autocast_enabled("cpu"):
        return True
    return torch._C._are_functorch_transforms_active() or torch.autograd.forward_ad._current_level >= 0


def can_reach(*tensors: Tensor | None) -> bool:
    """Whether a kernel may work on these tensors: plain ones, of one device and precision, in a plain call."""
    if is_transformed():
        return False
    given = [tensor for tensor in tensors if tensor is not None]
    if given[0].is_cuda and torch.is_autocast_enabled("cuda"):
        return False
    return given[0].dtype in (torch.float32, torch.float64) and all(
        type(tensor) in (Tensor, nn.Parameter)
        and tensor.device == given[0].device
        and tensor.dtype == given[0].dtype
        and torch._C._has_storage(tensor)
        and not tensor.is_neg()
        for tensor in given
    )


class _Losses(torch.autograd.Function):
    """The loss and its gradient come from one call, so the backward pass has only to scale the gradient."""

    @staticmethod
    def forward(ctx: Any, owner: Differentiator, loss: Loss, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        losses, gradient, _ = owner.kernel.score(vectors, x, target, loss)
        ctx.owner, ctx.loss = owner, loss
        ctx.save_for_backward(vectors, x, target, gradient)
        return losses

    @staticmethod
    def backward(ctx: Any, *adjoints: Tensor) -> tuple[Tensor | None, ...]:
        vectors, x, target, gradient = ctx.saved_tensors
        if torch.is_grad_enabled():
            (gradient,) = _through_torch(
                lambda own: [ctx.loss(ctx.owner.in_torch(own, x)[0], target)], [vectors], adjoints
            )
            return None, None, gradient, None, None
        return None, None, adjoints[0].unsqueeze(-1) * gradient, None, None


class _Run(torch.autograd.Function):
    """Nothing but the arguments is kept between the passes: the backward pass runs the network again."""

    @staticmethod
    def forward(ctx: Any, owner: Differentiator, vectors: Tensor, x: Tensor, state: Any) -> tuple[Tensor, Tensor]:
        ctx.owner = owner
        ctx.save_for_backward(vectors, x, state)
        return owner.kernel.run(vectors, x, state)

    @staticmethod
    def backward(ctx: Any, *adjoints: Tensor) -> tuple[Tensor | None, ...]:
        arguments, needed = ctx.saved_tensors, ctx.needs_input_grad[1:]
        if torch.is_grad_enabled() or not can_reach(*adjoints):
            return None, *_through_torch(ctx.owner.in_torch, arguments, adjoints)
        of_vectors, of_x, of_state = ctx.owner.kernel.pull_back(*arguments, adjoints, for_x=needed[1])
        each = of_vectors, of_x.sum(1) if needed[1] else None, of_state
        return None, *(
            own.sum_to_size(argument.shape) if wanted and own is not None else None
            for own, argument, wanted in zip(each, arguments, needed, strict=True)
        )


def _through_torch(
    function: Callable[..., Sequence[Tensor]], arguments: Sequence[Tensor | None], adjoints: Sequence[Tensor]
) -> list[Tensor | None]:
    """The adjoint of each argument of `function`, given those of its results, with a graph if autograd is recording."""
    recording = torch.is_grad_enabled()
    with torch.enable_grad():
        # Fresh views keep the derivatives partial when one argument was computed from another.
        views = [None if each is None else each.view_as(each) for each in arguments]
        wanted = [each for each in views if each is not None and each.requires_grad]
        pairs = [pair for pair in zip(function(*views), adjoints, strict=True) if pair[0].requires_grad]
        results, seeds = zip(*pairs, strict=True)
        found = iter(torch.autograd.grad(results, wanted, seeds, create_graph=recording, allow_unused=True))
    return [next(found) if each is not None and each.requires_grad else None for each in views]
