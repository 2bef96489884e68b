"""The forward pass of all the runs of a `Descent` at once, and the gradient of their losses."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map_only

from tsnets.networks import Network, stepwise
from tsnets.population.autograd import Differentiator, Differentiators
from tsnets.population.backends import general, is_hooked, runs_on_vectors
from tsnets.population.losses import Loss
from tsnets.population.plans import is_scored_in_kernel
from tsnets.population.shapes import output_of
from tsnets.population.vectors import complete, held_entries, unflatten


class BatchedForward:
    """Scores `[runs, parameters]` on data with a first axis of 1 or the runs: in the kernel if it suits, else in torch.

    Args:
        net: The module.
        loss: The loss, with no warm-up.
        backend: `auto`, `fused` or `torch`.
        memory: About how many bytes the kernel may take.
    """

    def __init__(self, net: nn.Module, loss: Loss, backend: str, memory: int) -> None:
        self.net, self.loss = net, loss
        self._differentiators, self._backend = Differentiators(net, backend, memory), backend
        self._whole = sum(value.numel() for value in net.parameters())
        self._hands_on_its_state: bool | None = None  # whether a plain module does, once that is needed
        self._piece_kernel: Differentiator | None = None
        self._modules: Any = None  # the back end for several copies of a module, once it is needed
        self.last_backend = "fused" if self._differentiators.are_possible else "torch"

    def losses_and_gradients(
        self, vectors: Tensor, x: Tensor, target: Tensor, state: Any, carry: bool
    ) -> tuple[Tensor, Tensor, Any]:
        """The losses `[runs]`, their gradients and, to `carry` it to the next call, the last state."""
        in_kernel = self._kernel_for_piece(vectors, x, target, state, carry)
        self.last_backend = "fused" if in_kernel else "torch"
        if in_kernel and is_scored_in_kernel(self.loss, x, target):
            whole, state = self._completed(vectors)[:, None], None if state is None else state[:, None]
            losses, gradient, state = in_kernel.kernel.score(whole, x, target, self.loss, state=state, carry=carry)
            return losses[:, 0], self._held(gradient[:, 0], vectors), state[:, 0] if carry else None
        with torch.enable_grad():
            vectors = vectors.detach().requires_grad_()
            prediction, state = (
                self._in_kernel(in_kernel, vectors, x, state) if in_kernel else self._in_torch(vectors, x, state, carry)
            )
            losses = self.loss(prediction, target)[:, 0]
            if not losses.requires_grad:
                raise ValueError("the loss has no gradient: evolve the network instead")
            gradient = torch.autograd.grad(losses.sum(), vectors)[0]
        return losses.detach(), gradient, tree_map_only(Tensor, Tensor.detach, state) if carry else None

    def scores_in_kernel(self, vectors: Tensor, x: Tensor, target: Tensor, training: bool = True) -> bool:
        """Whether the kernel computes the loss itself on such data. Only then do `losses` and `descend` work."""
        return is_scored_in_kernel(self.loss, x, target) and self._kernel(vectors, x, target, training) is not None

    def losses(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        """The losses alone, `[runs, candidates]`, of `[runs, candidates, parameters]`."""
        whole = self._completed(vectors)
        return (
            self._kernel(vectors[:, 0], x, target, training=False)
            .kernel.score(whole, x, target, self.loss, gradient=False)
            .losses
        )

    def descend(
        self, vectors: Tensor, x: Tensor, target: Tensor, decay: Tensor | None, **updates: Any
    ) -> tuple[Tensor, Tensor]:
        """The vectors after each epoch of SGD, `[runs, epochs, parameters]`, and their losses. See `Updates`."""
        self.last_backend, whole = "fused", self._completed(vectors)
        moving, decay = None, None if decay is None else decay.to(whole)
        if whole is not vectors:
            held, zeros = held_entries(self.net, vectors.shape[1], whole.device), whole.new_zeros(whole.shape[1])
            moving, decay = zeros.index_fill(0, held, 1), None if decay is None else zeros.index_copy(0, held, decay)
        kernel = self._kernel(vectors, x[:, : updates["batch_size"]], target).kernel
        trained, losses = kernel.descend(whole[:, None], x, target, self.loss, moving=moving, decay=decay, **updates)
        return self._held(trained, vectors), losses

    @property
    def _has_warned(self) -> bool:
        return self._differentiators.cell is not None and self._differentiators.cell.has_warned

    def _kernel(self, vectors: Tensor, x: Tensor, target: Tensor, training: bool = True) -> Any:
        """The `Differentiator` for such data, if there is one."""
        if is_hooked(self.net):
            return None
        return self._differentiators.suiting(vectors[:, None], x, target, training=training)

    def _kernel_for_piece(self, vectors: Tensor, x: Tensor, target: Tensor, state: Any, carry: bool) -> Any:
        """A cell's state may have another form in the kernel than in torch, so all pieces go the same way."""
        if state is not None:
            return self._piece_kernel
        kernel = self._kernel(vectors, x, target)
        if kernel is not None and carry and not isinstance(self.net, Network):
            if self._hands_on_its_state is None:
                self._hands_on_its_state = stepwise.hands_on_its_state(self.net, x[0, :1, :1])
            kernel = kernel if self._hands_on_its_state else None
        self._piece_kernel = kernel
        return kernel

    def _completed(self, vectors: Tensor) -> Tensor:
        return vectors if vectors.shape[-1] == self._whole else complete(self.net, vectors)

    def _held(self, whole: Tensor, vectors: Tensor) -> Tensor:
        """`whole`, without the frozen entries that `vectors` lack."""
        if whole.shape[-1] == vectors.shape[1]:
            return whole
        return whole[..., held_entries(self.net, vectors.shape[1], whole.device)]

    def _in_kernel(
        self, kernel: Differentiator, vectors: Tensor, x: Tensor, state: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        whole = self._completed(vectors)[:, None]
        y, state = kernel.run(whole, x, None if state is None else state[:, None])
        return y, state[:, 0]

    def _in_torch(self, vectors: Tensor, x: Tensor, state: Any, carry: bool) -> tuple[Tensor, Any]:
        """The outputs `[runs, 1, batch, ...]`, and the state."""
        if isinstance(self.net, Network) and runs_on_vectors(self.net):
            y, state = self.net.run(self._completed(vectors), x if len(x) > 1 else x[0], state)
            return y.unsqueeze(1), state
        x = x.expand(len(vectors), *x.shape[1:])
        if len(vectors) > 1 and not carry:
            self._modules = self._modules or general(
                self.net, compiles_layers=self._backend != "torch", warns=not self._has_warned
            )
            return self._modules.predict(vectors.unsqueeze(1), x), None
        ys, states = zip(*map(self._in_module, vectors, x, state or [None] * len(vectors)), strict=True)
        return torch.stack(ys).unsqueeze(1), states

    def _in_module(self, vector: Tensor, x: Tensor, state: Any) -> tuple[Tensor, Any]:
        """One run uses the module itself, so that dropout and batch norm train as they always do."""
        arguments = (x,) if state is None else (x, state)
        result = torch.func.functional_call(self.net, unflatten(self.net, vector), arguments)
        state = result[1] if isinstance(result, tuple | list) and len(result) > 1 else None
        return output_of(self.net, result), state
