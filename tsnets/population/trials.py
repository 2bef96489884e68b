"""Comparing a newly compiled kernel with torch, on a small case, before anything relies on it."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import torch
from torch import Tensor

from tsnets.compiler.capture import UnsupportedError
from tsnets.networks import own_code, stepwise
from tsnets.networks.twins import Twin
from tsnets.population.backends import fitness_kernel, gradient_kernel
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan

Trial = Callable[[Plan, Tensor, bool], None]
"""Takes the plan, a tensor with the device and precision, and whether the network is training."""

_BATCH, _STEPS = 3, 4  # The batch is not that with which the cell was recorded, in case the cell looks at it.
_JITTER = 0.05
_TOLERANCES = {torch.float32: 2e-3, torch.float64: 1e-7}  # as a share of the largest value


class MismatchError(UnsupportedError):
    """A kernel does not run, or does not give what torch does."""


def hold(trial: Trial, plan: Plan, like: Tensor, training: bool) -> None:
    """Raise a `MismatchError` if the kernel fails the trial. A closed loop's is tried with no free steps."""
    try:
        trial(plan._replace(free_steps=0), like, training)
    except Exception as error:  # Triton, its assembler and the driver each have errors of their own.
        if like.is_cpu or isinstance(error, UnsupportedError):
            raise
        raise MismatchError(f"the kernel failed on {like.device} ({innermost_cause(error)})") from error


def innermost_cause(error: BaseException) -> str:
    """Triton wraps an error once for each function on the way to it, and begins each message with a line number."""
    while error.__cause__ is not None:
        error = error.__cause__
    message = getattr(error, "error_message", None) or str(error)
    return f"{type(error).__name__}: {next(iter(message.strip().splitlines()), '')}"


def of_outputs(plan: Plan, like: Tensor, training: bool) -> None:
    """Try the fitness kernel."""
    vectors, x = _case(plan, like, training)
    with torch.no_grad():
        expected = _in_torch(plan, vectors, x, training)[0]
    found = fitness_kernel(plan, Loss("mse"), like.device).predict(vectors.to(like.device), x.to(like.device))
    _compare("outputs", [found], [expected])


def of_gradients(plan: Plan, like: Tensor, training: bool) -> None:
    """Try the gradient kernel, forwards and in reverse."""
    vectors, x = (each.requires_grad_() for each in _case(plan, like, training))
    results, generator = _in_torch(plan, vectors, x, training), torch.Generator().manual_seed(1)
    adjoints = [torch.randn(each.shape, generator=generator, dtype=like.dtype, device="cpu") for each in results]
    total = 0 * vectors.sum() + sum((each * adjoint).sum() for each, adjoint in zip(results, adjoints, strict=True))
    expected = torch.autograd.grad(total, [vectors, x], materialize_grads=True)

    kernel = gradient_kernel(plan, like.device)
    vectors, x, of_y, of_state = (each.detach().to(like.device) for each in (vectors, x, *adjoints))
    _compare("outputs", kernel.run(vectors, x, None), results)
    of_vectors, of_x, _ = kernel.pull_back(vectors, x, None, (of_y, of_state), for_x=True)
    _compare("gradients", [of_vectors, of_x[:, 0]], expected)


def _case(plan: Plan, like: Tensor, training: bool) -> tuple[Tensor, Tensor]:
    """Two runs of one individual. A cell may be defined only for positive data, so the second has those, or both."""
    generator, dtype = torch.Generator().manual_seed(0), like.dtype
    own = torch.cat([each.detach().flatten() for each in plan.net.parameters()]).to("cpu", dtype)
    if plan.step and plan.step.parameters != len(own):  # The vectors of a DTPN have outgrown the network's own.
        own = plan.net.widen(own, plan.net.capacity_of(plan.step.parameters))
    noise = torch.randn(2, 1, len(own), generator=generator, dtype=dtype, device="cpu")
    x = torch.randn(2, _BATCH, _STEPS, plan.inputs, generator=generator, dtype=dtype, device="cpu")
    vectors = own + _JITTER * torch.where(own == 0, 1, own) * noise
    for data in (torch.stack([x[0], x[1].sigmoid()]), x.sigmoid()):
        with suppress(*stepwise.FAULTS), torch.no_grad():
            _in_torch(plan, vectors, data, training)
            return vectors, data
    raise UnsupportedError("it fails on the random data on which its kernel would be tried")


def _in_torch(plan: Plan, vectors: Tensor, x: Tensor, training: bool) -> list[Tensor]:
    """The module's own code, with torch's own recurrent operators, one individual at a time."""
    results = []
    for (vector,), sequences in zip(vectors, x, strict=True):
        if plan.family != "cell":
            results.append(plan.net.run(vector, sequences))
            continue
        twin = Twin(plan.net, own_code.named(plan.net, vector), vector, training)
        with twin.active():
            results.append(own_code.advance(twin.module, sequences.clone(), None))
    return [torch.stack(parts)[:, None].to(x.dtype) for parts in zip(*results, strict=True)]


def _compare(what: str, found: Sequence[Tensor], expected: Sequence[Tensor]) -> None:
    """Where torch has no finite answer, neither is of use."""
    for ours, theirs in zip(found, expected, strict=True):
        known = theirs.isfinite()
        errors, sizes = (ours.cpu() - theirs.detach())[known].abs(), theirs.detach()[known].abs()
        if known.any() and not errors.max() <= _TOLERANCES[ours.dtype] * (sizes.max() + 1e-3):
            raise MismatchError(f"in a trial, the kernel's {what} differed from torch's by {float(errors.max()):.2g}")
