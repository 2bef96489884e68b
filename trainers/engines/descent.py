"""Training a network by gradients: backpropagation, and backpropagation through time."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import between, one_of, positive, whole
from tsnets.networks import ClosedLoop, Network
from tsnets.population import Evaluator
from tsnets.population.backends import MEMORY
from tsnets.population.losses import Loss, LossFunction
from tsnets.population.shapes import as_input, as_target, declares_window, uncompiled
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import ranked
from tsnets.trainers.engines import gradient_rules
from tsnets.trainers.engines.base import Batch, Engine
from tsnets.trainers.engines.dropout import seeded_dropout
from tsnets.trainers.engines.fine_tuning import careful, first_state
from tsnets.trainers.engines.forward import BatchedForward
from tsnets.trainers.engines.gradient_rules import Objective
from tsnets.trainers.engines.initialisation import first_vectors, weight_mask

_DEFAULT_RATES = {"adam": 0.01, "sgd": 0.1, "lbfgs": 1.0}

# Updates inside the kernel give each run one SIMD lane. A call for each update can fill idle lanes with the mini-batch,
# which repays the call if there are few runs and an update has this many weights times steps.
_FEW_RUNS, _WORTH_A_CALL = 4, 200_000

_WORK_IN_A_CALL = 2**21  # time steps over all runs and epochs: a few megabytes, and soon enough over for an interrupt


class Descent(Engine):
    """Trains several copies of `net`, the runs, as one batch, with one pass over the data in each `step`.

    The weights of `net` are changed only by `load_best`.

    Args:
        net: Any module that `Evaluator` takes. Its frozen parameters stay as they are.
        optimizer: `adam`, `sgd` or `lbfgs`.
        lr: The learning rate; by default 0.01, 0.1 and 1 for those three.
        members: How many runs. The first starts from the network's weights and the others from fresh ones. With
            a leading axis on the data, each has its own.
        seed: Fixes the fresh weights, the order of mini-batches and any dropout.
        select: What each run keeps: `train`, its latest weights, or `validation`, its best on validation.
        center: Where to start instead, `[parameters]` or `[runs, parameters]`.
        batch_size: Update after this many sequences or, for a feedforward network, time steps, in random order.
            1 is online training; by default there is one update for all the data.
        truncate: Update after this many time steps, and carry the state on without its gradient.
        weight_decay: Decoupled from the gradient for Adam; otherwise a penalty of half this times the squared norm.
        clip: The greatest norm of a run's gradient.
        schedule: Maps the number of steps taken to a factor on `lr`.
        iterations: The trial steps that L-BFGS takes in each `step`.
        loss: As for `Evaluator`.
        warmup: As for `Evaluator`.
        quantile: As for `Evaluator`.
        backend: `fused` computes the gradients of a built-in network or a cell in a compiled kernel, `torch` uses
            autograd, and `auto` takes the faster. With hooks on the network, it is always autograd.
        memory: About how many bytes the kernel may take for the activations that its reverse pass needs.
    """

    def __init__(
        self,
        net: nn.Module,
        *,
        optimizer: str = "adam",
        lr: float | None = None,
        members: int | None = None,
        seed: int = 0,
        select: str = "train",
        center: Tensor | None = None,
        batch_size: int | None = None,
        truncate: int | None = None,
        weight_decay: float = 0.0,
        clip: float | None = None,
        schedule: Callable[[int], float] | None = None,
        iterations: int = 20,
        loss: str | LossFunction = "mse",
        warmup: int = 0,
        quantile: float = 0.5,
        backend: str = "auto",
        memory: int = MEMORY,
    ) -> None:
        net = uncompiled(net)
        # A few runs would leave a kernel's lanes empty, but only torch is slow to step through time.
        scoring = "torch" if backend == "auto" and not getattr(net, "recurrent", True) else backend
        evaluate = Evaluator(net, loss, scoring, warmup=warmup, quantile=quantile, memory=memory)
        super().__init__(net, evaluate, one_of("select", select, ("train", "validation")))
        default_rate = _DEFAULT_RATES[one_of("optimizer", optimizer, _DEFAULT_RATES)]
        self._lr, self._schedule = default_rate if lr is None else positive("lr", lr), schedule
        self._seed = whole("seed", seed, 0)
        self._batch_size = None if batch_size is None else whole("batch_size", batch_size)
        self._truncate = None if truncate is None else whole("truncate", truncate)
        self._clip = None if clip is None else positive("clip", clip)
        self._decay = weight_decay * weight_mask(net) if between("weight_decay", weight_decay, 0) else None
        self._loss, self._warmup = Loss(loss, 0, quantile), warmup
        self._rule: Any = getattr(gradient_rules, optimizer)
        if optimizer == "lbfgs":
            self._rule = partial(self._rule, trials=whole("iterations", iterations))
        self._has_default_rate = lr is None
        vectors = first_vectors(net, members, center, seed)
        self._forward = BatchedForward(net, self._loss, backend, memory)
        self._average: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None = None  # over ranks, if there are any
        self._state = 0, first_state(net, vectors), vectors.new_full((len(vectors),), math.inf)
        self._refuse_misfits(optimizer)

    def step(self, train: Batch, validation: Batch | None = None) -> None:
        """Make one pass over the data.

        Args:
            train: `x` and `target`, as an `Evaluator` takes them.
            validation: The same for the validation data, which only `select="validation"` needs.
        """
        self.run(train, validation, steps=1)

    def run(self, train: Batch, validation: Batch | None = None, *, steps: int) -> None:
        """Take many steps on the same data. If SGD updates inside the kernel, they share one call and so are faster.

        Args:
            train: As for `step`.
            validation: As for `step`. It is scored after every step.
            steps: How many passes over the data to make.
        """
        end = self.steps + whole("steps", steps, 0)
        x, target = self._examples(*self._by_run(*train))
        in_kernel = "wiring" not in self._state[1] and self._updates_in_kernel(x, target)
        while self.steps < end:
            if in_kernel:
                self._descend_in_kernel(x, target, validation, end)
            else:
                self.follow(self._objectives(x, target), x.device, validation)

    def follow(self, objectives: Iterable[Objective], device: torch.device, validation: Batch | None = None) -> None:
        """Take a step with gradients from elsewhere, such as a Lightning module's own `training_step`.

        Args:
            objectives: One for each update. It maps `[runs, parameters]` to their losses and gradients.
            device: Where the objectives work.
            validation: As for `step`.
        """
        state = self._state[1]
        if state["vectors"].device != device:
            state = {name: value.to(device) if value.dim() else value for name, value in state.items()}
        lr, decay = self.rate, None if self._decay is None else self._decay.to(device)
        self._decay = decay  # It stays there, since copying it would wait for the device.
        rule = careful(self._rule, self._has_default_rate and self._rule in (gradient_rules.adam, gradient_rules.sgd))
        history = []
        with seeded_dropout(self.net, self._seed_of(self.steps), device):
            for objective in objectives:
                state, losses = rule(state, partial(self._averaged_and_clipped, objective), lr, decay)
                history.append(losses)
        if self.select == "validation":
            self._validate(state["vectors"][:, None], validation)
        self._state = self.steps + 1, state, history[0] if len(history) == 1 else torch.stack(history).nanmean(0)

    @property
    def backend(self) -> str:
        """`fused` or `torch`: what computed the last gradients."""
        return self._forward.last_backend

    @property
    def rate(self) -> float:
        """The learning rate of the next step."""
        return self._rate_of(self.steps)

    @property
    def steps(self) -> int:
        return self._state[0]

    @property
    def train_losses(self) -> Tensor:
        """Each run's mean loss over the updates of the last step, `[runs]`."""
        return self._state[2]

    def _trained(self) -> Tensor:
        return self._state[1]["vectors"]

    def _save(self) -> Any:
        return dict(zip(("steps", "tensors", "losses"), self._state, strict=True))

    def _restore(self, saved: Any) -> None:
        found, own = list(saved["tensors"]["vectors"].shape), list(self._trained().shape)
        if found != own:
            raise ValueError(f"the state holds [members, parameters] = {found}, but this fit has {own}")
        self._state = saved["steps"], dict(saved["tensors"]), saved["losses"]

    def _descend_in_kernel(self, x: Tensor, target: Tensor, validation: Batch | None, end: int) -> None:
        """Take as many of the steps up to `end` as suit one call."""
        vectors = self._trained()
        work = len(vectors) * (x.shape[1:3].numel() + vectors.shape[1])
        steps = range(self.steps, min(end, self.steps + max(1, _WORK_IN_A_CALL // work)))
        updates = {"seeds": [self._seed_of(step) for step in steps], "rates": [self._rate_of(step) for step in steps]}
        trained, losses = self._forward.descend(
            vectors, x, target, self._decay, batch_size=self._batch_size, clip=self._clip or math.inf, **updates
        )
        if self.select == "validation":
            self._validate(trained, validation)
        self._state = steps.stop, {"vectors": trained[:, -1].clone()}, losses[:, -1].clone()

    def _validate(self, candidates: Tensor, validation: Batch | None) -> None:
        """Keep each run's best of `[runs, candidates, parameters]`, if it beats what is kept."""
        validation = self._validation(validation)
        # The gradient kernel, unlike the evaluator's, fills its lanes with runs that have data of their own.
        if self.backend == "fused" and self._forward.scores_in_kernel(
            candidates[:, 0], *(data := self._by_run(*validation)), training=False
        ):
            losses = self._forward.losses(candidates, *data)
        else:
            losses = self.evaluate(candidates, *validation)
        if candidates.shape[1] > 1:
            best = ranked(losses).argmin(1, keepdim=True)
            candidates, losses = candidates.take_along_dim(best[..., None], 1), losses.take_along_dim(best, 1)
        self._keep(candidates[:, 0], losses[:, 0])

    def _refuse_misfits(self, optimizer: str) -> None:
        self._loss.check_differentiable()
        if optimizer == "lbfgs" and (self._batch_size or self._truncate or self._clip):
            raise ValueError("L-BFGS needs the true gradient of all the data: drop batch_size, truncate and clip")
        if self._truncate and isinstance(self.net, ClosedLoop):
            raise ValueError("a ClosedLoop cannot be truncated: use shorter sequences instead")
        if self._truncate and len(self._trained()) > 1 and not isinstance(self.net, Network):
            raise ValueError("truncate works with several members only for the built-in networks")

    def _by_run(self, x: Tensor, target: Tensor) -> Batch:
        """Check the data, blank the warm-up's targets, and give both a leading axis of 1 or of the runs."""
        x, target = as_input(self.net, x), as_target(self.net, x, target, self._warmup + 1)
        if self._truncate and (x.dim() < 3 or x.shape[-2] != target.shape[-2]):
            raise ValueError("truncate needs a target for each time step of x, which a horizon or a row does not have")
        vectors = self._trained()
        for part in (x, target):
            if part.dim() > 4 or (part.dim() == 4 and len(part) not in (1, len(vectors))):
                raise ValueError(f"data of shape {list(part.shape)} do not fit {len(vectors)} members")
        x, target = (part.to(vectors.dtype) if part.dim() > 3 else part.to(vectors.dtype)[None] for part in (x, target))
        if self._warmup:
            target = target.clone()
            target[:, :, : self._warmup] = math.nan
        return x, target

    def _seed_of(self, step: int) -> int:
        return (self._seed * 1_000_003 + step) % 2**63

    def _rate_of(self, step: int) -> float:
        return self._lr * (1 if self._schedule is None else self._schedule(step))

    def _objectives(self, x: Tensor, target: Tensor) -> Iterator[Objective]:
        for batch in self._batches(x, target):
            carried = [None]  # the network's state, which each piece hands to the next
            for piece in self._pieces(*batch):
                yield partial(self._objective, *piece, carried)

    def _examples(self, x: Tensor, target: Tensor) -> Batch:
        """The data with what a mini-batch counts on their second axis: sequences, or a feedforward network's steps."""
        stepwise = x.shape[1:-1] == target.shape[1:-1] and not declares_window(self.net)
        if self._batch_size and stepwise and not getattr(self.net, "recurrent", True):
            x, target = (part[:, :, self._warmup :].flatten(1, 2).unsqueeze(2) for part in (x, target))
        return x, target

    def _has_mini_batches(self, x: Tensor) -> bool:
        return self._batch_size is not None and self._batch_size < x.shape[1]

    def _updates_in_kernel(self, x: Tensor, target: Tensor) -> bool:
        if self._rule is not gradient_rules.sgd or self._truncate or self._average or not self._has_mini_batches(x):
            return False
        if not x.is_cpu:
            return False
        vectors, x = self._trained(), x[:, : self._batch_size]
        if len(vectors) <= _FEW_RUNS and x.shape[1] > 1 and x.shape[1:3].numel() * vectors.shape[1] > _WORTH_A_CALL:
            return False
        return self._forward.scores_in_kernel(vectors, x, target)

    def _batches(self, x: Tensor, target: Tensor) -> Iterator[Batch]:
        """Mini-batches, in an order of its own for each run."""
        if not self._has_mini_batches(x):
            yield x, target
            return
        order = _shuffled(len(self._trained()), x, self._seed_of(self.steps))
        x, target = x.contiguous(), target.contiguous()
        for rows in order.split(self._batch_size, 1):
            yield _rows_of(x, rows), _rows_of(target, rows)

    def _pieces(self, x: Tensor, target: Tensor) -> Iterator[Batch]:
        """The stretches of time that each give one update. The warm-up goes with the first."""
        if self._truncate is None:
            return iter([(x, target)])
        cuts = list(range(self._warmup + self._truncate, x.shape[2], self._truncate))
        return zip(x.tensor_split(cuts, 2), target.tensor_split(cuts, 2), strict=True)

    def _objective(self, x: Tensor, target: Tensor, carried: list[Any], vectors: Tensor) -> tuple[Tensor, Tensor]:
        carry = self._truncate is not None
        losses, gradient, carried[0] = self._forward.losses_and_gradients(vectors, x, target, carried[0], carry)
        return losses, gradient

    def _averaged_and_clipped(self, objective: Objective, vectors: Tensor) -> tuple[Tensor, Tensor]:
        losses, gradient = objective(vectors)
        gradient = gradient.nan_to_num(0, 0, 0)
        if self._average is not None:
            losses, gradient = self._average(losses, gradient)
        if self._clip is not None:
            gradient = gradient * (self._clip / gradient.norm(dim=1, keepdim=True)).clamp(max=1)
        return losses, gradient


def _shuffled(runs: int, x: Tensor, seed: int) -> Tensor:
    """An order of the examples for each run. On the CPU it is that in which the kernel takes them."""
    if not x.is_cpu:
        return Draws((seed,), x.new_empty(runs, 0, dtype=torch.float32)).uniform(x.shape[1]).argsort(1)
    generator = torch.Generator().manual_seed(seed)
    return torch.stack([torch.randperm(x.shape[1], generator=generator) for _ in range(runs)])


def _rows_of(data: Tensor, rows: Tensor) -> Tensor:
    """Each run's `rows` of `[1 or runs, batch, ...]`. Copying whole rows is several times as fast as indexing."""
    starts = torch.arange(len(data), device=rows.device)[:, None] * data.shape[1]
    return data.flatten(0, 1).index_select(0, (starts + rows).flatten()).unflatten(0, rows.shape)
