"""Scoring whole populations of one network."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from tsnets._checks import one_of, whole
from tsnets.networks import Network
from tsnets.population.autograd import Differentiator, Differentiators, is_being_compiled, is_transformed
from tsnets.population.backends import MEMORY, choose, general, is_hooked
from tsnets.population.cell_backends import CellBackends
from tsnets.population.losses import Loss, LossFunction
from tsnets.population.plans import is_scored_in_kernel
from tsnets.population.shapes import as_input, as_target, uncompiled
from tsnets.population.vectors import complete

_FORMS_KEPT = 8


class Evaluator:
    """Maps vectors `[..., population, parameters]` to their losses `[..., population]` on some data.

    Args:
        net: The network, or any module whose output, or first output, is shaped like the target. It is not changed.
        loss: `mse`, `rmse`, `mae`, `smape`, `pinball`, `direction` (the share of steps at which prediction and target
            do not move the same way), or a function of one individual's prediction and target that returns a number
            or elementwise losses.
        backend: `fused` for a compiled kernel, `torch`, or `auto` for whichever suits the network and the device.
            A network with hooks always runs in torch, which calls them.
        warmup: Steps at the start of each sequence that are run but not scored.
        quantile: The quantile of the pinball loss.
        memory: About how many bytes of predictions and activations to hold at once. A population that needs more is
            evaluated in parts.

    `x` is `[batch, time, inputs]` and `target` is `[batch, time, outputs]`. To give each run its own data, put the
    leading dimensions of the vectors before those. A NaN target is not scored, which is how sequences of unequal
    length are padded. A module of your own may also map a window to a horizon of another length, or rows
    `[batch, inputs]` to rows: the target's shape decides. Only `differentiable` gives results with a gradient.
    """

    def __init__(
        self,
        net: nn.Module,
        loss: str | LossFunction = "mse",
        backend: str = "auto",
        *,
        warmup: int = 0,
        quantile: float = 0.5,
        memory: int = MEMORY,
    ) -> None:
        if not isinstance(net, nn.Module):
            raise ValueError(f"net must be a torch.nn.Module, not a {type(net).__name__}")
        self.net = net = uncompiled(net)
        self._loss = Loss(loss, warmup, quantile)
        self._wanted = one_of("backend", backend, ("auto", "fused", "torch"))
        self._memory = whole("memory", memory)
        self._backends: dict[tuple[torch.dtype, bool], Any] = {}
        self._general: dict[bool, Any] = {}  # torch's differentiable back end, without and with hooks
        # Checking and arranging take as long as a small population does, so a repeated form of call skips them.
        self._scorers: dict[tuple[Any, ...], tuple[Any, Callable[..., Tensor]]] = {}
        self._length = -1  # that of vectors known to need no completing
        first = next(net.parameters(), None)
        if first is None:
            raise ValueError(f"the {type(net).__name__} has no parameters")
        self._differentiators = Differentiators(net, backend, memory)
        cell = self._differentiators.cell
        self._cell = None if cell is None else CellBackends(net, cell, self._loss, backend, memory)
        self._last = (
            self._cell.before_any_call(first) if self._cell and self._traces(first) else self._backend_for(first)
        )

    @property
    def backend(self) -> str:
        """`fused` or `torch`: the back end that ran last or, before any call, the one for the network's device."""
        return self._last.name

    def __call__(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        """Each individual's loss, `[..., population]`.

        Args:
            vectors: `[..., population, parameters]`.
            x: The inputs.
            target: What the outputs should be.
        """
        self._check(vectors, x, target)
        if is_being_compiled():
            return _compiled_calls().losses(self, vectors, x, target, differentiable=False)
        given, form, shape = (vectors, x, target), self._form(vectors, x, target), vectors.shape[:-1]
        if known := self._scorers.get(form):
            self._last, score = known
            return score(*given)
        vectors, x, target = arranged = self._arrange(_detached(vectors), *self._as_taken(x, target))
        backend = self._backend_for_call(vectors, x)
        if hasattr(backend, "losses") and is_scored_in_kernel(self._loss, x, target):
            self._loss.check_outputs(backend.plan.outputs, target)
            if hasattr(backend, "scorer") and all(map(_is_in_place, given, arranged)):
                kept = dict(list(self._scorers.items())[1 - _FORMS_KEPT :])
                self._scorers = kept | {form: (backend, backend.scorer(*arranged, shape))}
            return backend.losses(*arranged).view(shape)
        with torch.no_grad():
            return self._losses_in_parts(backend, vectors, x, target).view(shape)

    def differentiable(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        """The losses `[..., population]` of a plain call, as a result that autograd can go back through.

        Gradients reach the vectors, and `x` and `target` too if they require them. A built-in network or a cell
        runs in a compiled kernel. With hooks, under `torch.func` and for second derivatives, torch gives
        the same answer. A module's dropout is on if the module is in training mode and the vectors require a gradient.

        Args:
            vectors: `[..., population, parameters]`.
            x: The inputs.
            target: What the outputs should be.
        """
        self._check(vectors, x, target)
        self._loss.check_differentiable()
        if is_being_compiled():
            return _compiled_calls().losses(self, vectors, x, target, differentiable=True)
        shape = vectors.shape[:-1]
        vectors, x, target = self._arrange(vectors, *self._as_taken(x, target))
        self._last = backend = self._differentiable_backend(vectors, x, target)
        data_are_fixed = not (x.requires_grad or target.requires_grad)
        if isinstance(backend, Differentiator) and data_are_fixed and is_scored_in_kernel(self._loss, x, target):
            return backend.losses(vectors, x, target, self._loss).view(shape)
        return self._losses_in_parts(backend, vectors, x, target).view(shape)

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        """Every individual's outputs, `[..., population, batch, time, outputs]` or as the module shapes them.

        Args:
            vectors: `[..., population, parameters]`.
            x: The inputs.
        """
        self._check(vectors, x)
        if is_being_compiled():
            return _compiled_calls().outside_the_graph(self.predict, vectors, x)
        taken = as_input(self.net, x)
        if taken.dim() > x.dim():
            return self.predict(vectors, taken).squeeze(-2)
        arranged, x = self._arrange(_detached(vectors), x)
        backend = self._backend_for_call(arranged, x)
        with torch.no_grad():
            prediction = self._in_parts(backend, arranged, x, lambda each, runs: each)
        if hasattr(backend, "plan") and backend.plan.drops_last_axis:
            prediction = prediction.squeeze(-1)
        return prediction.reshape(vectors.shape[:-1] + prediction.shape[2:])

    def _check(self, vectors: Tensor, x: Tensor, *others: Tensor) -> None:
        for given in (vectors, x, *others):
            if not isinstance(given, Tensor):
                raise ValueError(f"vectors and data must be tensors, not {type(given).__name__}: use torch.as_tensor")
        if vectors.dim() == 0 or vectors.numel() == 0 or not vectors.is_floating_point():
            raise ValueError(
                f"vectors must be floats [..., population, parameters], not {vectors.dtype} {list(vectors.shape)}"
            )

    def _form(self, *tensors: Tensor) -> tuple[Any, ...]:
        """All that the checks and the choice of a back end depend on."""
        network = self._cell.version() if self._cell and self._traces(tensors[0]) else is_hooked(self.net)
        return network, *[(each.shape, each.stride(), each.dtype, each.device, each.is_neg()) for each in tensors]

    def _as_taken(self, x: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        return as_input(self.net, x), as_target(self.net, x, target, self._loss.steps_needed)

    def _arrange(self, vectors: Tensor, *data: Tensor) -> tuple[Tensor, ...]:
        """Give everything one runs axis. Runs that share their data become one population."""
        if vectors.shape[-1] != self._length and (isinstance(self.net, Network) or self._cell):
            vectors = complete(self.net, vectors)
            self._length = vectors.shape[-1]
        leading = vectors.shape[:-2] if any(values.dim() > 3 for values in data) else ()
        runs = math.prod(leading)
        vectors = vectors.resolve_neg()  # A kernel reads the memory, in which such a view has the other sign.
        return vectors.reshape(runs, -1, vectors.shape[-1]), *(_by_run(part, leading, vectors) for part in data)

    def _traces(self, like: Tensor) -> bool:
        """Whether a kernel for such tensors would come from the network's traced step."""
        return self._differentiators.cell is not None and self._differentiators.cell.applies(like)

    def _backend_for_call(self, vectors: Tensor, x: Tensor) -> Any:
        self._last = (
            self._cell.for_call(vectors, x) if self._cell and self._traces(vectors) else self._backend_for(vectors)
        )
        return self._last

    def _backend_for(self, like: Tensor) -> Any:
        """A hook may be added or removed at any time, so each call looks."""
        key = like.dtype, is_hooked(self.net)
        if key not in self._backends:
            self._backends[key] = choose(self.net, self._loss, self._wanted, like.dtype)
        return self._backends[key]

    def _differentiable_backend(self, vectors: Tensor, x: Tensor, target: Tensor) -> Any:
        hooked, training = is_hooked(self.net), vectors.requires_grad and torch.is_grad_enabled()
        if not hooked and (kernel := self._differentiators.suiting(vectors, x, target, training=training)):
            return kernel
        if self._cell and self._traces(vectors):
            return self._cell.in_torch()
        if hooked not in self._general:
            self._general[hooked] = general(self.net, compiles_layers=self._wanted != "torch")
        return self._general[hooked]

    def _losses_in_parts(self, backend: Any, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        return self._in_parts(backend, vectors, x, lambda prediction, runs: self._loss(prediction, target[runs]))

    def _in_parts(self, backend: Any, vectors: Tensor, x: Tensor, finish: Callable[[Tensor, slice], Tensor]) -> Tensor:
        """Predict for as many individuals at a time as the memory allows, and join what `finish` makes of them.

        Autograd would hold on to every part, so if there are several, each is computed again in the backward pass.
        """
        each = backend.values_each(x) + 3 * x.shape[1] * x.shape[2] * getattr(
            getattr(backend, "plan", self.net), "outputs", 1
        )
        individuals = max(1, self._memory // (each * vectors.element_size()))
        together = max(1, individuals // vectors.shape[1])
        recompute = torch.is_grad_enabled() and individuals < vectors.shape[:2].numel() and not is_transformed()

        def evaluate(part: Tensor, runs: slice) -> Tensor:
            return finish(backend.predict(part, x[runs]), runs)

        one, rows = partial(checkpoint, evaluate, use_reentrant=False) if recompute else evaluate, []
        for runs in (slice(start, start + together) for start in range(0, len(vectors), together)):
            rows.append(_join([one(part, runs) for part in vectors[runs].split(individuals, 1)], 1))
        return _join(rows, 0)


def _compiled_calls() -> Any:
    from tsnets.population import compiled_calls

    return compiled_calls


def _is_in_place(given: Tensor, arranged: Tensor) -> bool:
    return given.data_ptr() == arranged.data_ptr()


def _detached(vectors: Tensor) -> Tensor:
    return vectors.detach() if vectors.requires_grad else vectors


def _join(parts: list[Tensor], axis: int) -> Tensor:
    return parts[0].contiguous() if len(parts) == 1 else torch.cat(parts, axis)


def _by_run(data: Tensor, leading: tuple[int, ...], vectors: Tensor) -> Tensor:
    """Data as `[runs, batch, time, columns]`, with the vectors' precision."""
    if data.device != vectors.device:
        raise ValueError(f"the vectors are on {vectors.device}, but the data are on {data.device}")
    data = data.resolve_neg() if data.dtype == vectors.dtype else data.to(vectors.dtype)
    if data.dim() <= 3 and not leading:
        return data.unsqueeze(0)
    if data.dim() == 2:
        raise ValueError("rows [batch, inputs] are shared by all runs, so their target cannot have a runs axis")
    try:
        return data.expand(*leading, *data.shape[-3:]).reshape(-1, *data.shape[-3:])
    except RuntimeError:
        raise ValueError(f"data for {list(data.shape[:-3])} runs do not fit vectors for {list(leading)} runs") from None
