"""Every kind of kernel against torch, forwards and backwards, on one device: what `tsnets check` reports."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tsnets.compiler.gpu import interpreting
from tsnets.networks import CTRNN, DTPN, MLP, ClosedLoop, Elman, MaskedMLP, Network, Recurrence, RecurrentMLP
from tsnets.population import Evaluator, to_vector
from tsnets.population.backends import MEMORY
from tsnets.population.cells import with_step
from tsnets.population.gpu.backend import GpuBackend
from tsnets.population.losses import Loss
from tsnets.population.trials import innermost_cause

TOLERANCE = 1e-3
"""The largest error that passes, as a share of the largest loss or slope. The kernels run in float32."""

INPUTS = 3


class Size(NamedTuple):
    individuals: int
    sequences: int
    steps: int


# Each has more individuals than fill a tile. The CPU has kernels of their own for the longer work.
COMPARED = Size(70, 3, 8), Size(70, 2, 64)
INTERPRETED = (Size(2, 1, 4),)
TIMED = Size(512, 1, 100)


class Outcome(NamedTuple):
    """One kernel on one device. Times are in seconds, and NaN if they were not taken."""

    network: str
    sweep: str
    error: float
    seconds: float = math.nan
    seconds_in_torch: float = math.nan
    failure: str | None = None  # why the kernel did not run

    @property
    def passes(self) -> bool:
        return self.error <= TOLERANCE


class _Spring(nn.Module):
    """A damped pendulum that is pushed by its inputs."""

    def __init__(self) -> None:
        super().__init__()
        self.push, self.rates = nn.Parameter(torch.ones(INPUTS)), nn.Parameter(torch.zeros(2))

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        (angle, speed), (gravity, friction) = state.unbind(1), nn.functional.softplus(self.rates)
        speed = speed + 0.1 * (x @ self.push - gravity * angle.sin() - friction * speed)
        return angle, torch.stack([angle + 0.1 * speed, speed], 1)


class _Stock(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layer, self.head = nn.GRU(INPUTS, 8, batch_first=True), nn.Linear(8, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.layer(x)[0])


NETWORKS: dict[str, Callable[[], nn.Module]] = {
    "MLP": lambda: MLP(INPUTS, [30]),
    "RecurrentMLP": lambda: RecurrentMLP(INPUTS),
    "ClosedLoop": lambda: ClosedLoop(Elman(INPUTS, [44]), 2),
    "MaskedMLP": lambda: MaskedMLP(INPUTS),
    "CTRNN": lambda: CTRNN(INPUTS, capacity=6, max_substeps=3),
    "DTPN": lambda: DTPN(INPUTS),
    "Recurrence": lambda: Recurrence(_Spring(), torch.zeros(2), inputs=INPUTS),
    "GRU": _Stock,
}


def use_interpreter() -> None:
    """Prepare this process for `outcomes` with no device. It can then compile nothing for a GPU."""
    interpreting.switch_on()


def outcomes(name: str, device: torch.device | None) -> Iterator[Outcome]:
    """The fitness and the gradient of one of the `NETWORKS`. With no device, Triton's interpreter runs them."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        net = NETWORKS[name]()
    for sweep, compute in (("fitness", _fitness), ("gradient", _gradient)):
        try:
            errors = [_error(net, compute, _case(net, size), device) for size in (COMPARED if device else INTERPRETED)]
            ours, torchs = (_seconds(net, compute, each, device) if device else math.nan for each in ("fused", "torch"))
        except Exception as error:  # Triton, its assembler and the driver each have errors of their own.
            yield Outcome(name, sweep, math.nan, failure=innermost_cause(error))
        else:
            yield Outcome(name, sweep, float(torch.stack(errors).max()), ours, torchs)


def _error(net: nn.Module, compute: Callable[..., Tensor], case: list[Tensor], device: torch.device | None) -> Tensor:
    """Against torch on the CPU, in float64."""
    expected = compute(Evaluator(net, backend="torch"), *(each.double() for each in case))
    kernel = Evaluator(net, backend="fused") if device else _Interpreted(net, *case[:2])
    with np.errstate(all="ignore"):  # The interpreter computes both sides of each choice, in NumPy.
        found = compute(kernel, *(each.to(device) for each in case)).cpu()
    return (found - expected).abs().max() / expected.abs().max()


def _case(net: nn.Module, size: Size) -> list[Tensor]:
    """Vectors whose structure varies, inputs, and targets of which some are missing."""
    generator, center = torch.Generator().manual_seed(0), to_vector(net)
    spread = torch.where(net.structure(), 0.6, 0.1) if isinstance(net, Network) else 0.1
    vectors = center + spread * torch.randn(size.individuals, len(center), generator=generator)
    x, target = (torch.randn(*size[1:], columns, generator=generator) for columns in (INPUTS, 1))
    target[:, 1] = math.nan
    return [vectors, x, target]


def _fitness(evaluate: Any, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
    return evaluate(vectors, x, target)


def _gradient(evaluate: Any, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
    if isinstance(evaluate, _Interpreted):
        return evaluate.kernel.score(vectors[None], x[None], target[None], Loss("mse")).gradient[0]
    vectors = vectors.detach().requires_grad_()
    return torch.autograd.grad(evaluate.differentiable(vectors, x, target).sum(), vectors)[0]


def _seconds(net: nn.Module, compute: Callable[..., Tensor], backend: str, device: torch.device) -> float:
    """Of the second call. Copying the result waits for the device."""
    evaluate, case = Evaluator(net, backend=backend), [each.to(device) for each in _case(net, TIMED)]
    compute(evaluate, *case).cpu()
    start = time.perf_counter()
    compute(evaluate, *case).cpu()
    return time.perf_counter() - start


class _Interpreted:
    """The GPU's kernel on the CPU's tensors."""

    def __init__(self, net: nn.Module, vectors: Tensor, x: Tensor) -> None:
        self.kernel = GpuBackend(with_step(net, vectors, x[None]), MEMORY, Loss("mse"))

    def __call__(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        return self.kernel.losses(vectors[None], x[None], target[None])[0]
