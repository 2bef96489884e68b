"""Under `torch.compile`, a fused network's call and an evaluator's are each one operator.

Tracing their time loops would take minutes, and would lose the kernel. An operator takes only tensors and numbers,
so it is given the identity of the network or the evaluator, and finds out the rest when it runs. Importing this module
imports torch's compiler.
"""

from typing import Any
from weakref import WeakValueDictionary

import torch
from torch import Tensor

from tsnets.networks import Network
from tsnets.population import costs
from tsnets.population.autograd import Differentiators
from tsnets.population.backends import obstacle_of_device
from tsnets.population.cells import Cell
from tsnets.population.plans import plan

_owners: WeakValueDictionary[int, Any] = WeakValueDictionary()


def run(net: Network, x: Tensor, state: Any) -> tuple[Tensor, Any]:
    """`net(x, state)`."""
    vector, flat = net.vector(), None if state is None else net._flat(state)
    is_plain = x.dim() == 3 and x.dtype == vector.dtype and (flat is None or flat.dim() == 2)
    sizes = _sizes(net, id(net), int(x.shape[-1]), x.dtype, x.device) if is_plain and net.recurrent else None
    if sizes is None:
        return net._in_torch(x, state)
    net.check_input(x)
    y, last = _run(id(net), *sizes, vector, x, flat)
    return y, net._shaped(last)


def losses(evaluate: Any, vectors: Tensor, x: Tensor, target: Tensor, differentiable: bool) -> Tensor:
    """`evaluate(vectors, x, target)`, or its `differentiable`."""
    if differentiable and (x.requires_grad or target.requires_grad):
        return outside_the_graph(evaluate.differentiable, vectors, x, target)
    with_gradient = differentiable and vectors.requires_grad and torch.is_grad_enabled()
    given = vectors if with_gradient else vectors.detach(), x.detach(), target.detach()
    return _losses(_known(evaluate, id(evaluate)), *given, with_gradient)[0]


@torch.compiler.disable
def outside_the_graph(function: Any, *arguments: Any) -> Any:
    return function(*arguments)


@torch.compiler.assume_constant_result
def _known(owner: Any, identity: int) -> int:
    """Taking the identity of an object makes torch compile again for any other."""
    _owners[identity] = owner
    return identity


@torch.compiler.assume_constant_result
def _sizes(net: Any, identity: int, columns: int, dtype: torch.dtype, device: torch.device) -> tuple[int, int] | None:
    """The numbers in a step's output and in the state, or `None` if the network has no kernel."""
    genes = sum(each.numel() for each in net.parameters())
    like = torch.empty(0, genes, dtype=dtype, device=device)
    if genes > costs.MOST_WEIGHTS_IN_A_CELL or obstacle_of_device(device, dtype):
        return None
    cell = Cell(net, "auto")
    own = cell.plan(like, like.new_empty(0, 0, 0, columns), training=True) if cell.applies(like) else plan(net)
    _known(net, identity)
    return None if own is None else (own.outputs, own.state_length(genes))


def _kernel(identity: int, vector: Tensor, x: Tensor) -> Any:
    differentiator = Differentiators(_owners[identity], "fused").suiting(vector[None, None], x[None], training=True)
    if differentiator is None:
        raise RuntimeError("the network has changed since torch compiled it, and has no kernel now: compile it again")
    return differentiator.kernel


def _as_one_individual(values: Tensor | None) -> Any:
    return None if values is None else values[None, None]


@torch.library.custom_op("tsnets::run", mutates_args=())
def _run(
    identity: int, outputs: int, numbers: int, vector: Tensor, x: Tensor, state: Tensor | None
) -> tuple[Tensor, Tensor]:
    y, last = _kernel(identity, vector, x).run(vector[None, None], x[None], _as_one_individual(state))
    return y[0, 0], last[0, 0]


@_run.register_fake
def _(identity: int, outputs: int, numbers: int, vector: Tensor, x: Tensor, state: Any) -> tuple[Tensor, Tensor]:
    return x.new_empty(*x.shape[:2], outputs), x.new_empty(x.shape[0], numbers)


@torch.library.custom_op("tsnets::pull_back", mutates_args=())
def _pull_back(
    identity: int, vector: Tensor, x: Tensor, state: Tensor | None, of_y: Tensor, of_last: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    given, adjoints = (vector[None, None], x[None], _as_one_individual(state)), (of_y[None, None], of_last[None, None])
    of_vector, of_x, of_state = _kernel(identity, vector, x).pull_back(*given, adjoints, for_x=True)
    return of_vector[0, 0], of_x[0, 0], of_state[0, 0]


@_pull_back.register_fake
def _(identity: int, vector: Tensor, x: Tensor, state: Any, of_y: Tensor, of_last: Tensor) -> tuple[Tensor, ...]:
    return tuple(each.new_empty(each.shape) for each in (vector, x, of_last))


def _keep_arguments(ctx: Any, inputs: Any, output: Any) -> None:
    ctx.identity = inputs[0]
    ctx.save_for_backward(*inputs[3:])


def _run_backwards(ctx: Any, of_y: Tensor, of_last: Tensor) -> tuple[Tensor | None, ...]:
    vector, x, state = ctx.saved_tensors
    of_vector, of_x, of_state = _pull_back(ctx.identity, vector, x, state, of_y, of_last)
    return None, None, None, of_vector, of_x, None if state is None else of_state


_run.register_autograd(_run_backwards, setup_context=_keep_arguments)


@torch.library.custom_op("tsnets::losses", mutates_args=())
def _losses(identity: int, vectors: Tensor, x: Tensor, target: Tensor, with_gradient: bool) -> tuple[Tensor, Tensor]:
    evaluate = _owners[identity]
    if not with_gradient:
        return evaluate(vectors, x, target).to(vectors.dtype), vectors.new_empty(0)
    autograd = torch._C.DispatchKey.AutogradFunctionality  # which torch switches off inside an operator
    with torch._C._SetExcludeDispatchKeyGuard(autograd, False), torch.enable_grad():
        own = vectors.detach().requires_grad_()
        found = evaluate.differentiable(own, x, target)
        return found.detach().to(vectors.dtype), torch.autograd.grad(found.sum(), own)[0].contiguous()


@_losses.register_fake
def _(identity: int, vectors: Tensor, x: Tensor, target: Tensor, with_gradient: bool) -> tuple[Tensor, Tensor]:
    return vectors.new_empty(vectors.shape[:-1]), vectors.new_empty(vectors.shape if with_gradient else 0)


def _keep_gradient(ctx: Any, inputs: Any, output: Any) -> None:
    ctx.save_for_backward(output[1])


def _losses_backwards(ctx: Any, of_losses: Tensor, unused: Tensor) -> tuple[Tensor | None, ...]:
    return None, of_losses.unsqueeze(-1) * ctx.saved_tensors[0], None, None, None


_losses.register_autograd(_losses_backwards, setup_context=_keep_gradient)
