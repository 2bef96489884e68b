"""Trying the kernel on a device before `auto` relies on it."""

import warnings

import torch

from tsnets.networks import Network
from tsnets.population.gpu.backend import GpuBackend
from tsnets.population.losses import Loss
from tsnets.population.plans import plan

INDIVIDUALS, STEPS = 8, 6


def tried(net: Network, loss: Loss, device: torch.device, dtype: torch.dtype) -> GpuBackend | None:
    """The fused back end if it compiles, runs and agrees with torch on a small case; otherwise a warning and `None`."""
    try:
        backend = GpuBackend(plan(net), Loss(loss.name or "mse", 1, loss.quantile), device)
        _compare(backend, net, device, dtype)
    except Exception as error:  # Triton, its assembler and the driver each have errors of their own.
        reason = f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}"
        warnings.warn(f"the fused back end failed on {device} ({reason}), so torch is used instead", stacklevel=2)
        return None
    backend.loss = loss
    return backend


def _compare(backend: GpuBackend, net: Network, device: torch.device, dtype: torch.dtype) -> None:
    """The answer comes from the CPU, since a GPU's matrix products may have been set to a lower precision."""
    generator = torch.Generator().manual_seed(0)

    def normal(*shape: int) -> torch.Tensor:
        return torch.randn(shape, generator=generator, dtype=dtype, device="cpu")

    vectors = net.sample(INDIVIDUALS, generator).to(dtype)
    vectors = (vectors + net.structure().cpu() * normal(*vectors.shape))[None]
    x, target = (normal(1, 2, STEPS + backend.plan.free_steps, columns) for columns in (net.inputs, net.outputs))
    prediction = backend.predict(vectors.to(device), x.to(device)).cpu()
    losses = backend.losses(vectors.to(device), x.to(device), target.to(device)).cpu()
    given = slice(STEPS + 2)  # A long closed loop may be chaotic, and then no two back ends agree.
    expected = net.run(vectors, x[0])[0]
    torch.testing.assert_close(prediction[..., given, :], expected[..., given, :], rtol=1e-3, atol=1e-4)
    torch.testing.assert_close(losses, backend.loss(prediction, target), rtol=1e-3, atol=1e-4, equal_nan=True)
