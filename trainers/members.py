"""The members of an ensemble that is trained by gradients: where they start, and what they output."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.networks import Network
from tsnets.population import to_vector
from tsnets.population.backends import general, runs_on_vectors
from tsnets.population.vectors import complete, searched, unflatten


def first_vectors(net: nn.Module, members: int | None, center: Tensor | None, seed: int) -> Tensor:
    """`center` if it is given; otherwise the network's own weights, then freshly initialised ones."""
    own = to_vector(net)
    if center is not None:
        rows = torch.atleast_2d(center.detach()).to(own.dtype)
        members = len(rows) if members is None else whole("members", members)
        if rows.dim() != 2 or len(rows) not in (1, members):
            raise ValueError(f"center must be [parameters] or [{members}, parameters], not {list(center.shape)}")
        return rows.expand(members, -1).clone()
    others = (1 if members is None else whole("members", members)) - 1
    if not others:
        return own[None]
    generator = torch.Generator().manual_seed(seed + 0x5EED)  # not the stream that gave a network of the same seed
    if isinstance(net, Network):
        fresh = unflatten(net, net.sample(others, generator))
    else:  # A module's own initialisers draw from the global generator, so imitate each tensor's mean and spread.
        tensors = {name: value.detach().cpu() for name, value in searched(net).items()}
        noise = {name: torch.randn(others, *value.shape, generator=generator) for name, value in tensors.items()}
        fresh = {name: value.mean() + value.std(correction=0) * noise[name] for name, value in tensors.items()}
    return torch.cat([own[None], torch.cat([fresh[name].reshape(others, -1) for name in searched(net)], 1).to(own)])


def weight_mask(net: nn.Module) -> Tensor:
    """Ones for the entries of `to_vector` that are weights, and zeros for those that choose the wiring."""
    if not isinstance(net, Network):
        return torch.ones_like(to_vector(net))
    structure = unflatten(net, net.structure())
    return torch.cat([~structure[name].flatten() for name in searched(net)]).to(to_vector(net))


class Members:
    """Maps `[members, parameters]` and x, with a first axis of 1 or the members, to `[members, 1, batch, ...]`."""

    def __init__(self, net: nn.Module, count: int) -> None:
        self.net = net
        self.batched: Any = net if runs_on_vectors(net) else None
        self.whole = sum(value.numel() for value in net.parameters())
        self.backend = general(net) if count > 1 and self.batched is None else None

    @contextmanager
    def seeded(self, seed: int, device: torch.device) -> Iterator[None]:
        """Dropout in a user's module can draw only from the global generator, so seed that and then put it back."""
        if self.batched is not None or device.type not in ("cpu", "cuda"):
            yield
            return
        generator = torch.cuda.default_generators[device.index] if device.type == "cuda" else torch.default_generator
        before = generator.get_state()
        generator.manual_seed(seed)
        try:
            yield
        finally:
            generator.set_state(before)

    def __call__(self, vectors: Tensor, x: Tensor, state: Any) -> tuple[Tensor, Any]:
        if self.batched is not None:
            vectors = vectors if vectors.shape[1] == self.whole else complete(self.batched, vectors)
            y, state = self.batched.run(vectors, x if len(x) > 1 else x[0], state)
            return y.unsqueeze(1), state
        if self.backend is not None:
            return self.backend.predict(vectors.unsqueeze(1), x.expand(len(vectors), *x.shape[1:])), None
        # One member runs in the module itself, so that dropout and batch norm train as they always do.
        arguments = (x[0],) if state is None else (x[0], state)
        result = torch.func.functional_call(self.net, unflatten(self.net, vectors[0]), arguments)
        y, state = result[:2] if isinstance(result, tuple | list) else (result, None)
        return y[None, None], state
